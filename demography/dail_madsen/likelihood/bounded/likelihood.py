"""The likelihood of any dynamics and mixture, by passes over windows of a bounded abundance."""

import copy
from collections.abc import Iterator

import numpy as np
from scipy.special import expit, log_expit

from wingbeat.demography.dail_madsen.design import Design
from wingbeat.demography.dail_madsen.dynamics import (
    crowding,
    draw_initial,
    draw_step,
    has_survivors,
    inverse_link,
)
from wingbeat.demography.dail_madsen.likelihood.bounded import nodes, windows, workspace
from wingbeat.demography.dail_madsen.likelihood.bounded.passes import Laws, on
from wingbeat.demography.dail_madsen.likelihood.bounded.workspace import Found
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import WIDTH, in_lanes
from wingbeat.demography.dail_madsen.likelihood.neighbours import neighbours_first
from wingbeat.demography.dail_madsen.likelihood.protocol import MISSING, LatentDraws
from wingbeat.demography.dail_madsen.likelihood.starts import moment_starts
from wingbeat.demography.errors import Unfittable
from wingbeat.demography.inference.effort import Effort, OutOfEffort

BOUND, _NEAR_BOUND = 2000, 1200  # birds on a route
_REFILLING = ("constant", "notrend", "no_loss")  # an empty route, without immigration
_SETTING_UP, _OPERATION = 4e-4, 2e-9  # nominal core-seconds
_DEAR = 0.025  # for one batch, of the effort allowed
_DRAWS_CHECKED, _MAX_SHARE_AT_LIMIT = 200, 0.025
_DWARFS_UNDERFLOW = -600.0  # a log-likelihood beside which one that underflows is nothing


