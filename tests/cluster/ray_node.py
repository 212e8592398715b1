"""Run one Ray worker node until killed: ray_node.py HEAD_ADDRESS NODE_IP CPUS.

`ray start` joins a head only in the mode in which it also probes outside addresses.
"""

import signal
import sys

from ray._private.node import Node
from ray._private.parameter import RayParams

if __name__ == "__main__":
    head, address, cpus = sys.argv[1:]
    parameters = RayParams(
        gcs_address=head,
        node_ip_address=address,
        num_cpus=int(cpus),
        num_gpus=0,
        object_store_memory=100_000_000,
        include_log_monitor=False,
        dashboard_agent_listen_port=0,
    )
    node = Node(parameters, head=False, shutdown_at_exit=True, spawn_reaper=True)
    print("Ray runtime started", flush=True)
    signal.pause()
