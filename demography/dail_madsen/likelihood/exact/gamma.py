"""The integral of a route's likelihood over a Gamma multiplier.

Given that n of the multiplied birds were seen, the multiplier is Gamma again. So the integrand over
its logarithm is a mixture of smooth, known shapes, for which the trapezoid rule converges
geometrically.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from wingbeat.demography.dail_madsen.likelihood.exact.compilation import compiled
from wingbeat.demography.dail_madsen.likelihood.exact.forward import conditional
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import (
    Lanes,
    absolute,
    all_finite,
    any_less,
    exp,
    largest,
    log,
    maximum,
    minimum,
    repeat,
    sqrt,
)
from wingbeat.demography.dail_madsen.likelihood.exact.scores import (
    add_scores,
    reset_scores,
    scale_scores,
)
from wingbeat.demography.dail_madsen.likelihood.exact.tilt import solve_tilt
from wingbeat.demography.dail_madsen.likelihood.exact.workspace import (
    MAX_NODES,
    MOST_PASSES,
    Mixing,
    Workspace,
)

_NEGLIGIBLE = 2e-7  # a node's share of the integral at which the walk outwards stops
_SEVEN_PASSES, _FIVE_PASSES = 12.0, 50.0  # the least precision of the log multiplier for each
_MOST_BENT, _LAST_BEND = 0.25, (4e-4, 1e-5)  # per squared sd; and the highest power's coefficient
_REACH = 6.0  # standard deviations


def _hermite_rule(passes: int) -> np.ndarray:
    """A row of places, from the centre outwards; then what turns values there into powers."""
    places = roots_hermitenorm(passes)[0][np.r_[passes // 2 : passes, passes // 2 - 1 : -1 : -1]]
    to_powers = np.linalg.inv(np.vander(places, increasing=True))
    return np.pad(np.vstack([places, to_powers]), (0, MOST_PASSES - passes))


_RULES = np.array([_hermite_rule(5), _hermite_rule(7)])
_PLACES, _TO_POWERS = _RULES[:, 0].copy(), _RULES[:, 1:].copy()


class Peak(NamedTuple):
    multiplier: Lanes  # near the integrand's peak
    shape: Lanes  # of the Gamma there: its mean, given the counts
    variance: Lanes  # and its variance
    step: Lanes  # what remains to the peak, on the log scale


@compiled
def _seen_moments(counts: np.ndarray, work: Workspace) -> tuple[Lanes, Lanes]:
    """After `solve_tilt`: roughly the posterior mean and variance of the multiplied birds seen.

    That number is Poisson, and its covariance with a count is their share of the count's mean.
    """
    tilted, alive, unseen, shift = work.tilted, repeat(0.0), repeat(0.0), repeat(0.0)
    mean, variance = repeat(0.0), repeat(0.0)
    for step in range(len(counts)):
        if step < work.method.multiplied:
            alive += tilted.enter[step]
            unseen += tilted.enter[step]
        if counts[step] > 0:
            new, covariance = unseen * tilted.detect[step], (alive - shift) * tilted.detect[step]
            mean += new + covariance * work.newton[step]
            variance += new - covariance * covariance * work.precision[step]
            shift += work.gain[step] * covariance
            unseen *= tilted.miss[step]
        alive *= tilted.survive[step]
        unseen *= tilted.survive[step]
        shift *= tilted.survive[step]
    mean = maximum(mean, 0.0)
    return mean, minimum(maximum(variance, 0.0), 0.99 * mean)


@compiled
def _count_ratio(counts: np.ndarray, work: Workspace) -> Lanes:
    """The sum of the counts, over its mean at a multiplier of 1."""
    alive, expected, total = repeat(0.0), repeat(1e-9), 0
    for step in range(len(counts)):
        alive += work.rates.enter[step]
        expected += alive * work.rates.detect[step]
        alive *= work.rates.survive[step]
        total += counts[step]
    return total / expected


@compiled
def _peak(counts: np.ndarray, prior: Lanes, exposure: Lanes, work: Workspace) -> Peak:
    rate = prior + exposure
    multiplier = (prior + exposure * _count_ratio(counts, work)) / rate
    shape = variance = step = repeat(math.nan)
    for _ in range(50):
        if not all_finite(solve_tilt(counts, multiplier, work)):
            return Peak(multiplier, repeat(math.nan), variance, step)
        seen, variance = _seen_moments(counts, work)
        shape = prior + seen
        step = log(shape / (rate * multiplier)) * shape / (shape - variance)
        if largest(absolute(step) * sqrt(shape - variance + 1.0)) < 0.4:
            break
        multiplier *= exp(minimum(maximum(step, -1.5), 1.5))
    return Peak(multiplier, shape, variance, step)


@compiled
def _log_gamma(shape: Lanes) -> tuple[Lanes, Lanes]:
    """And its derivative."""
    z, product = shape + 2.0, shape * (shape + 1.0)  # Stirling's series is good from z on
    value = (z - 0.5) * log(z) - z + math.log(2 * math.pi) / 2 + 1 / 12 / z - log(product)
    return value, log(z) - (0.5 + 1 / 12 / z) / z - (2.0 * shape + 1.0) / product


@compiled
def laplace(counts: np.ndarray, mixing: Mixing, exposure: Lanes, work: Workspace) -> Lanes:
    """From one pass: the integral of the Gamma curve that matches the integrand near its peak."""
    multiplier, shape, variance, _ = _peak(counts, mixing.shape, exposure, work)
    if not all_finite(shape):
        return shape
    value = conditional(counts, multiplier, work, np.bool_(False))[0]
    value += mixing.shape * (log(multiplier) - multiplier + 1.0) + mixing.log_constant
    shape -= variance
    rate = maximum((mixing.shape + exposure) * multiplier - variance, 0.1 * shape)
    return value + _log_gamma(shape)[0] - shape * log(rate) + rate


@compiled
def two_passes(
    counts: np.ndarray, mixing: Mixing, exposure: Lanes, work: Workspace
) -> tuple[Lanes, Lanes, int]:
    """Gauss's rule for that Gamma curve: the fewest passes whose scores match their values."""
    peak = _peak(counts, mixing.shape, exposure, work)
    if not all_finite(peak.shape):
        return peak.shape, peak.shape, 0
    shape = peak.shape - peak.variance
    root, scale = sqrt(shape + 1.0), peak.multiplier * exp(peak.step) / shape
    log_gamma, digamma = _log_gamma(shape)
    reference, total, slope, lost = repeat(0.0), repeat(0.0), repeat(0.0), digamma
    for side in (-1.0, 1.0):
        node, share = root * (root + side), 0.5 - 0.5 * side / root
        value, last = conditional(counts, node * scale, work, np.bool_(True))
        if not all_finite(value):
            return value, value, 0
        penalty = log(node * scale) - node * scale + 1.0
        value += mixing.shape * penalty - shape * log(node) + node
        reference = value if side < 0 else reference
        weight = share * exp(value - reference)
        add_scores(counts, last, node * scale, weight, work)
        total += weight
        slope += weight * penalty
        lost -= share * log(node)  # what the rule misses of the mean logarithm
    scale_scores(len(counts), 1.0 / total, work)
    value = reference + log(total) + log_gamma + mixing.log_constant
    return value, slope / total + lost + mixing.log_constant_slope, 0


