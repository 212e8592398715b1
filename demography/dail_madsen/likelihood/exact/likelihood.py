"""The exact likelihood of density-independent dynamics, by way of the kernel."""

import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import digamma, expit, gammaln, log_expit

from wingbeat.demography.dail_madsen.design import Design
from wingbeat.demography.dail_madsen.likelihood.exact import batches as kernel
from wingbeat.demography.dail_madsen.likelihood.exact.factors import ALWAYS, NEVER, Factors
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import WIDTH, in_lanes
from wingbeat.demography.dail_madsen.likelihood.exact.workspace import (
    ALL_OR_NONE,
    DETECTION,
    ENTRY,
    FIXED,
    GAMMA,
    SURVIVAL,
    Links,
    Method,
    allocate,
)
from wingbeat.demography.dail_madsen.likelihood.neighbours import neighbours_first, pair_up
from wingbeat.demography.dail_madsen.likelihood.protocol import MISSING, LatentDraws
from wingbeat.demography.dail_madsen.likelihood.starts import moment_starts, sample_routes
from wingbeat.demography.errors import Unfittable
from wingbeat.demography.inference.effort import Effort

DYNAMICS = ("constant", "notrend", "no_recruitment", "no_loss")
SPREAD = 5.5  # half-width of the kernel's windows while fitting, in standard deviations
_ROUGH_SPREAD = 3.5
# Each process that is a multiplier: its law, and its log shape per unit of the coefficient.
_MULTIPLIERS = {
    "route_effect": (GAMMA, -2.0),
    "dispersion": (GAMMA, 1.0),
    "zero_inflation": (ALL_OR_NONE, 1.0),
}
_LOG_SHAPES = {GAMMA: (-10.0, 16.0), ALL_OR_NONE: (-600.0, 600.0)}  # beyond, precision is lost
_PASSES = {FIXED: 1, GAMMA: 9, ALL_OR_NONE: 2}  # over a route with birds
_LAID_OUT: list[tuple[Design, Links, Factors] | None] = [None]


def _lay_out(design: Design) -> tuple[Links, Factors]:
    """Lay the design out by step. Between visits of one year nothing enters or dies."""
    routes, years, visits = design.shape
    blocks = [sparse.csr_array((2, len(design.terms)))]
    offsets, rows, used = [np.array([-np.inf, np.inf])], {}, 2
    for process, predictor in design.predictors.items():
        shape = predictor.matrix.shape[:3]
        cells = int(np.prod(shape))
        block = sparse.csr_array(predictor.matrix.reshape(cells, len(predictor.terms)))
        entries = block.data, block.indices + design.columns(process).start, block.indptr
        blocks.append(sparse.csr_array(entries, shape=(cells, len(design.terms))))
        offsets.append(np.broadcast_to(predictor.offset, shape).ravel())
        rows[process] = used + np.arange(cells).reshape(shape)
        used += cells

    row = np.full((routes, 3, years, visits), NEVER, np.uint32)
    row[:, ENTRY, :1, :1] = rows["initial"]
    row[:, ENTRY, 1:, :1] = rows.get("recruitment", NEVER)
    row[:, SURVIVAL, :, :-1] = ALWAYS
    row[:, SURVIVAL, :-1, -1:] = rows.get("survival", ALWAYS)
    row[:, DETECTION] = rows["detection"]
    matrix = sparse.vstack(blocks, format="csr")
    factors = Factors(design)
    links = Links(
        row.reshape(routes, 3, years * visits),
        matrix.indptr.astype(np.uint32),
        matrix.indices.astype(np.uint32),
        matrix.data.astype(float),
        np.concatenate(offsets),
        factors.of_row,
        design.dynamics == "notrend",
    )
    return links, factors


def _links(design: Design, surveyed: np.ndarray) -> tuple[Links, Factors]:
    """A run's species share one design, so its layout is kept."""
    laid_out = _LAID_OUT[-1]
    if laid_out is None or laid_out[0] is not design:
        laid_out = _LAID_OUT[-1] = design, *_lay_out(design)
    _, links, factors = laid_out
    row = links.row.copy()
    row[:, DETECTION][~surveyed.reshape(len(row), -1)] = NEVER
    return links._replace(row=row), factors


def _cost(counts: np.ndarray, passes: float) -> float:
    """Nominal core-seconds for one coefficient vector."""
    seen = counts[counts > 0]
    return float(2e-5 + 7e-9 * counts.size + passes * (6e-8 * len(seen) + 6e-9 * seen.sum()))


class _Drawn(NamedTuple):
    coefficients: np.ndarray
    order: np.ndarray
    twins: np.ndarray
    batches: kernel.Batches
    refused: np.ndarray


