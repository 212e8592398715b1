"""Scheduling on a real Ray cluster with token authentication, whose processes we kill by id."""

import os
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dask
import pytest
from distributed import LocalCluster

from tests.cluster.helpers import (
    SECRET,
    Driver,
    free_port,
    kill_tree,
    ray_head,
    stored_objects,
    wait_until,
)
from tests.cluster.scripted import SPECIES, new_job, plan_for, run_here
from wingbeat.cluster.options import ClusterOptions, Placement
from wingbeat.cluster.pipeline.execution import execute
from wingbeat.cluster.runtime import ray_session
from wingbeat.cluster.runtime.machines import Runtime
from wingbeat.cluster.runtime.mapping import map_species
from wingbeat.cluster.runtime.ray_session import ClusterError, environment, existing_ray
from wingbeat.demography.errors import InputError
from wingbeat.storage.store.reader import Store
from wingbeat.storage.store.status import describe

QUICK_TO_NOTICE = {"RAY_health_check_initial_delay_ms": "0", "RAY_health_check_period_ms": "500"}


@pytest.fixture(scope="module")
def head():
    with ray_head(cpus=1, variables=QUICK_TO_NOTICE | {"AWS_SECRET_ACCESS_KEY": SECRET}) as head:
        yield head


@pytest.fixture(scope="module")
def ray(head):
    with environment(head.environment), existing_ray(head.address):
        import ray

        yield ray


def run(job, store, settings=None, until="fit", workers=None):
    plan = plan_for(job, **(settings or {}))
    return execute(plan, store, until=until, placement=Placement(workers), quiet=True)


def is_whole(job, store, undisturbed):
    run_here(job, store)
    return stored_objects(store) == undisturbed


def test_a_worker_starts_once_for_all_species_and_dask_runs_on_ray(ray, tmp_path, undisturbed):
    job = new_job(tmp_path)
    run(job, tmp_path / "store", until=None, workers=1)
    [worker] = job.pids("warm-up")
    assert worker != os.getpid() and [job.pids(name) for name in SPECIES] == [[worker]] * 3
    assert stored_objects(tmp_path / "store") == undisturbed


def test_crashes_are_retried_a_bounded_number_of_times(ray, tmp_path, undisturbed):
    job = new_job(
        tmp_path, {"Crake": ["die"], "Bittern": ["raise"] * 2, "Avocet": ["raise", "die"]}
    )
    status = describe(run(job, tmp_path / "store", {"cluster.max_attempts": 2}, workers=1))
    assert [len(job.pids(name)) for name in SPECIES] == [2, 2, 2]
    assert status["species"]["converged"] == 1
    assert "worker process died" in status["failed"]["Avocet"]
    assert status["failed"]["Bittern"] == "ArithmeticError: no mode; key ***"
    assert is_whole(job, tmp_path / "store", undisturbed)


def test_a_hung_fit_is_stopped_at_its_deadline(ray, tmp_path, undisturbed):
    job = new_job(tmp_path, {"Avocet": ["wait"]})
    settings = {"cluster.deadline_seconds": 3, "cluster.max_attempts": 10}
    status = describe(run(job, tmp_path / "store", settings, workers=1))
    assert "deadline of 3 s" in status["retried"]["Avocet"][0] and not status["failed"]
    wait_until(lambda: not os.path.exists(f"/proc/{job.pids('Avocet')[0]}/fd/0"))
    assert is_whole(job, tmp_path / "store", undisturbed)


def test_workers_that_cannot_start_end_the_run(ray, tmp_path):
    job = new_job(tmp_path, {"warm-up": []})
    with pytest.raises(ClusterError, match="No worker can start: ImportError: no kernel here"):
        run(job, tmp_path / "store", {"cluster.max_attempts": 1}, workers=1)


@contextmanager
def heads_core_taken(ray):
    other_work = ray.util.placement_group([{"CPU": 1}])
    try:
        assert other_work.wait(300)
        wait_until(lambda: not ray.available_resources().get("CPU"))
        yield
    finally:
        ray.util.remove_placement_group(other_work)


def test_new_cores_are_used_idle_ones_released_and_a_lost_node_is_not_the_species_fault(
    head, ray, tmp_path, undisturbed
):
    job = new_job(tmp_path, {"Crake": ["wait"]})
    with ThreadPoolExecutor(1) as thread:
        try:
            with heads_core_taken(ray):
                running = thread.submit(run, job, tmp_path / "store", {"cluster.max_attempts": 1})
                wait_until(lambda: (tmp_path / "store/records/stages/fit.json").exists())
                node = head.add_node(cpus=1)
                wait_until(lambda: job.pids("Crake"))
            wait_until(lambda: job.pids("Avocet"))
            wait_until(lambda: ray.available_resources().get("CPU") == 1)
            assert not running.done()
            kill_tree(node.pid)
            wait_until(lambda: ray.cluster_resources()["CPU"] == 1)
        finally:
            (job.folder / "go").touch()
        status = describe(running.result())
    assert status["retried"] == {"Crake": ["its node was lost"]} and not status["failed"]
    assert is_whole(job, tmp_path / "store", undisturbed)


