"""The kernel's entry points: every route, for many coefficient vectors, eight at a time.

Eight vectors that lie too far apart to share windows overflow, which shows as a value that is not
finite. Each of them is then tried alone, repeated in all lanes.
"""

import math
from typing import NamedTuple

import numpy as np

from wingbeat.demography.dail_madsen.likelihood.exact.compilation import compiled, entry_point
from wingbeat.demography.dail_madsen.likelihood.exact.forward import conditional
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import (
    WIDTH,
    Lanes,
    all_finite,
    get,
    lane_of,
    put,
    repeat,
    row_of,
    with_lane,
)
from wingbeat.demography.dail_madsen.likelihood.exact.latent import Places, draw_seen, draw_unseen
from wingbeat.demography.dail_madsen.likelihood.exact.links import fill_gradient, fill_rates
from wingbeat.demography.dail_madsen.likelihood.exact.route import (
    expected_seen,
    integrate,
    marginal,
    none_seen,
)
from wingbeat.demography.dail_madsen.likelihood.exact.tilt import apply_tilt, reset_tilt
from wingbeat.demography.dail_madsen.likelihood.exact.variates import gamma, start_stream, uniform
from wingbeat.demography.dail_madsen.likelihood.exact.workspace import (
    FIXED,
    GAMMA,
    Links,
    Memory,
    Method,
    Mixing,
    Workspace,
    open_workspace,
)
from wingbeat.demography.dail_madsen.likelihood.protocol import LatentDraws

_TOGETHER = -1


class Series(NamedTuple):
    counts: np.ndarray  # (route, step) int64, 0 where unsurveyed
    occupied: np.ndarray  # (route,): whether any bird was counted
    weights: np.ndarray  # (route,): how many routes each stands for in `evaluate`
    zeros: np.ndarray  # (step,)
    links: Links
    method: Method
    memory: Memory


class Batches(NamedTuple):
    """Coefficient vectors in lanes; the last batch is filled up with copies."""

    coefficients: np.ndarray  # (batch, term, lane)
    factors: np.ndarray  # (batch, factor, lane)
    mixing: np.ndarray  # (batch, the three fields of Mixing, lane)
    size: int  # without the copies


@compiled
def _load(batches: Batches, batch: int, alone: int, work: Workspace) -> Mixing:
    """Take up a batch, or only its lane `alone`."""
    source, mixing = row_of(batches.coefficients[batch]), row_of(batches.mixing[batch])
    for term in range(batches.coefficients.shape[1]):
        work.coefficients[term] = source[term] if alone < 0 else repeat(get(source, term, alone))
        work.gradient[term] = repeat(0.0)
    if alone < 0:
        return Mixing(mixing[0], mixing[1], mixing[2])
    shape, constant, slope = get(mixing, 0, alone), get(mixing, 1, alone), get(mixing, 2, alone)
    return Mixing(repeat(shape), repeat(constant), repeat(slope))


@compiled
def _set_rates(
    series: Series, route: int, batches: Batches, batch: int, alone: int, work: Workspace
) -> Lanes:
    """After `_load`. A lane that is alone has no table of factors."""
    factors = batches.factors[batch, : batches.factors.shape[1] if alone < 0 else 0]
    return fill_rates(series.links, route, factors, work)


@compiled
def _evaluate_empty(series: Series, batches: Batches, values: np.ndarray, work: Workspace) -> None:
    """Most routes lack most species. A batch at a time, so that its table of factors is at hand."""
    rates = work.rates
    for batch in range(len(batches.coefficients)):
        _load(batches, batch, np.int64(_TOGETHER), work)
        for route in range(len(series.counts)):
            if not series.occupied[route]:
                value = _set_rates(series, route, batches, batch, np.int64(_TOGETHER), work)
                future = repeat(1.0)
                for step in range(len(series.zeros) - 1, -1, -1):
                    future = (rates.die[step] + rates.survive[step] * future) * rates.miss[step]
                    value += rates.enter[step] * (future - 1.0)
                row_of(values[route])[batch] = series.weights[route] * value


@entry_point
def evaluate(
    series: Series,
    batches: Batches,
    tilts: np.ndarray,
    values: np.ndarray,
    gradients: np.ndarray,
    scored: bool,
) -> None:
    """Set `values` (route, batch, lane), and add to `gradients` (batch, term, lane) if `scored`.

    The multiplier's is the last term, with its derivative as in `Mixing`. `tilts` (route, step)
    carries each route's solution from one call to the next, as a starting point.
    """
    (routes, steps), terms = series.counts.shape, batches.coefficients.shape[1]
    work = open_workspace(series.memory, series.method, steps, terms)
    apart = not scored and series.method.law == FIXED
    if apart:
        _evaluate_empty(series, batches, values, work)
    for route in range(routes):
        if apart and not series.occupied[route]:
            continue
        counts, weight = series.counts[route], series.weights[route]
        for step in range(steps):
            work.tilt[step] = repeat(tilts[route, step])
        for batch in range(len(batches.coefficients)):
            for alone in range(_TOGETHER, min(WIDTH, batches.size - batch * WIDTH)):
                if alone >= 0:
                    reset_tilt(steps, work)
                mixing = _load(batches, batch, alone, work)
                refusal = _set_rates(series, route, batches, batch, alone, work)
                value, slope = marginal(counts, series.zeros, mixing, work, scored)
                if scored:
                    fill_gradient(series.links, route, work)
                    work.gradient[terms - 1] += slope
                    refusal += 0.0 * work.gradient[0]
                solved = all_finite(value + 0.0 * work.gradient[0] if scored else value)
                if not solved:
                    reset_tilt(steps, work)
                if alone >= 0:
                    result = lane_of(value + refusal, 0) if solved else math.nan
                    values[route, batch, alone] = weight * result
                    for term in range(terms if scored else 0):
                        gradients[batch, term, alone] += weight * get(work.gradient, term, 0)
                elif solved:
                    row_of(values[route])[batch] = weight * (value + refusal)
                    for term in range(terms if scored else 0):
                        row_of(gradients[batch])[term] += weight * work.gradient[term]
                    break
        for step in range(steps):
            tilts[route, step] = get(work.tilt, step, 0)