class BoundedLikelihood:
    """Meets the `Likelihood` protocol. A given `bound` is used as it is, with no shortcuts."""

    draws_routes_apart = False  # they share their transitions

    def __init__(
        self,
        counts: np.ndarray,
        design: Design,
        bound: int | None = None,
        accuracy: nodes.Accuracy = nodes.CLOSE,
    ) -> None:
        if "route_effect" in design.predictors:
            raise ValueError("the bounded pass has no route effect")
        self.counts = np.asarray(counts, dtype=float).reshape(design.shape)
        self.design, self.bound, self.effort = design, bound or BOUND, Effort()
        years, surveyed = design.shape[1], ~np.isnan(self.counts).all(axis=2)
        last = np.where(surveyed, np.arange(years), -1).max(axis=1)
        whole = np.nan_to_num(self.counts, nan=-1).astype(np.int64, "C")
        self._most = whole.max(axis=(1, 2)).clip(0)

        refills = "immigration" in design.predictors or design.dynamics in _REFILLING
        may_start_empty = (whole[:, 0] <= 0).all(axis=1) & (refills | (self._most == 0))
        may_start_empty &= "zero_inflation" in design.predictors
        empty, route = np.nonzero([last >= 0, (last >= 0) & may_start_empty])
        depth, level = (workspace.DEEPEST, nodes.FINEST) if bound else (accuracy.shallowest, 0)
        self._first_needs = np.tile([depth, depth, level], (len(route), years, 1))
        self._series = workspace.Series(
            whole,
            last,
            route.copy(),
            empty > 0,
            self._first_needs.copy(),
            np.zeros(len(route), np.uint64),
            nodes.node_weights(self.bound, accuracy),
            accuracy.edge,
            accuracy.shallowest,
            not bound,
        )
        birds = np.arange(self.bound + 1.0)
        self._memory = workspace.allocate(years, crowding(design.dynamics, birds))
        self._task, self._laws_so_far = workspace.VALUE, [0]  # copies share the table, so this too

    def rough(self) -> "BoundedLikelihood":
        """Longer strides, narrower windows than the last ones, and no backward pass to judge."""
        rough = self.thinned()
        rough._task, rough._series = (
            workspace.ROUGH,
            rough._series._replace(needs=self._series.needs.copy()),
        )
        return rough

    def thinned(self) -> "BoundedLikelihood":
        """Fewer nodes, rather than fewer routes."""
        thin = copy.copy(self)
        thin._series = self._series._replace(weights=nodes.node_weights(self.bound, nodes.ROUGH))
        return thin

    def by_route(self, coefficients: np.ndarray) -> np.ndarray:
        runs = self._cheapest_passes(coefficients, self._task)
        return np.concatenate([self._mix(laws, found)[0].T[:rows] for laws, found, rows in runs])

    def value_and_gradient(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        runs = (self._differentiate(*run) for run in self._passes(coefficients, workspace.SCORES))
        values, gradients = (
            np.concatenate(x)[: len(coefficients)] for x in zip(*runs, strict=True)
        )
        return np.where(np.isfinite(gradients).all(axis=1), values, np.nan), gradients

    def doubt(self, coefficients: np.ndarray) -> str:
        """Draws beyond the bound are never seen, so those just below it stand for them."""
        checked = coefficients[:_DRAWS_CHECKED]
        checked = checked[neighbours_first(self.design, checked)]
        runs = self.thinned()._cheapest_passes(checked, workspace.VALUE)
        highest = np.concatenate([found.highest[:rows] for _, found, rows in runs])
        at_limit = np.mean(highest >= _NEAR_BOUND)
        if at_limit <= _MAX_SHARE_AT_LIMIT:
            return ""
        return (
            f"{at_limit:.0%} of the draws need the highest bound, {BOUND:,} birds "
            "on a route, which may cut the posterior off"
        )

    def starts(self) -> np.ndarray:
        return moment_starts(self.counts, self.design)

    def draw_latent(self, coefficients: np.ndarray, routes: slice, seed: int) -> LatentDraws:
        chosen, series = np.arange(self.design.shape[0])[routes], self._series
        years, draws = self.design.shape[1], len(coefficients)
        streams = [np.random.default_rng([seed, route]) for route in chosen]
        luck = np.reshape(
            [rng.random(draws + -draws % WIDTH) for rng in streams], (len(chosen), -1)
        )
        wanted = np.flatnonzero(np.isin(series.route, chosen))
        places = np.searchsorted(chosen, series.route[wanted])
        series.streams[wanted] = [streams[place].bit_generator.random_raw() for place in places]
        series.needs[:] = self._first_needs
        paths = np.full((2, len(chosen), years, luck.shape[1]), MISSING, np.int32)
        order = neighbours_first(self.design, coefficients)
        runs = self._passes(coefficients[order], workspace.DRAW, wanted)
        for batch, (laws, found) in enumerate(runs):
            lanes, (values, empty) = (
                slice(batch * WIDTH, (batch + 1) * WIDTH),
                self._mix(laws, found),
            )
            if np.isnan(values[chosen]).any():
                raise Unfittable(f"abundance on some route cannot be bounded by {BOUND:,}")
            starts_empty = (luck[:, lanes] < empty[chosen])[places]
            row, lane = np.nonzero(series.empty[wanted, None] == starts_empty)
            drawn, draw = found.yearly[wanted[row], :, :, lane], lanes.start + lane
            paths[0, places[row], :, draw] = drawn[:, :, workspace.ABUNDANCE]
            if has_survivors(self.design):
                paths[1, places[row], 1:, draw] = drawn[:, :-1, workspace.RECRUITS]
        abundance, recruits = paths.take(np.argsort(order), axis=3)
        for place, route in enumerate(chosen):
            if series.last[route] < years - 1:
                self._project(
                    coefficients, route, abundance[place], recruits[place], streams[place]
                )
        return LatentDraws(abundance, recruits)

    def _cheapest_passes(
        self, coefficients: np.ndarray, task: int
    ) -> Iterator[tuple[Laws, Found, int]]:
        """As `_passes`, with the number of lanes used; a dear batch is done a lane at a time.

        One lane's wide windows with another's short strides can cost more than a whole fit.
        """
        effort = self.effort
        for batch in np.split(coefficients, range(WIDTH, len(coefficients), WIDTH)):
            alike = len(batch) == 1 or (batch == batch[:1]).all()
            needs = self._series.needs.copy()
            try:
                with effort.limited(np.inf if alike else _DEAR * effort.allowance):
                    (run,) = self._passes(batch, task)
            except OutOfEffort:
                if effort.left < 0:
                    raise
                self._series.needs[:] = needs  # or each would inherit what the others needed
                for alone in batch[:, None]:
                    yield from self._cheapest_passes(alone, task)
                    self._series.needs[:] = needs
            else:
                yield *run, len(batch)

    def _passes(
        self, coefficients: np.ndarray, task: int, chosen: np.ndarray | None = None
    ) -> Iterator[tuple[Laws, Found]]:
        """What the passes find in the chosen series, for each eight rows of coefficients."""
        series, memory = self._series, self._memory
        size, years = series.needs.shape[:2]
        chosen = np.arange(size) if chosen is None else chosen
        countable = self._most[series.route[chosen]].max(initial=0) <= self.bound
        for batch in in_lanes(np.asarray(coefficients, float)):
            with np.errstate(all="ignore"):
                laws = Laws(self.design, batch)
                steps = laws.steps(self.bound + 1, self._laws_so_far[0])
            self._laws_so_far[0] += steps.laws[..., 0, 0].size
            values = np.tile(np.where(laws.usable & countable, 0.0, np.nan), (size, 1))
            yearly = np.zeros((size, years, 5, WIDTH))
            found = Found(values, np.zeros(WIDTH), yearly, np.zeros((size, WIDTH)))
            allowed = np.inf if task == workspace.DRAW else self.effort.left / _OPERATION
            memory.operations[:] = 0, min(allowed, 2**62)
            if task == workspace.ROUGH:  # nothing judges its strides, so the laws must
                series = self._series._replace(needs=self._series.needs.copy())
                _shorten_strides(series, steps, 0.7)
            if task == workspace.DRAW:  # strides that suit a sum would show in long-lived birds
                _shorten_strides(series, steps, 2.0)
            if len(chosen):
                windows.run(steps, series, chosen, task, memory, found)
            if task != workspace.DRAW:
                self.effort.spend(_SETTING_UP + _OPERATION * float(memory.operations[0]))
            yield laws, found

    @np.errstate(all="ignore")
    def _mix(self, laws: Laws, found: Found) -> tuple[np.ndarray, np.ndarray]:
        """Each route's log-likelihood, and the posterior chance that it starts empty."""
        series, logit = self._series, laws.linear.get("zero_inflation", np.full(1, -np.inf)).ravel()
        parts = np.full((2, len(self.counts), WIDTH), -np.inf)
        parts[series.empty.astype(int), series.route] = found.log_likelihood
        parts += log_expit([[-logit], [logit]])
        values = np.where(series.last[:, None] < 0, 0.0, np.logaddexp(*parts))
        lost, lane = np.nonzero(np.isneginf(found.log_likelihood))
        swamped = ~(values[series.route[lost], lane] > _DWARFS_UNDERFLOW)
        values[series.route[lost[swamped]], lane[swamped]] = np.nan
        return values, np.exp(parts[1] - values)

    @np.errstate(all="ignore")
    def _differentiate(self, laws: Laws, found: Found) -> tuple[np.ndarray, np.ndarray]:
        """The total log-likelihood (lane,) and its gradient (lane, term)."""
        series, (values, empty) = self._series, self._mix(laws, found)
        share = np.where(series.empty[:, None], empty[series.route], 1 - empty[series.route])
        share = np.where(np.isneginf(found.log_likelihood), 0.0, share)[:, None, None]
        gradient = np.zeros((len(self.design.terms), WIDTH))
        for process, scores in laws.scores(series, found).items():
            matrix = on(self.design.predictors[process].matrix, series.route)
            scores = np.where(share == 0, 0.0, share * scores)
            flat = tuple(axis for axis in range(3) if matrix.shape[axis] == 1)
            scores = scores.sum(axis=flat, keepdims=True)
            gradient[self.design.columns(process)] = np.tensordot(
                matrix.T, scores.swapaxes(0, 2), 3
            )
        if "zero_inflation" in laws.linear:
            surplus = empty[series.last >= 0] - expit(laws.linear["zero_inflation"].ravel())
            row = self.design.predictors["zero_inflation"].matrix[0, 0]
            gradient[self.design.columns("zero_inflation")] = row.T * surplus.sum(axis=0)
        return values.sum(axis=0), gradient.T

    def _project(
        self,
        coefficients: np.ndarray,
        route: int,
        abundance: np.ndarray,
        recruits: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """Simulate one route's (year, draw) past its last survey, where no bound is needed."""
        rates = {}
        for process, predictor in self.design.predictors.items():
            here = route % len(predictor.matrix)
            linear = predictor.matrix[here, :, 0] @ coefficients[:, self.design.columns(process)].T
            rates[process] = inverse_link(process, linear + predictor.offset[here, :, :1])
        for year in range(self._series.last[route] + 1, len(abundance)):
            now = {process: rate[max(year - 1, 0) % len(rate)] for process, rate in rates.items()}
            if year == 0:
                abundance[0] = draw_initial(now, rng)
            else:
                birds, recruits[year] = draw_step(
                    self.design.dynamics, abundance[year - 1], now, rng
                )
                abundance[year] = np.minimum(birds, np.iinfo(np.int32).max)


def _shorten_strides(series: workspace.Series, steps: workspace.Steps, times: float) -> None:
    """To suit so many times the variance that a bird adds in a year, which is small if few die."""
    survival, fecundity = (steps.laws[:, :, x] for x in (workspace.SURVIVAL, workspace.FECUNDITY))
    variance = np.where(survival > 0, survival * (1 - survival) + fecundity, 1.0)
    least = (times * np.nanmin(variance, initial=1.0) < nodes.VARIANCES).sum()
    levels = series.needs[..., workspace.LEVEL]
    np.maximum(levels, least, out=levels)
