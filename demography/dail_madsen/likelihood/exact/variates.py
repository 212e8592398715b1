"""Random numbers from a one-word state.

Every route starts its own stream, and most draws are of a few birds. NumPy's generators take
longer to set up than such a route takes to draw, and cannot be seeded from compiled code.
"""

import math

import numpy as np

from wingbeat.demography.dail_madsen.likelihood.exact.compilation import compiled, inlined
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import (
    WIDTH,
    Lanes,
    any_less,
    exp,
    if_less,
    lane_of,
    log,
    maximum,
    minimum,
    repeat,
    with_lane,
)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_SMALL_MEAN = 60.0  # below it inversion is quicker; the rejection methods need at least 10


@inlined
def _mix(word: np.uint64) -> np.uint64:
    """SplitMix64's output function (Steele, Lea and Flood 2014)."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@compiled
def start_stream(state: np.ndarray, seed: int, stream: int) -> None:
    state[0] = _mix(_mix(np.uint64(seed)) + np.uint64(stream) * _GOLDEN)


@inlined
def uniform(state: np.ndarray) -> float:
    """Strictly between 0 and 1."""
    state[0] += _GOLDEN
    return (np.int64(_mix(state[0]) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def uniforms(state: np.ndarray) -> Lanes:
    drawn = repeat(0.0)
    for lane in range(WIDTH):
        drawn = with_lane(drawn, lane, uniform(state))
    return drawn


@inlined
def _invert(u: Lanes, mass: Lanes, rate: Lanes, n: Lanes, spent: float) -> Lanes:
    """The quantile, if P(0) is `mass` and P(k + 1) / P(k) is rate * (n - spent * k) / (k + 1).

    All lanes step together, so the processor has one branch to guess for eight draws.
    """
    drawn, k = repeat(0.0), 0.0
    while True:
        u -= mass
        mass *= rate * (n - spent * k) * (1.0 / (k + 1))
        further = if_less(0.0, minimum(u, mass), 1.0, 0.0)
        if not any_less(0.0, further):
            return drawn
        drawn += further
        k += 1


@compiled
def _large_binomial(state: np.ndarray, n: int, chance: float) -> int:
    """Transformed rejection, BTRS (Hoermann 1993)."""
    sd = math.sqrt(n * chance * (1 - chance))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * chance
    mode = math.floor((n + 1) * chance)
    while True:
        u, v = uniform(state) - 0.5, uniform(state)
        edge = 0.5 - abs(u)
        k = math.floor((2 * a / edge + b) * u + n * chance + 0.5)
        if not 0 <= k <= n:
            continue
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return k
        ways = math.lgamma(mode + 1) + math.lgamma(n - mode + 1)
        ways -= math.lgamma(k + 1) + math.lgamma(n - k + 1)
        height = v * (2.83 + 5.1 / b) * sd / (a / edge**2 + b)
        if math.log(height) <= ways + (k - mode) * math.log(chance / (1 - chance)):
            return k


@compiled
def binomial(state: np.ndarray, n: Lanes, chance: Lanes) -> Lanes:
    rarer = maximum(minimum(chance, 1.0 - chance), 0.0)
    mean, drawn = n * rarer, repeat(0.0)
    if any_less(0.0, mean):
        few, u = if_less(_SMALL_MEAN, mean, 0.0, n), uniforms(state)
        if any_less(1.0 - few * rarer, u):
            drawn = _invert(u, exp(few * log(1.0 - rarer)), rarer / (1.0 - rarer), few, 1.0)
    for lane in range(WIDTH if any_less(_SMALL_MEAN, mean) else 0):
        if lane_of(mean, lane) > _SMALL_MEAN:
            many = _large_binomial(state, int(lane_of(n, lane)), lane_of(rarer, lane))
            drawn = with_lane(drawn, lane, many)
    return if_less(0.5, chance, n - drawn, drawn)


@compiled
def _large_poisson(state: np.ndarray, mean: float) -> int:
    """Transformed rejection, PTRS (Hoermann 1993)."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(state) - 0.5, uniform(state)
        edge = 0.5 - abs(u)
        k = math.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return k
        if k < 0 or (edge < 0.013 and v > edge):
            continue
        height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
        if math.log(height) <= k * math.log(mean) - mean - math.lgamma(k + 1):
            return k


@compiled
def poisson(state: np.ndarray, mean: Lanes) -> Lanes:
    small, u, drawn = if_less(_SMALL_MEAN, mean, 0.0, mean), uniforms(state), repeat(0.0)
    if any_less(1.0 - small, u):
        drawn = _invert(u, exp(0.0 - small), small, repeat(1.0), 0.0)
    for lane in range(WIDTH if any_less(_SMALL_MEAN, mean) else 0):
        if lane_of(mean, lane) > _SMALL_MEAN:
            drawn = with_lane(drawn, lane, _large_poisson(state, lane_of(mean, lane)))
    return drawn


@compiled
def gamma(state: np.ndarray, shape: float) -> float:
    """With rate 1 (Marsaglia and Tsang 2000)."""
    boost = uniform(state) ** (1 / shape) if shape < 1 else 1.0
    d = (shape + 1 if shape < 1 else shape) - 1 / 3
    while True:
        normal = math.sqrt(-2 * math.log(uniform(state))) * math.cos(2 * math.pi * uniform(state))
        v = (1 + normal / math.sqrt(9 * d)) ** 3
        if v > 0 and math.log(uniform(state)) < normal**2 / 2 + d * (1 - v + math.log(v)):
            return boost * d * v
