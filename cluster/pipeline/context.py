"""What a stage is given to work with."""

import time
from collections.abc import Callable
from concurrent.futures import CancelledError, wait
from dataclasses import dataclass, field
from threading import Semaphore
from typing import Any

import xarray as xr

from wingbeat.cluster.runtime.background import in_background
from wingbeat.cluster.runtime.machines import Runtime
from wingbeat.cluster.runtime.progress import Reporter, duration
from wingbeat.cluster.runtime.ray_session import ClusterError
from wingbeat.storage.store.writer import StoreWriter

_STEP_SECONDS = 60


@dataclass
class StageContext:
    """A stage reads `store` and writes its own groups. The pipeline writes its record."""

    stage: str
    settings: Any  # the method's settings: RunSettings in a survey run
    store: StoreWriter  # with the results of the stages before this one
    runtime: Runtime
    reporter: Reporter
    check_access: Callable[[], None]  # picklable: proves that a machine sees this store
    notes: list[str] = field(default_factory=list)
    _advanced: float = field(default_factory=time.monotonic)
    _abandoned: bool = False

    def write_group(self, path: str, dataset: xr.Dataset) -> None:
        self.store.write_group(self.stage, path, dataset)

    def advance(self, done: float, total: float) -> None:
        if self._abandoned:
            raise CancelledError
        self._advanced = time.monotonic()
        self.reporter.advance(done, total)

    def watch(self, work: Callable[["StageContext"], None]) -> None:
        """Do `work` in a thread, and give it up if it stops advancing. The claim fences it off."""
        if self.runtime.options.in_process:
            return work(self)
        limit, turn = self.runtime.options.deadline_seconds, Semaphore(0)
        ended = in_background(work, self, turn=turn)
        try:
            turn.release()  # only now can an interruption stop the work
            while not wait([ended], min(limit, 1)).done:
                if time.monotonic() - self._advanced > limit:
                    raise ClusterError(
                        f"The {self.stage} stage made no progress for {duration(limit)} "
                        "(cluster.deadline_seconds): its storage or a library hangs"
                    )
        except BaseException:
            self._abandoned = True
            wait([ended], min(limit, _STEP_SECONDS))  # Torch aborts an exit in mid-step
            raise
        ended.result()

    def note(self, text: str) -> None:
        """Something that users must know about this stage's results."""
        self.notes.append(text)
