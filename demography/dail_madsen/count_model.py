"""The Dail-Madsen model as a `CountModel`."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtri

from wingbeat.demography.analysis.inclusion import ABUNDANCE_CV
from wingbeat.demography.analysis.options import CheckOptions
from wingbeat.demography.analysis.rates import TAILS
from wingbeat.demography.count_model import CountModel, Maximum, SpeciesFit
from wingbeat.demography.dail_madsen.checks.constant_rates import ConstantRates
from wingbeat.demography.dail_madsen.checks.predictive import CHECKS, check_species
from wingbeat.demography.dail_madsen.dynamics import has_survivors, inverse_link
from wingbeat.demography.dail_madsen.fitting import species
from wingbeat.demography.dail_madsen.fitting.maximum_likelihood import maximise
from wingbeat.demography.dail_madsen.fitting.options import FitOptions
from wingbeat.demography.dail_madsen.formulas import build_design_with_notes
from wingbeat.demography.dail_madsen.likelihood.protocol import Likelihood
from wingbeat.demography.dail_madsen.options import ModelOptions
from wingbeat.demography.errors import InputError
from wingbeat.demography.inference.seeds import derive_seed

_DRAWN_AT_ONCE = 2**22  # route-years times draws


class DailMadsenModel(CountModel):
    def __init__(
        self, survey: xr.Dataset, model: ModelOptions, fit: FitOptions, checks: CheckOptions
    ) -> None:
        self.design, self.notes = build_design_with_notes(survey, model)
        self.fit_options, self.check_options = fit, checks
        self.terms, self.constant_rates = self.design.terms, ConstantRates(self.design)
        self.diagnostics = species.DIAGNOSTICS | {"abundance_cv": ABUNDANCE_CV} | CHECKS
        self.without_recruits = (
            ""
            if has_survivors(self.design)
            else f"The {model.dynamics} dynamics do not tell recruits from survivors."
        )

    def cost(self, counts: np.ndarray) -> float:
        return species.expected_cost(counts, self.design, self.fit_options)

    def warm_up(self) -> None:
        # Ray hands over read-only arrays, for which Numba would compile everything again.
        self.design = copy.deepcopy(self.design)
        species.warm_up(self.design)

    def fit(self, counts: np.ndarray, seed: int) -> "DailMadsenFit":
        likelihood = species.likelihood_for(counts, self.design)
        found = species.fit_species(likelihood, self.fit_options, seed)
        return DailMadsenFit(
            **vars(found), likelihood=likelihood, check_options=self.check_options, seed=seed
        )

    def maximise(self, counts: np.ndarray, seed: int) -> tuple[SpeciesFit, Maximum]:
        best = maximise(counts, self.design)
        loose = np.array(self.terms)[np.isnan(np.sqrt(np.diag(best.covariance)))]
        status, reason = "converged", ""
        if not best.converged:
            status, reason = "unconverged", "the search stopped short of a maximum"
        elif loose.size:
            status, reason = "boundary", f"the counts do not determine {', '.join(loose)}"
        fit = DailMadsenFit(
            status,
            reason,
            method="maximum likelihood",
            coefficients=np.tile(best.coefficients, (self.fit_options.draws, 1)),
            diagnostics={},
            likelihood=species.likelihood_for(counts, self.design),
            check_options=self.check_options,
            seed=seed,
            covariance=best.covariance,
        )
        return fit, best


@dataclass(frozen=True)
class DailMadsenFit(SpeciesFit):
    likelihood: Likelihood
    check_options: CheckOptions
    seed: int
    covariance: np.ndarray | None = None  # of a maximum

    @property
    def _draws(self) -> np.ndarray:
        if self.coefficients is None:
            raise ValueError("a sparse species has no draws")
        return self.coefficients

    @property
    def draws_routes_apart(self) -> bool:
        return self.likelihood.draws_routes_apart

    def latent(self, routes: slice) -> Mapping[str, np.ndarray]:
        return self.likelihood.draw_latent(self._draws, routes, self.seed)._asdict()

    def checks(self) -> dict[str, float]:
        return check_species(self.likelihood, self._draws, self.check_options, self.seed)

    def predicted_counts(self) -> np.ndarray:
        """Each draw's own birds, counted again with that draw's detection."""
        design, rng = self.likelihood.design, np.random.default_rng(derive_seed(self.seed, "new"))
        detection, columns = design.predictors["detection"], design.columns("detection")
        counts = np.empty((*design.shape, len(self._draws)), np.int32)
        step = max(1, _DRAWN_AT_ONCE // counts[0].size)
        for routes in (slice(start, start + step) for start in range(0, len(counts), step)):
            rows = routes if len(detection.matrix) > 1 else slice(None)
            linear = detection.matrix[rows] @ self._draws[:, columns].T
            chance = inverse_link("detection", linear + detection.offset[rows, ..., None])
            birds = self.latent(routes)["abundance"][:, :, None]
            counts[routes] = rng.binomial(birds, chance, counts[routes].shape)
        return counts

    def predict(self, process: str) -> np.ndarray:
        design = self.likelihood.design
        if process not in design.predictors:
            known = ", ".join(design.predictors)
            raise InputError(f"This model has no process {process!r}", f"It has {known}.")
        predictor, columns = design.predictors[process], design.columns(process)
        draws = self._draws[:, columns].T
        if self.covariance is None:
            by_route = [np.quantile(row @ draws, [0.5, *TAILS], -1) for row in predictor.matrix]
            linear = np.stack(by_route, axis=1)
        else:
            centre = predictor.matrix @ draws[:, 0]
            spread = predictor.matrix @ self.covariance[columns, columns]
            error = np.sqrt((spread * predictor.matrix).sum(axis=3))
            linear = np.stack([centre, *(centre + z * error for z in ndtri(TAILS))])
        natural = inverse_link(process, linear + predictor.offset)
        if process != "detection":
            return natural
        flat = tuple(axis for axis, size in enumerate(natural.shape[1:]) if size == 1)
        surveyed = ~np.isnan(self.likelihood.counts)
        return np.where(surveyed.any(axis=flat, keepdims=True), natural, np.nan)