def test_a_node_that_cannot_see_the_store_is_found_at_the_start(head, ray, tmp_path, small_disk):
    disk = small_disk[0]
    hide = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs "$0" && exec "$@"', disk]
    job, node = new_job(tmp_path), head.add_node(cpus=1, wrapper=hide)
    try:
        with pytest.raises(InputError, match="cannot use the store.*every machine mounts"):
            run(job, disk / "store")
    finally:
        kill_tree(node.pid)
        wait_until(lambda: ray.cluster_resources()["CPU"] == 1)
    assert not job.pids("warm-up") and not (disk / "store/zarr.json").exists()


def test_a_cluster_without_a_free_core_is_not_waited_for_for_ever(ray, tmp_path):
    job, settings = new_job(tmp_path), {"cluster.worker_wait_seconds": 0.5}
    run_here(job, tmp_path / "fitted", until="fit")
    with heads_core_taken(ray):
        with pytest.raises(ClusterError, match="no worker for .*other work holds all"):
            run(job, tmp_path / "store", settings)
        with pytest.raises(ClusterError, match="other work held the cluster"):
            run(job, tmp_path / "fitted", {"cluster.deadline_seconds": 0.5}, until=None)


def test_an_empty_or_frozen_dask_cluster_is_not_waited_for_for_ever(monkeypatch):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=0, processes=False, **local) as cluster:
        placement = Placement(dask=cluster.scheduler_address)
        with Runtime(placement, ClusterOptions(worker_wait_seconds=0.1)) as runtime:
            with pytest.raises(ClusterError, match="none has joined the Dask scheduler"):
                runtime.compute(dask.delayed(abs)(-1))
            cluster.scale(1)
            wait_until(lambda: cluster.scheduler.workers)
            assert runtime.compute(dask.delayed(abs)(-1), dask.delayed(abs)(2)) == (1, 2)

            monkeypatch.setattr("wingbeat.cluster.runtime.machines._PROBE_SECONDS", 0.2)
            thawed = threading.Event()
            cluster.loop.add_callback(thawed.wait)
            try:
                with pytest.raises(ClusterError, match="Dask scheduler did not answer for"):
                    runtime.compute(dask.delayed(abs)(-3))
            finally:
                thawed.set()


def test_a_silent_listener_is_no_ray_head(monkeypatch):
    monkeypatch.setattr(ray_session, "_ANSWER_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="answers .*timed out"), existing_ray(address):
            pass


def test_each_species_has_its_task_done(ray):
    placement = Placement(workers=2)
    tasks = {"b": lambda: 2, "a": lambda: 1}
    assert map_species(tasks, placement=placement, quiet=True) == {"b": 2, "a": 1}
    with pytest.raises(ClusterError, match="b failed: TypeError"):
        map_species({"b": lambda: abs("two")}, quiet=True)


def driver(job, store, address, variables, script="{}"):
    arguments = [store, job.folder, "--ray", address, "--script", script, "--workers", "1"]
    return Driver(arguments, variables, module="tests.cluster.scripted")


def test_a_second_driver_is_refused_and_a_killed_one_does_not_block(head, tmp_path, undisturbed):
    job, store = new_job(tmp_path), tmp_path / "store"
    with driver(job, store, head.address, head.environment, '{"Bittern": ["wait"]}') as first:
        first.await_event("species_started", 2)
        with pytest.raises(InputError, match=f"in use by another run: process {first.process.pid}"):
            run_here(job, store)
        status = describe(Store(store))
        assert status["state"] == "running" and status["driver"]["running"] == ["Bittern"]
        first.process.send_signal(signal.SIGKILL)
    assert is_whole(job, store, undisturbed) and len(job.pids("Crake")) == 1


def test_a_wrong_token_is_refused_without_showing_it(head, tmp_path):
    wrong = head.environment | {"RAY_AUTH_TOKEN": "f" * 64}
    with driver(new_job(tmp_path), tmp_path / "store", head.address, wrong) as stranger:
        assert stranger.process.wait(300) == 2, stranger.log()
        assert "RAY_AUTH_TOKEN" in stranger.log() and "f" * 64 not in stranger.log()


@pytest.mark.parametrize("address", ["http://127.0.0.1:8265", "head", "127.0.0.1:{}"])
def test_a_bad_address_is_refused(address):
    with pytest.raises(InputError, match="Ray"), existing_ray(address.format(free_port())):
        pass
