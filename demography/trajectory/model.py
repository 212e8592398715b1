"""The trajectory model laid over one survey, as the pipeline and `wingbeat.fit` use it."""

import numpy as np
import xarray as xr

from wingbeat.demography.count_model import CountModel, Maximum
from wingbeat.demography.errors import InputError
from wingbeat.demography.trajectory.counts import MAX_RANK
from wingbeat.demography.trajectory.design import build_design
from wingbeat.demography.trajectory.fit import DIAGNOSTICS, TrajectoryFit, fit_species


class TrajectoryModel(CountModel):
    """`strata` (route,) stands in for the survey's `stratum`."""

    diagnostics = DIAGNOSTICS
    constant_rates = None
    without_recruits = (
        "The trajectory model does not split change into recruitment and loss, "
        "which counts alone cannot tell apart."
    )

    def __init__(
        self,
        survey: xr.Dataset,
        *,
        detection: str | None,
        draws: int,
        min_detections: int,
        strata: np.ndarray | None = None,
        effect_sd: float = 0.5,
    ) -> None:
        self.design = build_design(survey, detection, strata, effect_sd)
        self.draws, self.min_detections = draws, min_detections
        self.terms, self.notes = self.design.terms, self.design.notes
        self.strata = np.array(self.design.strata.names, object)[self.design.strata.of_route]

    def cost(self, counts: np.ndarray) -> float:
        routes, years, _ = self.design.shape
        seen = (np.asarray(counts).reshape(routes, -1) > 0).any(axis=1)
        strata = len(np.unique(self.design.strata.of_route[seen]))
        shared = (1 + min(strata, MAX_RANK)) * years
        return float(
            0.1 + 2e-9 * shared**3 + seen.sum() * years * (1e-6 * years + 3e-8 * self.draws)
        )

    def warm_up(self) -> None:
        """Nothing is compiled."""

    def fit(self, counts: np.ndarray, seed: int) -> TrajectoryFit:
        return fit_species(counts, self.design, self.draws, seed, self.min_detections)

    def maximise(self, counts: np.ndarray, seed: int) -> tuple[TrajectoryFit, Maximum]:
        raise InputError(
            "The trajectory model is not fitted by maximum likelihood",
            "Fit its posterior, and judge it by the leave-one-out score in its diagnostics.",
        )
