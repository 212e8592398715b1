"""Any model of counts as a per-species job. Each family adds what only it knows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import ClassVar

import numpy as np
import xarray as xr

from wingbeat.cluster.options import RunSettings
from wingbeat.demography.analysis.inclusion import (
    ABUNDANCE_CV,
    abundance_cv,
    too_imprecise,
    total_abundance,
)
from wingbeat.demography.count_model import TOO_FEW, CountModel, RouteScores, SpeciesFit, too_sparse
from wingbeat.demography.inference.seeds import derive_seed
from wingbeat.storage.store.layout import ArraySpec, Layout
from wingbeat.storage.store.names import ABUNDANCE, COEFFICIENT
from wingbeat.storage.store.reader import Store
from wingbeat.storage.store.records import Outcome
from wingbeat.storage.store.species import SpeciesDraws, SpeciesWriter

_CHUNKS_AT_ONCE = 4
CELLS = ("species", "route", "year", "draw")
COEFFICIENTS = ArraySpec(
    ("species", "term", "draw"), "float64", "Coefficients on the link scale", "1"
)


def count_job(survey: xr.Dataset, settings: RunSettings) -> "CountJob":
    """The one place where a model is laid over a survey. Bad settings are refused here."""
    family: type[CountJob] = import_module(f"{__package__}.{settings.model.family}").JOB
    return family(
        species=[str(name) for name in survey["species"].values],
        counts=survey["observed"].transpose("species", "route", "year", ...).values,
        routes=survey["route"].variable,
        years=survey["year"].variable,
        model=family.build_model(survey, settings),
        settings=settings,
    )


@dataclass
class CountJob(ABC):
    species: list[str]
    counts: np.ndarray  # (species, route, year[, visit])
    routes: xr.Variable
    years: xr.Variable
    model: CountModel
    settings: RunSettings

    arrays: ClassVar[Mapping[str, ArraySpec]]
    scores_are_stored: ClassVar[bool] = False

    @staticmethod
    @abstractmethod
    def build_model(survey: xr.Dataset, settings: RunSettings) -> CountModel: ...

    @abstractmethod
    def inputs(self, name: str) -> dict[str, object]:
        """All the data on which a species' fit depends."""

    @abstractmethod
    def bits_per_draw(self, highest: np.ndarray) -> np.ndarray:
        """The stored size of one year's draw on routes with these highest counts."""

    @abstractmethod
    def scoring(self, name: str, stored: SpeciesDraws) -> Callable[[], RouteScores]:
        """The work that scores a stored fit, ready to be sent to a worker."""

    @property
    def diagnostics(self) -> dict[str, str]:
        return {**self.model.diagnostics, "abundance_cv": ABUNDANCE_CV}

    def layout(self) -> Layout:
        terms = np.array(self.model.terms, dtype=object)
        draws = np.arange(self.settings.fit.draws)
        coordinates = {
            "route": self.routes,
            "year": self.years,
            "term": ("term", terms, {"description": "Process and covariate", "units": "1"}),
            "draw": ("draw", draws, {"description": "Posterior draw", "units": "1"}),
        }
        attributes = {"parameters": {"notes": list(self.model.notes)}}
        return Layout(self.arrays, xr.Dataset(coords=coordinates), attributes)

    def counts_of(self, name: str) -> np.ndarray:
        return np.array(self.counts[self.species.index(name)], float)

    def seed_of(self, name: str) -> int:
        return derive_seed(self.settings.seed, name)

    def _is_sparse(self, counts: np.ndarray) -> bool:
        return bool(too_sparse((counts > 0).sum(), self.settings.fit.min_detections))

    def cost(self, name: str) -> float:
        counts = self.counts_of(name)
        return 0.0 if self._is_sparse(counts) else self.model.cost(counts)

    def stored_bytes(self, name: str) -> float:
        counts = self.counts_of(name)
        if self._is_sparse(counts):
            return 0.0
        bits = self.bits_per_draw(np.nan_to_num(counts).reshape(len(counts), -1).max(axis=1))
        return float(bits.sum() / 8 * self.years.size * self.settings.fit.draws)

    def warm_up(self) -> None:
        self.model.warm_up()

    def fit(self, name: str, writer: SpeciesWriter) -> Outcome:
        fit = self.model.fit(self.counts_of(name), self.seed_of(name))
        if fit.coefficients is None:
            return Outcome(status=fit.status, reason=fit.reason, diagnostics=fit.diagnostics)

        writer.write(COEFFICIENT, fit.coefficients.T)
        cv = abundance_cv(self.write_draws(fit, writer))
        diagnostics = {**fit.diagnostics, "abundance_cv": cv, **fit.checks()}
        outcome = Outcome(
            status=fit.status, reason=fit.reason, method=fit.method, diagnostics=diagnostics
        )
        return self._judged(outcome)

    def review(self, store: Store, name: str, outcome: Outcome) -> Outcome | None:
        """A stored outcome under today's rules of inclusion; None if it is now to be fitted."""
        if outcome.status != "sparse" or TOO_FEW not in outcome.reason:
            return self._judged(outcome)
        reason = self._too_sparse(outcome)
        return outcome.model_copy(update={"reason": reason}) if reason else None

    def _judged(self, outcome: Outcome) -> Outcome:
        cv = outcome.diagnostics.get("abundance_cv")
        if outcome.status != "converged" or cv is None:
            return outcome
        reason = self._too_sparse(outcome) or too_imprecise(cv, self.settings.fit.max_abundance_cv)
        return outcome.model_copy(update={"included": not reason, "reason": reason})

    def _too_sparse(self, outcome: Outcome) -> str:
        detections = outcome.diagnostics.get("detections", 0)
        return too_sparse(detections, self.settings.fit.min_detections)

    @staticmethod
    def latent(fit: SpeciesFit, routes: slice) -> Mapping[str, np.ndarray]:
        """The draws of these routes, as they are stored."""
        return fit.latent(routes)

    def write_draws(self, fit: SpeciesFit, writer: SpeciesWriter) -> np.ndarray:
        """Stream the draws into the store. Gives each one's abundance over all routes and years."""
        total = np.zeros(self.settings.fit.draws)
        # A few routes stay in the processor's cache, and need no fresh memory.
        few = fit.draws_routes_apart
        for routes in writer.parts(ABUNDANCE, _CHUNKS_AT_ONCE) if few else writer.blocks(ABUNDANCE):
            latent = self.latent(fit, routes)
            for name, draws in latent.items():
                writer.write(f"posterior/{name}", draws, routes)
            total += total_abundance(latent["abundance"])
        return total
