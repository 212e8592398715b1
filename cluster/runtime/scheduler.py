"""Per-species work on Ray actors, through crashes, lost nodes and hangs."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from wingbeat.cluster.runtime.forecast import Forecast, work_order
from wingbeat.cluster.runtime.machines import Runtime
from wingbeat.cluster.runtime.progress import Reporter, duration
from wingbeat.cluster.runtime.ray_session import ClusterError
from wingbeat.cluster.runtime.worker import Setback, Work, Worker
from wingbeat.storage.locations import DiskFull

_POLL_SECONDS = 0.25
_START_SECONDS = 900  # for a placed worker to import, compile and check the store
_LONGEST_PAUSE = 30


@dataclass
class _Actor:
    handle: Any
    call: Any  # the one call in flight; None when idle
    state: Literal["unplaced", "starting", "idle", "busy"] = "unplaced"
    deadline: float = float("inf")
    species: str = ""
    identity: dict[str, Any] = field(default_factory=dict)


@dataclass
class Scheduler:
    """Does `work` for each species in `costs`. A cost of 0 means that it takes no time.

    The callbacks run in the driver. `on_retry` precedes every attempt but the first, and either
    `on_done` or `on_failed` ends a species; both are given the causes of its lost attempts.
    """

    runtime: Runtime
    reporter: Reporter
    work: Work
    costs: Mapping[str, float]
    on_done: Callable[[str, Any, list[str]], None]
    on_failed: Callable[[str, list[str]], None]
    on_retry: Callable[[str], None] = lambda name: None
    unit: str = "species"
    meanwhile: Callable[[], None] | None = None  # called once, while all workers warm up

    def run(self) -> None:
        self._queue = deque(work_order(self.costs))
        self._forecast = Forecast(self.costs)
        self._setbacks: dict[str, list[Setback]] = {name: [] for name in self.costs}
        self._ended: list[str] = []
        self._actors: list[_Actor] = []
        self._began: dict[str, float] = {}  # the attempts in flight
        if self._queue:
            self._run_here() if self.runtime.options.in_process else self._run_on_ray()

    def _run_here(self) -> None:
        worker = Worker()
        if setback := worker.prepare(self.work):
            raise ClusterError(f"The work cannot start: {setback.cause}")
        while self._queue:
            name = self._next_species({})
            self._report()
            self._settle(name, worker.perform(name))
        self._report()

    def _next_species(self, identity: dict[str, Any]) -> str:
        name = self._queue.popleft()
        self._began[name] = time.monotonic()
        if self._setbacks[name]:
            self.on_retry(name)
        attempt = len(self._setbacks[name]) + 1
        self.reporter.event("species_started", species=name, attempt=attempt, **identity)
        return name

    def _settle(self, name: str, result: Any) -> None:
        setbacks, options = self._setbacks[name], self.runtime.options
        began = self._began.pop(name)
        if not isinstance(result, Setback):
            self.on_done(name, result, [setback.cause for setback in setbacks])
            self._forecast.finish(name, time.monotonic() - began)
            self._ended.append(name)
            return
        setbacks.append(result)
        limits = {"crash": options.max_attempts, "interruption": options.max_interruptions}
        if sum(setback.kind == result.kind for setback in setbacks) < limits.get(result.kind, 1):
            message = f"{name} will be tried again: {result.cause}"
            self.reporter.event("species_retried", message, species=name, **result._asdict())
            self._queue.appendleft(name)
        else:
            self.on_failed(name, [setback.cause for setback in setbacks])
            self._forecast.finish(name, None)
            self._ended.append(name)
            message = f"{name} failed: {result.cause}"
            self.reporter.event("species_failed", message, species=name, **result._asdict())

    def _report(self) -> None:
        running = {name: time.monotonic() - began for name, began in self._began.items()}
        waiting = bool(self._queue and self._actors and not running)
        self.reporter.show(
            len(self._ended) / len(self.costs),
            self._forecast.seconds_left(running, len(running)),
            f"{len(self._ended)} of {len(self.costs)} {self.unit}"
            + waiting * ", waiting for workers",
            species_done=len(self._ended),
            species_total=len(self.costs),
            running=list(running),
        )

    def _run_on_ray(self) -> None:
        self._ray = ray = self.runtime.ray()
        self._worker_class = ray.remote(Worker).options(**self.runtime.remote_options())
        self._shared_work = ray.put(self.work)
        self._false_starts, self._next_start, self._limit = 0, 0.0, (0.0, 0)
        check_workers = self.runtime.worker_watch()
        try:
            while len(self._ended) < len(self.costs):
                if self.meanwhile and {actor.state for actor in self._actors} == {"starting"}:
                    self.meanwhile()
                    self.meanwhile = None
                check_workers(any(actor.state != "unplaced" for actor in self._actors))
                self._assign()
                self._resize()
                self._report()
                self._collect()
        finally:
            for actor in list(self._actors):
                self._release(actor)

    def _assign(self) -> None:
        for actor in self._actors:
            if actor.state == "idle" and self._queue:
                actor.species = self._next_species(actor.identity)
                actor.state, actor.call = "busy", actor.handle.perform.remote(actor.species)
                actor.deadline = time.monotonic() + self.runtime.options.deadline_seconds

    def _most_workers(self) -> int:
        """On a shared cluster, more than it has room for: unplaced actors ask it to grow."""
        if self.runtime.placement.workers or self.runtime.is_private:
            return self.runtime.local_workers
        if time.monotonic() > self._limit[0]:
            self._limit = time.monotonic() + 2, 2 * self.runtime.ray_cpus() + 2
        return self._limit[1]

    def _resize(self) -> None:
        """Hold an actor for each species left, up to the limit, and let the others go."""
        left = len(self.costs) - len(self._ended)
        order = {"idle": 0, "unplaced": 1, "starting": 2}
        spare = sorted((a for a in self._actors if a.state != "busy"), key=lambda a: order[a.state])
        for actor in spare[: max(0, len(self._actors) - left)]:
            self._release(actor)
        while len(self._actors) < min(left, self._most_workers()):
            if time.monotonic() < self._next_start:
                break
            handle = self._worker_class.remote()
            self._actors.append(_Actor(handle, handle.identify.remote()))

    def _release(self, actor: _Actor) -> None:
        self._actors.remove(actor)
        self._ray.kill(actor.handle)
        if actor.identity:
            self.reporter.event("worker_released", **actor.identity)

    def _collect(self) -> None:
        calls = {actor.call: actor for actor in self._actors if actor.call is not None}
        if not calls:
            time.sleep(_POLL_SECONDS)
            return
        self._ray.wait(list(calls), timeout=_POLL_SECONDS)
        now = time.monotonic()  # before the results: time spent storing them is no actor's fault
        ready = set(self._ray.wait(list(calls), num_returns=len(calls), timeout=0)[0])
        for call, actor in calls.items():
            if call in ready:
                try:
                    result = self._ray.get(call)
                except self._ray.exceptions.RayError as error:
                    if isinstance(cause := getattr(error, "cause", None), DiskFull):
                        raise cause from None
                    self._lose(actor, self._explain(error, actor))
                else:
                    self._receive(actor, result)
            elif now > actor.deadline:
                limit = duration(self.runtime.options.deadline_seconds)
                cause = f"it passed the deadline of {limit} (cluster.deadline_seconds)"
                if not actor.species:
                    cause = f"it was still importing or compiling after {duration(_START_SECONDS)}"
                self._lose(actor, Setback("crash", cause))

    def _receive(self, actor: _Actor, result: Any) -> None:
        if actor.state == "unplaced":
            actor.identity, actor.state = result, "starting"
            actor.call = actor.handle.prepare.remote(self._shared_work)
            actor.deadline = time.monotonic() + _START_SECONDS
        elif actor.state == "starting" and result is not None:
            self._lose(actor, result)
        else:
            name, actor.species, actor.state, actor.call = actor.species, "", "idle", None
            if name:
                if not isinstance(result, Setback):
                    self._assign()  # the worker need not wait while its result is stored
                self._settle(name, result)
            else:
                self._false_starts = 0
                self.reporter.event("worker_ready", **actor.identity)

    def _explain(self, error: Exception, actor: _Actor) -> Setback:
        exceptions = self._ray.exceptions
        if isinstance(error, exceptions.OutOfMemoryError):
            return Setback("crash", "its worker was killed because the machine ran out of memory")
        if not isinstance(error, exceptions.RayActorError) or not actor.identity:
            lines = str(error).strip().splitlines() or [type(error).__name__]
            return Setback("crash", lines[-1])
        alive = {node["NodeID"] for node in self._ray.nodes() if node["Alive"]}
        cut_off = isinstance(error, exceptions.ActorUnavailableError) or error.preempted
        if cut_off or actor.identity["node"] not in alive:
            return Setback("interruption", "its node was lost")
        return Setback("crash", "its worker process died: it was killed, or ran out of memory")

    def _lose(self, actor: _Actor, setback: Setback) -> None:
        self._release(actor)
        if actor.state == "busy":
            self._settle(actor.species, setback)
            return
        self._false_starts += 1
        self._next_start = time.monotonic() + min(0.1 * 1.5**self._false_starts, _LONGEST_PAUSE)
        message = f"A worker could not start: {setback.cause}"
        self.reporter.event("worker_lost", message, **actor.identity, **setback._asdict())
        working = any(other.state in ("idle", "busy") for other in self._actors)
        options = self.runtime.options
        limit = options.max_interruptions + len(self._actors)
        if setback.trace or setback.kind == "refusal":  # our own code raised: it will do so again
            limit = options.max_attempts
        if self._false_starts >= limit and not working:
            raise ClusterError(f"No worker can start: {setback.cause}")
