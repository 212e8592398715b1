"""What a per-species model must offer to be scheduled, stored and resumed."""

import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from platform import python_version
from typing import Protocol

import psutil

from wingbeat.cluster.pipeline.inputs import Digests
from wingbeat.storage.locations import Location
from wingbeat.storage.store.layout import Layout
from wingbeat.storage.store.records import Metadata, Outcome, SpeciesRecord
from wingbeat.storage.store.species import SpeciesWriter

_SOFTWARE = "wingbeat numpy scipy numba jax numpyro gpytorch torch xarray zarr dask ray"


class SpeciesJob(Protocol):
    """One model for many species. It is pickled once for each worker."""

    @property
    def species(self) -> Sequence[str]:
        """The store's species axis."""

    @property
    def diagnostics(self) -> Mapping[str, str]:
        """The numbers that an Outcome may carry, with their descriptions."""

    def layout(self) -> Layout:
        """The arrays that all species share; empty if each writes a group of its own."""

    def inputs(self, name: str) -> Mapping[str, object]:
        """All the data on which a species' result depends, in parts that a refusal can name.

        A release that changes a part's form must rename it, or older stores would be refused.
        """

    def cost(self, name: str) -> float:
        """The time that a species should take, in any unit; 0 if it needs no fit."""

    def stored_bytes(self, name: str) -> float:
        """Roughly the room that a species will need."""

    def warm_up(self) -> None:
        """Import and compile, once per worker."""

    def fit(self, name: str, writer: SpeciesWriter) -> Outcome:
        """Fit and write one species. The bytes must be the same on every attempt."""


@cache
def software_versions() -> dict[str, str]:
    versions = {"python": python_version()}
    for package in _SOFTWARE.split():
        with suppress(metadata.PackageNotFoundError):  # a worker needs only some of them
            versions[package] = metadata.version(package)
    return versions


def peak_memory() -> int:
    """The most bytes that this process has held."""
    try:
        import resource
    except ImportError:  # Windows, where psutil knows the peak
        memory = psutil.Process().memory_info()
        return getattr(memory, "peak_wset", memory.rss)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


@dataclass(frozen=True)
class StoredFits:
    """A job as the scheduler's work: each call gives the record for the driver to commit."""

    job: SpeciesJob
    location: Location
    arrays: Metadata
    check_access: Callable[[], None]
    _digests: Digests = field(default_factory=Digests)

    def warm_up(self) -> None:
        self.check_access()
        self.job.warm_up()

    def __call__(self, name: str) -> SpeciesRecord:
        began, cpu_began = time.monotonic(), time.process_time()
        writer = SpeciesWriter(self.location, self.job.species.index(name), self.arrays)
        inputs = self._digests(self.job.inputs(name))
        outcome = self.job.fit(name, writer)
        return SpeciesRecord(
            species=name,
            outcome=outcome,
            objects=writer.finish(),
            metadata=writer.metadata,
            seconds=time.monotonic() - began,
            cpu_seconds=time.process_time() - cpu_began,
            peak_memory_bytes=peak_memory(),
            inputs=inputs,
            software=software_versions(),  # the worker's own, which need not be the driver's
        )