class ExactLikelihood:
    """See `Likelihood`. One object serves one thread at a time."""

    draws_routes_apart = True

    def __init__(self, counts: np.ndarray, design: Design, spread: float = SPREAD) -> None:
        self.counts, self.design = counts, design
        steps = np.nan_to_num(counts).astype(np.int64).reshape(len(counts), -1).copy()
        self._tilts = np.zeros(steps.shape)
        last = list(design.predictors)[-1]
        if _MULTIPLIERS.keys() & design.predictors.keys() - {last}:
            raise ValueError("there may be one multiplier, as the last coefficient")
        law, self._power = _MULTIPLIERS.get(last, (FIXED, 0.0))
        multiplied = steps.shape[1] if last == "route_effect" else 1
        links, self._factors = _links(design, ~np.isnan(counts))
        self._series = kernel.Series(
            steps,
            steps.any(axis=1),
            np.ones(len(steps)),
            np.zeros(steps.shape[1], np.int64),
            links,
            Method(law, multiplied, float(spread), False),
            allocate(steps, len(design.terms), spread),
        )
        self.effort, self._cost = Effort(), _cost(counts, _PASSES[law])
        self._drawn: _Drawn | None = None

    def rough(self) -> "ExactLikelihood | None":
        """One or two passes over narrow windows, for the integral over a Gamma multiplier."""
        if self._series.method.law != GAMMA:
            return None
        rough = copy.copy(self)
        method = self._series.method._replace(spread=_ROUGH_SPREAD, rough=True)
        rough._series = self._series._replace(method=method)
        rough._cost = _cost(self.counts, 1.2)
        return rough

    def thinned(self) -> "ExactLikelihood | None":
        rough = self.rough()
        if (sample := sample_routes(self.counts)) is None:
            return rough
        thin = rough or copy.copy(self)
        (routes, weights), series = sample, thin._series
        links = series.links._replace(row=series.links.row[routes])
        counts, occupied = series.counts[routes], series.occupied[routes]
        method = series.method._replace(spread=_ROUGH_SPREAD)  # a sample errs far more than this
        thin._series = series._replace(
            counts=counts, occupied=occupied, weights=weights, links=links, method=method
        )
        thin.counts, thin._tilts = self.counts[routes], self._tilts[routes]
        thin._cost = _cost(thin.counts, 2 if rough else _PASSES[series.method.law])
        return thin

    def _batches(self, coefficients: np.ndarray) -> tuple[kernel.Batches, np.ndarray]:
        """The coefficients in lanes, and which rows are refused outright."""
        coefficients, law = np.asarray(coefficients, float), self._series.method.law
        refused = ~np.isfinite(coefficients).all(axis=1)
        mixing = np.ones((len(coefficients), 3))
        if law != FIXED:
            log_shape = np.clip(np.nan_to_num(self._power * coefficients[:, -1]), *_LOG_SHAPES[law])
            refused |= log_shape != self._power * coefficients[:, -1]
            mixing[:, 0] = shape = np.exp(log_shape)
            if law == GAMMA:
                mixing[:, 1] = shape * (log_shape - 1) - gammaln(shape)
                mixing[:, 2] = log_shape - digamma(shape)
            else:
                mixing[:, 1], mixing[:, 2] = log_expit(-log_shape), -expit(log_shape)
        lanes = in_lanes(np.where(refused[:, None], 0.0, coefficients))
        factors = self._factors.table(lanes)
        return kernel.Batches(lanes, factors, in_lanes(mixing), len(mixing)), refused

    def _evaluate(self, coefficients: np.ndarray, scored: bool) -> tuple[np.ndarray, np.ndarray]:
        batches, refused = self._batches(coefficients)
        self.effort.spend(len(batches.coefficients) * WIDTH * self._cost * (1.7 if scored else 1))
        values = np.empty((len(self.counts), len(batches.coefficients), WIDTH))
        gradients = np.zeros(batches.coefficients.shape)
        kernel.evaluate(self._series, batches, self._tilts, values, gradients, scored)
        values = values.reshape(len(values), -1)[:, : batches.size].T
        values[refused] = np.nan
        return values, gradients.transpose(0, 2, 1).reshape(-1, len(gradients[0]))[: batches.size]

    def by_route(self, coefficients: np.ndarray) -> np.ndarray:
        return self._evaluate(coefficients, scored=False)[0]

    def value_and_gradient(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = self._evaluate(coefficients, scored=True)
        if self._series.method.law == GAMMA:
            log_shape = np.clip(self._power * coefficients[:, -1], *_LOG_SHAPES[GAMMA])
            gradients[:, -1] *= self._power * np.exp(log_shape)
        return values.sum(axis=1), gradients

    def doubt(self, coefficients: np.ndarray) -> str:
        return ""

    def starts(self) -> np.ndarray:
        return moment_starts(self.counts, self.design)

    def draw_latent(self, coefficients: np.ndarray, routes: slice, seed: int) -> LatentDraws:
        # The same draws come again for each block of routes.
        if self._drawn is None or not np.array_equal(self._drawn.coefficients, coefficients):
            order = neighbours_first(self.design, coefficients)
            fixed = self._series.method.law == FIXED
            order, twins = pair_up(coefficients, order) if fixed else (order, order[:0])
            self._drawn = _Drawn(
                coefficients.copy(), order, twins, *self._batches(coefficients[order])
            )
        _, order, twins, batches, refused = self._drawn
        first, stop, _ = routes.indices(len(self.counts))
        shape = stop - first, self._tilts.shape[1], len(coefficients)
        out = LatentDraws(np.empty(shape, np.int32), np.empty(shape, np.int32))
        state = np.zeros(1, np.uint64)
        failed = kernel.draw(self._series, batches, order, twins, first, seed, state, out)
        if failed >= 0 or refused.any():
            raise Unfittable("the coefficients are too extreme to draw latent counts from")
        out.recruits[:, 0] = MISSING
        visits = self.design.shape[2]
        return LatentDraws(*(np.ascontiguousarray(array[:, ::visits]) for array in out))