@compiled
def _mean_scores(rule: int, passes: int, steps: int, work: Workspace) -> Lanes:
    """Interpolate the passes' scores as their values were, and average. Gives the mean penalty."""
    scores, size, slope = work.scores.enter, 3 * steps + 1, repeat(0.0)
    reset_scores(steps, work)
    for place in range(passes):
        weight, own = repeat(0.0), work.pass_scores + place * size
        for power in range(passes):
            weight += _TO_POWERS[rule, power, place] * work.moments[power]
        weight /= work.moments[0]
        slope += weight * own[size - 1]
        for row in range(size - 1):
            scores[row] += weight * own[row]
    return slope


@compiled
def _by_interpolation(
    counts: np.ndarray, mixing: Mixing, peak: Peak, work: Workspace, scored: bool
) -> tuple[Lanes, Lanes, int]:
    """With many birds, the multiplier's cube root is nearly normal.

    The log of the integrand over that normal curve is then a polynomial to high accuracy, which a
    few passes fix. Gives no nodes if it bends too much for that to be trusted.
    """
    precision, size = peak.shape - peak.variance, 3 * len(counts) + 1
    rule = 1 if any_less(precision, _FIVE_PASSES) else 0
    passes, bends, stride = 5 + 2 * rule, work.bends, 1.0 / (3.0 * sqrt(precision))
    centre, reference = log(peak.multiplier) + peak.step - 1.0 / (3.0 * precision), repeat(0.0)
    for power in range(passes):
        bends[power] = work.moments[power] = repeat(0.0)
    for place in range(passes):
        t = _PLACES[rule, place]
        log_root = log(1.0 + t * stride)
        multiplier = exp(centre + 3.0 * log_root)
        value, last = conditional(counts, multiplier, work, scored)
        penalty = centre + 3.0 * log_root - multiplier + 1.0
        value += mixing.shape * penalty - log_root + t * t / 2
        reference = value if place == 0 else reference
        value -= reference
        if not all_finite(value) or any_less(_MOST_BENT * t * t, absolute(value)):
            return value, value, 0
        for power in range(passes):
            bends[power] += _TO_POWERS[rule, power, place] * value
        if scored:
            reset_scores(len(counts), work)
            add_scores(counts, last, multiplier, repeat(1.0), work)
            for row in range(size):  # the three kinds of score lie side by side
                own = work.scores.enter[row] if row < size - 1 else penalty
                work.pass_scores[place * size + row] = own
    if any_less(_LAST_BEND[rule], absolute(bends[passes - 1])):
        return reference, reference, 0

    # These nodes cost no pass. They are close enough for a draw from them to be exact.
    spacing = min(1.15 / largest(sqrt((peak.shape + 3.5) / precision)), 0.75)
    nodes, middle = 2 * int(_REACH / spacing) + 1, exp(centre)
    for node in range(nodes):
        t, bend = (node - nodes // 2) * spacing, repeat(0.0)
        for power in range(passes - 1, -1, -1):
            bend = bend * t + bends[power]
        root, weight = 1.0 + t * stride, exp(bend - t * t / 2)
        work.nodes[node], work.node_weights[node] = middle * root * root * root, weight
        for power in range(passes if scored else 1):
            work.moments[power] += weight
            weight *= t
    slope = _mean_scores(rule, passes, len(counts), work) if scored else repeat(0.0)
    return reference + log(work.moments[0] * spacing * 3.0 * stride), slope, nodes


@compiled
def _by_trapezoids(
    counts: np.ndarray, mixing: Mixing, shape: Lanes, exposure: Lanes, work: Workspace, scored: bool
) -> tuple[Lanes, Lanes, int]:
    """One pass for each node, outwards from the peak."""
    failure, log_rate = repeat(math.nan), log(mixing.shape + exposure)
    centre = log(shape + 0.3)
    spacing = 1.15 / sqrt(shape + 3.5)  # an error near 1e-6 for a Gamma of that shape

    nodes, place, direction = 0, 0, 1
    reference, total, slope = repeat(0.0), repeat(0.0), repeat(0.0)
    while nodes < MAX_NODES:
        # Nodes spread out towards a multiplier of 0, where a small shape has a very long tail.
        stretch = exp(-1.0 - (centre + place * spacing))
        node = centre + place * spacing - stretch - log_rate
        multiplier = exp(node)
        value, last = conditional(counts, multiplier, work, scored)
        penalty = node - multiplier + 1.0
        value += mixing.shape * penalty
        if not all_finite(value):
            break
        if nodes == 0:
            reference = value
        weight = exp(value - reference) * (1.0 + stretch)
        total += weight
        slope += weight * penalty
        work.nodes[nodes], work.node_weights[nodes] = multiplier, weight
        nodes += 1
        if scored:
            add_scores(counts, last, multiplier, weight, work)
        if largest(weight / total) > _NEGLIGIBLE:
            place += direction
        elif direction > 0:
            place = direction = -1
        else:
            if scored:
                scale_scores(len(counts), 1.0 / total, work)
            return reference + log(total * spacing), slope / total, nodes
    return failure, failure, 0


@compiled
def over_gamma(
    counts: np.ndarray, mixing: Mixing, exposure: Lanes, work: Workspace, scored: bool
) -> tuple[Lanes, Lanes, int]:
    peak = _peak(counts, mixing.shape, exposure, work)
    value, slope, nodes = peak.shape, peak.shape, 0
    if not all_finite(peak.shape):
        return value, slope, nodes
    if not any_less(peak.shape - peak.variance, _SEVEN_PASSES):
        value, slope, nodes = _by_interpolation(counts, mixing, peak, work, scored)
    if nodes == 0:
        if scored:
            reset_scores(len(counts), work)
        value, slope, nodes = _by_trapezoids(counts, mixing, peak.shape, exposure, work, scored)
    return value + mixing.log_constant, slope + mixing.log_constant_slope, nodes
