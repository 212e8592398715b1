apiVersion: v1
kind: ConfigMap
metadata:
  name: wingbeat-run
data:
  # The arguments of `wingbeat run`, as a JSON list. No shell reads them.
  # Keep --workers at the RayJob's maxReplicas times the cores of a worker.
  WINGBEAT_RUN_ARGUMENTS: |
    ["/data/bbs.zip", "--out=/data/run.zarr", "--workers=32"]
