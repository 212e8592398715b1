"""What the pipeline, `wingbeat.fit` and `compare` need of a model of counts.

A family of models is a folder here that offers a `CountModel`, and a job in `cluster/methods`.
Counts are (route, year[, visit]) throughout, with NaN where there was no survey.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

MAX_COUNT = 100_000  # birds of one species in one survey
TOO_FEW = "non-zero counts, fewer than"


@dataclass(frozen=True)
class FitResult:
    """One species under one model. If it is sparse, it has no coefficients and no draws."""

    status: str  # converged, unconverged or sparse; a maximum may be on a boundary
    reason: str  # why it is not converged
    method: str  # what gave the draws
    coefficients: np.ndarray | None  # (draw, term)
    diagnostics: dict[str, float]


class SpeciesFit(FitResult, ABC):
    """A fit, with what can be drawn and predicted from it."""

    @property
    def draws_routes_apart(self) -> bool:
        """Whether `latent` costs no more for a few routes at a time."""
        return False

    @abstractmethod
    def latent(self, routes: slice) -> Mapping[str, np.ndarray]:
        """Joint draws (route, year, draw) of "abundance" and, if the model has them, "recruits".

        A negative value is undefined. A route's draws do not depend on `routes`.
        """

    @abstractmethod
    def predicted_counts(self) -> np.ndarray:
        """New counts (route, year, visit, draw), whether or not the cell was surveyed."""

    @abstractmethod
    def predict(self, process: str) -> np.ndarray:
        """A process's median and 95% interval (3, route, year, visit); flat axes have length 1."""

    def checks(self) -> dict[str, float]:
        """The diagnostics that judge the model by the counts, if they take extra work."""
        return {}


class Maximum(NamedTuple):
    """A fit by maximum likelihood."""

    coefficients: np.ndarray
    covariance: np.ndarray  # NaN for coefficients that the counts do not determine
    log_likelihood: float
    converged: bool

    @property
    def aic(self) -> float:
        return 2 * len(self.coefficients) - 2 * self.log_likelihood


class RouteScores(NamedTuple):
    """One value for each surveyed route."""

    held_out: np.ndarray  # log predictive density of its counts when they are left out
    fitted: np.ndarray  # the same when they are not
    reliable: np.ndarray  # whether the estimate of `held_out` can be trusted


class Replay(Protocol):
    """What totals would have done had the vital rates never changed. It travels with tasks."""

    @property
    def poolable(self) -> bool:
        """Whether the sum over routes may be replayed as if it were one route."""

    def replay(
        self,
        coefficients: np.ndarray,
        first_year: np.ndarray,
        all_recruits: np.ndarray,
        routes: slice,
        years: int,
        seed: int,
    ) -> np.ndarray:
        """Abundance and recruits (2, year, draw), summed over `routes`."""


class CountModel(Protocol):
    """A model laid over one survey: all that its species share. It is pickled for each worker."""

    terms: Sequence[str]  # the names of the coefficients
    notes: Sequence[str]  # how covariates were scaled, and which terms the survey cannot have
    diagnostics: Mapping[str, str]  # the numbers that a fit may report, with their descriptions
    without_recruits: str  # why recruitment and loss are unknown; "" if they are known
    constant_rates: Replay | None  # None if the model has no vital rates

    def cost(self, counts: np.ndarray) -> float:
        """Rough core-seconds of a fit, good enough to order species by."""

    def warm_up(self) -> None:
        """Import and compile, once per worker."""

    def fit(self, counts: np.ndarray, seed: int) -> SpeciesFit:
        """The posterior, which depends on nothing but the model, the counts and the seed."""

    def maximise(self, counts: np.ndarray, seed: int) -> tuple[SpeciesFit, Maximum]:
        """The likelihood's maximum, after a fit whose every draw it is; or else an InputError."""


def too_sparse(detections: float, least: int) -> str:
    """Why a species with so many non-zero counts is not fitted; "" if it is."""
    return f"{detections:.0f} {TOO_FEW} {least}" if detections < least else ""


def summarise_scores(mine: RouteScores, first: RouteScores) -> dict[str, float]:
    """A run's total score, and its difference from that of the `first` run."""
    totals: dict[str, float] = {}
    for name, by_route in ("score", mine.held_out), ("difference", mine.held_out - first.held_out):
        # The standard error takes the routes for a sample of routes.
        error = np.sqrt(len(by_route)) * by_route.std(ddof=1) if len(by_route) > 1 else np.nan
        totals |= {name: float(by_route.sum()), f"{name}_se": float(error)}
    return totals | {
        "effective_parameters": float((mine.fitted - mine.held_out).sum()),
        "routes": len(mine.held_out),
        "unreliable_routes": int((~mine.reliable).sum()),
    }
