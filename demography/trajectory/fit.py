"""Fit one species: settle the sites, draw the variances, then draw the field under each."""

from dataclasses import dataclass

import numpy as np

from wingbeat.demography.analysis.rates import TAILS
from wingbeat.demography.count_model import SpeciesFit, too_sparse
from wingbeat.demography.errors import InputError
from wingbeat.demography.inference.threads import one_thread
from wingbeat.demography.trajectory.counts import SpeciesCounts
from wingbeat.demography.trajectory.design import Design
from wingbeat.demography.trajectory.field import Field
from wingbeat.demography.trajectory.linear import Routes
from wingbeat.demography.trajectory.posterior import Posterior
from wingbeat.demography.trajectory.propagation import Solution, propagate
from wingbeat.demography.trajectory.sites import leave_one_out
from wingbeat.demography.trajectory.terms import OF_FIELD, OF_ROUTES
from wingbeat.demography.trajectory.variances import draw_variances

METHOD = "propagation"
VARIANCE_SETS = 20
# On more routes the variances are better known: in draws of abundance, the routes' own are held
# at their mode, and half as many sets stand for the field's.
FEW_ROUTES = 30
_SD_DRAWS = 200
_ROUTES_AT_ONCE = 256

DIAGNOSTICS = {
    "detections": "Non-zero counts",
    "routes_seen": "Routes with a non-zero count; abundance is zero on the others",
    "first_year": "First year with a count on those routes; earlier years are extrapolated",
    "last_year": "Last year with a count on those routes; later years are extrapolated",
    "rounds": "Rounds of expectation propagation",
    "site_gap": "Largest change that another round would make to a log rate, in posterior sds",
    "variance_gap": "Length of the variances' next step, in posterior sds",
    "loo_score": "Mean log probability of a count, predicted from all the other counts",
    "loo_coverage": "Share of counts inside their 95% leave-one-out interval",
    "loo_coverage_50": "Share of counts inside their 50% leave-one-out interval",
}


@dataclass(frozen=True)
class TrajectoryFit(SpeciesFit):
    route_scores: np.ndarray | None = None  # (route,) summed leave-one-out log scores
    _posterior: Posterior | None = None

    @property
    def posterior(self) -> Posterior:
        if self._posterior is None:
            raise InputError(f"The species was not fitted: {self.reason}")
        return self._posterior

    def latent(self, routes: slice) -> dict[str, np.ndarray]:
        return {"abundance": self.posterior.abundance(routes)}

    def predicted_counts(self) -> np.ndarray:
        return self.posterior.predicted_counts()

    def predict(self, process: str) -> np.ndarray:
        if process != "abundance":
            raise InputError(
                f"The trajectory model has no process {process!r}", "It has abundance."
            )
        posterior, levels = self.posterior, [0.5, *TAILS]
        starts = range(0, posterior.data.design.shape[0], _ROUTES_AT_ONCE)
        blocks = (posterior.abundance(slice(start, start + _ROUTES_AT_ONCE)) for start in starts)
        return np.concatenate([np.quantile(block, levels, 2) for block in blocks], 1)[..., None]


def fit_species(
    counts: np.ndarray, design: Design, draws: int, seed: int, min_detections: int = 1
) -> TrajectoryFit:
    """Fit counts (route, year[, visit]), which are NaN where nobody counted."""
    counts = np.asarray(counts, float).reshape(design.shape)
    diagnostics = {"detections": float((counts > 0).sum())}
    if reason := too_sparse(diagnostics["detections"], max(min_detections, 1)):
        return TrajectoryFit("sparse", reason, "", None, diagnostics)
    with one_thread():
        data = SpeciesCounts(counts, design)
        first, last = design.years[[data.year.min(), data.year.max()]]
        diagnostics["routes_seen"] = float(len(data.routes))
        diagnostics |= {"first_year": float(first), "last_year": float(last)}
        if first == last:
            reason = f"its routes were counted only in {first}, and a trend needs two years"
            return TrajectoryFit("sparse", reason, "", None, diagnostics)
        solution = propagate(data)
        coefficients, posterior = _draw(solution, draws, seed)
        scores, checks = leave_one_out(data.counts, solution.cavity)
    route_scores = np.where(np.isnan(counts).all(axis=(1, 2)), np.nan, 0)
    route_scores[data.routes] = np.bincount(data.route, scores)
    diagnostics |= checks
    diagnostics["rounds"] = float(solution.rounds)
    diagnostics |= {"site_gap": solution.site_gap, "variance_gap": solution.variance_gap}
    status, reason = "converged", ""
    if not solution.converged:
        status = "unconverged"
        reason = (
            f"after {solution.rounds} rounds the log rates still moved by "
            f"{solution.site_gap:.2g} sd and the variances by {solution.variance_gap:.2g} sd"
        )
    return TrajectoryFit(status, reason, METHOD, coefficients, diagnostics, route_scores, posterior)


def _draw(solution: Solution, draws: int, seed: int) -> tuple[np.ndarray, Posterior]:
    routes, data = solution.routes, solution.routes.data
    rng, held = np.random.default_rng([seed, 0]), len(data.routes) > FEW_ROUTES
    sets = min(VARIANCE_SETS // 2 if held else VARIANCE_SETS, draws)
    sds = np.sqrt(draw_variances(solution.variances, solution.slopes, min(draws, _SD_DRAWS), rng))
    variances = draw_variances(solution.variances, solution.slopes, sets, rng)
    fields = []
    for drawn in variances:
        if not held:
            routes = Routes(data, routes.batches, routes.sites, drawn[OF_ROUTES])
        field = Field(data, drawn[OF_FIELD], routes.information)
        fields.append(field.draw(routes.evidence, -(-draws // sets), rng))
    by_set, of_routes = np.stack(fields, axis=1, dtype=np.float32), variances[:, OF_ROUTES]
    if held:  # to the routes, all draws are then one set
        by_set, of_routes = np.moveaxis(by_set, 1, 3), solution.variances[None, OF_ROUTES]
        by_set = by_set.reshape(len(by_set), 1, by_set.shape[1], -1)
    posterior = Posterior(data, by_set, of_routes, routes.sites, draws, seed).scaled()
    effects = posterior.in_order(posterior.field[0, :, data.design.shape[1] :]).T
    sds = sds[np.arange(draws) % len(sds)][:, data.design.in_use]
    return np.column_stack([effects, sds]), posterior
