"""One route's log-likelihood, summed over its multiplier if it has one.

A route effect is a Gamma multiplier with mean 1 on all entrants. A negative-binomial start is the
same on the first year's birds alone, and a zero-inflated start multiplies those by 0 or 1.
"""

import math

import numpy as np

from wingbeat.demography.dail_madsen.likelihood.exact.compilation import compiled
from wingbeat.demography.dail_madsen.likelihood.exact.forward import conditional
from wingbeat.demography.dail_madsen.likelihood.exact.gamma import laplace, over_gamma, two_passes
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import (
    Lanes,
    all_finite,
    exp,
    largest,
    log,
    maximum,
    minimum,
    repeat,
)
from wingbeat.demography.dail_madsen.likelihood.exact.scores import (
    add_scores,
    reset_scores,
    scale_scores,
)
from wingbeat.demography.dail_madsen.likelihood.exact.tilt import apply_tilt
from wingbeat.demography.dail_madsen.likelihood.exact.workspace import (
    ALL_OR_NONE,
    FIXED,
    GAMMA,
    Mixing,
    Workspace,
)


@compiled
def largest_count(counts: np.ndarray) -> int:
    most = 0
    for step in range(len(counts)):
        most = max(most, counts[step])
    return most


@compiled
def expected_seen(work: Workspace) -> Lanes:
    """After tilting to all-zero counts at a multiplier of 1: the multiplied birds ever seen."""
    seen = repeat(0.0)
    for step in range(work.method.multiplied):
        seen += work.rates.enter[step] - work.tilted.enter[step]
    return seen


@compiled
def _may_start_empty(counts: np.ndarray, work: Workspace) -> bool:
    """Whether birds can enter after the first step, and in time for the first non-zero count."""
    for step in range(len(counts)):
        if step and largest(work.rates.enter[step]) > 0:
            return True
        if counts[step] > 0:
            break
    return False


@compiled
def _over_all_or_none(
    counts: np.ndarray, mixing: Mixing, work: Workspace, scored: bool
) -> tuple[Lanes, Lanes, int]:
    nodes, highest, total = 0, repeat(-math.inf), repeat(0.0)
    for node in range(2 if _may_start_empty(counts, work) else 1):
        multiplier = repeat(1.0 - node)
        value, last = conditional(counts, multiplier, work, scored)
        if not all_finite(value):
            return value, value, 0
        value += node * log(mixing.shape)
        shrink = exp(minimum(highest - value, 0.0))
        highest = maximum(highest, value)
        weight = exp(value - highest)
        total = total * shrink + weight
        work.node_weights[0] = shrink
        work.nodes[node], work.node_weights[node] = multiplier, weight
        nodes += 1
        if scored:
            scale_scores(len(counts), shrink, work)
            add_scores(counts, last, multiplier, weight, work)
    if scored:
        scale_scores(len(counts), 1.0 / total, work)
    empty = 1.0 - work.node_weights[0] / total
    return highest + log(total) + mixing.log_constant, empty + mixing.log_constant_slope, nodes


@compiled
def integrate(
    counts: np.ndarray, zeros: np.ndarray, mixing: Mixing, work: Workspace, scored: bool
) -> tuple[Lanes, Lanes, int]:
    """Of a route with birds: `marginal`'s results, and the number of nodes kept in `work`."""
    if work.method.law == ALL_OR_NONE:
        return _over_all_or_none(counts, mixing, work, scored)
    apply_tilt(zeros, repeat(1.0), work)
    if work.method.rough and scored:
        return two_passes(counts, mixing, expected_seen(work), work)
    if work.method.rough:
        return laplace(counts, mixing, expected_seen(work), work), repeat(math.nan), 0
    return over_gamma(counts, mixing, expected_seen(work), work, scored)


@compiled
def none_seen(mixing: Mixing, exposure: Lanes, law: int) -> tuple[Lanes, Lanes, Lanes]:
    """That no multiplied bird is seen: the log chance, its slope, and the multiplier's mean."""
    if law == GAMMA:
        mean = mixing.shape / (mixing.shape + exposure)
        return mixing.shape * log(mean), log(mean) + 1.0 - mean, mean
    unseen = exp(0.0 - exposure)
    total = mixing.shape + unseen
    slope = mixing.shape / total + mixing.log_constant_slope
    return log(total) + mixing.log_constant, slope, unseen / total


@compiled
def marginal(
    counts: np.ndarray, zeros: np.ndarray, mixing: Mixing, work: Workspace, scored: bool
) -> tuple[Lanes, Lanes]:
    """The log-likelihood, and its slope as in `Mixing`. Sets the scores if asked."""
    multiplier, slope, last = repeat(1.0), repeat(0.0), 0
    if scored:
        reset_scores(len(counts), work)
    if largest_count(counts) == 0:
        value = apply_tilt(zeros, multiplier, work)
        if work.method.law != FIXED:
            exposure = expected_seen(work)
            unseen, slope, multiplier = none_seen(mixing, exposure, work.method.law)
            value += exposure + unseen
            if scored:  # they are linear in the multiplier, so its posterior mean gives theirs
                apply_tilt(zeros, multiplier, work)
    elif work.method.law != FIXED:
        value, slope, _ = integrate(counts, zeros, mixing, work, scored)
        return value, slope
    else:
        value, last = conditional(counts, multiplier, work, scored)
        if last == 0:
            return value, slope
    if scored:
        add_scores(counts, last, multiplier, repeat(1.0), work)
    return value, slope