@compiled
def _draw_multipliers(nodes: int, work: Workspace, state: np.ndarray) -> None:
    """Put one node per lane, drawn by its weight, in the first place."""
    total = repeat(0.0)
    for node in range(nodes):
        total += work.node_weights[node]
    for lane in range(WIDTH):
        target, node = uniform(state) * lane_of(total, lane), 0
        while node < nodes - 1 and target > get(work.node_weights, node, lane):
            target -= get(work.node_weights, node, lane)
            node += 1
        put(work.nodes, 0, lane, get(work.nodes, node, lane))


@compiled
def _look_back(
    series: Series, route: int, mixing: Mixing, alone: int, work: Workspace, state: np.ndarray
) -> int:
    """Run the forward pass that a draw walks back along. Gives its last record, or 0 on failure."""
    counts, multiplier = series.counts[route], repeat(1.0)
    if series.method.law != FIXED:
        value, _, nodes = integrate(counts, series.zeros, mixing, work, np.bool_(False))
        if not all_finite(value):
            return 0
        _draw_multipliers(nodes, work, state)
        multiplier = work.nodes[0] if alone < 0 else repeat(get(work.nodes, 0, 0))
    value, last = conditional(counts, multiplier, work, np.bool_(True))
    return last if all_finite(value) else 0


@compiled
def _draw_given_seen(
    seen: float, mixing: Mixing, exposure: Lanes, law: int, lane: int, state: np.ndarray
) -> float:
    """The multiplier, given how many of the birds that it multiplies were ever seen."""
    if law == GAMMA:
        shape = lane_of(mixing.shape, lane)
        return gamma(state, shape + seen) / (shape + lane_of(exposure, lane))
    occupied = lane_of(none_seen(mixing, exposure, law)[2], lane)
    return 1.0 if seen > 0 or uniform(state) < occupied else 0.0


@compiled
def _draw_lanes(
    series: Series,
    mixing: Mixing,
    last: int,
    work: Workspace,
    state: np.ndarray,
    out: Places,
    twins: Places,
) -> bool:
    """The birds seen, then the multiplier, then the birds never seen. False if too many."""
    law, seen, multipliers = series.method.law, draw_seen(last, work, state, out), repeat(1.0)
    again = twins.first < twins.stop
    if again:
        draw_seen(last, work, state, twins)
    apply_tilt(series.zeros, multipliers, work)
    if law != FIXED:
        exposure = expected_seen(work)
        for lane in range(out.first, out.stop):
            drawn = _draw_given_seen(lane_of(seen, lane), mixing, exposure, law, lane, state)
            multipliers = with_lane(multipliers, lane, drawn)
        apply_tilt(series.zeros, multipliers, work)
    return draw_unseen(work, state, out) and (not again or draw_unseen(work, state, twins))


@entry_point
def draw(
    series: Series,
    batches: Batches,
    order: np.ndarray,
    twins: np.ndarray,
    first_route: int,
    seed: int,
    state: np.ndarray,
    out: LatentDraws,
) -> int:
    """Fill `out` (route, step, draw) from `first_route` on. Gives -1, or the route that failed.

    The batches hold the draws in this `order`. The first of them have `twins`, with the same
    coefficients and no multiplier, which walk back along the same forward pass.
    """
    steps, terms = series.counts.shape[1], batches.coefficients.shape[1]
    work = open_workspace(series.memory, series.method, steps, terms)
    for route in range(first_route, first_route + len(out.abundance)):
        start_stream(state, seed, route)
        reset_tilt(steps, work)
        abundance, recruits = out.abundance[route - first_route], out.recruits[route - first_route]
        for step in range(steps):  # only now, which brings them into the processor's cache
            for place in range(abundance.shape[1]):
                abundance[step, place] = recruits[step, place] = 0
        occupied = series.occupied[route]
        for batch in range(len(batches.coefficients)):
            size = min(WIDTH, batches.size - batch * WIDTH)
            for alone in range(_TOGETHER, size):
                mixing = _load(batches, batch, alone, work)
                if not all_finite(_set_rates(series, route, batches, batch, alone, work)):
                    return route
                if alone >= 0:
                    reset_tilt(steps, work)
                last = _look_back(series, route, mixing, alone, work, state) if occupied else 0
                if occupied and last == 0:
                    if alone >= 0:
                        return route
                    continue
                first, stop = (0, size) if alone < 0 else (alone, alone + 1)
                here = Places(abundance, recruits, order[batch * WIDTH :], first, stop)
                left = twins[batch * WIDTH :]
                also = Places(abundance, recruits, left, first, min(stop, len(left)))
                if not _draw_lanes(series, mixing, last, work, state, here, also):
                    return route
                if alone < 0:
                    break
    return -1
