"""The trajectory model as a per-species job."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import xarray as xr

from wingbeat.cluster.methods.counts import CELLS, COEFFICIENTS, CountJob
from wingbeat.cluster.options import RunSettings
from wingbeat.demography.count_model import RouteScores, SpeciesFit
from wingbeat.demography.trajectory.fit import TrajectoryFit
from wingbeat.demography.trajectory.model import TrajectoryModel
from wingbeat.storage.store.layout import ArraySpec, Layout
from wingbeat.storage.store.names import ABUNDANCE, COEFFICIENT, SLOPES, WITHIN_DRAWS
from wingbeat.storage.store.rounding import round_draws
from wingbeat.storage.store.species import SpeciesDraws, SpeciesWriter
from wingbeat.storage.surveys.strata import route_strata

ROUTE_SCORE = "parameters/route_score"


class TrajectoryJob(CountJob):
    model: TrajectoryModel
    scores_are_stored = True
    arrays = {
        ABUNDANCE: ArraySpec(
            CELLS,
            "float32",
            "The count that a typical observer would expect, to about three digits; "
            "zero on routes where the species was never seen",
            "birds",
        ),
        COEFFICIENT: replace(
            COEFFICIENTS, description="Effects on the log of a count, and the sds of its terms"
        ),
        ROUTE_SCORE: ArraySpec(
            CELLS[:2],
            "float64",
            "Summed log probability of the route's counts, each predicted from all the others",
            "1",
        ),
    }

    @staticmethod
    def build_model(survey: xr.Dataset, settings: RunSettings) -> TrajectoryModel:
        return TrajectoryModel(
            survey,
            detection=settings.model.detection,
            draws=settings.fit.draws,
            min_detections=settings.fit.min_detections,
            strata=route_strata(survey),
            effect_sd=settings.model.priors.effect_sd,
        )

    def inputs(self, name: str) -> dict[str, object]:
        return {
            "counts": self.counts_of(name),
            "strata and covariates": self.model.design,
        }

    def layout(self) -> Layout:
        layout = super().layout()
        described = {"description": "The route's stratum in the model", "units": "1"}
        stratum = ("route", self.model.strata, described)
        analysis = {SLOPES: WITHIN_DRAWS, "without_recruits": self.model.without_recruits}
        return replace(
            layout,
            coordinates=layout.coordinates.assign_coords(stratum=stratum),
            attributes={**layout.attributes, "posterior": analysis},
        )

    def bits_per_draw(self, highest: np.ndarray) -> np.ndarray:
        return np.where(highest > 0, 11.0, 0.02)

    @staticmethod
    def latent(fit: SpeciesFit, routes: slice) -> Mapping[str, np.ndarray]:
        return {name: round_draws(draws) for name, draws in fit.latent(routes).items()}

    def write_draws(self, fit: SpeciesFit, writer: SpeciesWriter) -> np.ndarray:
        writer.write(ROUTE_SCORE, cast(TrajectoryFit, fit).route_scores)
        return super().write_draws(fit, writer)

    def scoring(self, name: str, stored: SpeciesDraws) -> Callable[[], RouteScores]:
        scores = stored.read(ROUTE_SCORE)
        held_out = scores[~np.isnan(scores)]
        return partial(RouteScores, held_out, held_out * np.nan, np.ones(len(held_out), bool))


JOB = TrajectoryJob
