"""The forward pass of the tilted model, over the living birds that have been seen.

Birds not yet seen stay Poisson, so they need only a mean. At each non-zero count, of the birds
seen before some have `died` and the rest are `kept`; with those that are `new`, they make up the
`seen`. The pass carries the chance of the counts so far, given the number seen.
"""

import math
from typing import Any

import numpy as np

from wingbeat.demography.dail_madsen.likelihood.exact.compilation import compiled, inlined
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import (
    Lanes,
    Row,
    all_finite,
    lane_of,
    largest,
    log,
    maximum,
    nearest_power,
    repeat,
    sqrt,
)
from wingbeat.demography.dail_madsen.likelihood.exact.tilt import TINY, solve_tilt
from wingbeat.demography.dail_madsen.likelihood.exact.workspace import Workspace

PAD = 4  # zeros around a vector, so that `convolve` can work four outputs and two weights at a time


@inlined
def pad(vector: Row, low: int, high: int) -> None:
    for i in range(1, PAD + 1):
        vector[low - i], vector[high + i] = repeat(0.0), repeat(0.0)


@inlined
def convolve(out: Any, weights: Any, source: Any, sign: int) -> None:
    """out[i] = sum over j of weights[j] * source[i + sign * j]. Each is (vector, low, high).

    The source is padded, and a zero follows the weights.
    """
    (result, low, high), (weight, first, last), (value, value_low, value_high) = (
        out,
        weights,
        source,
    )
    for i in range(low, high + 1, 4):
        if sign > 0:
            start, stop = value_low - i - 3, value_high - i
        else:
            start, stop = i - value_high, i + 3 - value_low
        a, b, c, d = repeat(0.0), repeat(0.0), repeat(0.0), repeat(0.0)
        for j in range(max(first, start), min(last, stop) + 1, 2):
            near = value + (i + sign * j + min(sign, 0))
            left, right = (weight[j], weight[j + 1]) if sign > 0 else (weight[j + 1], weight[j])
            a = a + left * near[0] + right * near[1]
            b = b + left * near[1] + right * near[2]
            c = c + left * near[2] + right * near[3]
            d = d + left * near[3] + right * near[4]
        result[i], result[i + 1], result[i + 2], result[i + 3] = a, b, c, d
    pad(result, low, high)


@inlined
def _window(mean: Lanes, variance: Lanes, spread: float, skew_below: bool) -> tuple[int, int]:
    """The whole numbers that any lane's Poisson or binomial can reach."""
    reach, skew = spread * sqrt(variance), spread * spread / 6
    below = -largest(reach - mean) - (skew if skew_below else 0.0)
    return int(min(max(below, 0.0), 1e15)), int(min(largest(mean + reach) + skew, 1e15))


@inlined
def _times_log(times: int, x: Lanes) -> Lanes:
    return times * log(x) if times else repeat(0.0)


@inlined
def _log_ways(k: int, n: int, work: Workspace) -> float:
    return work.log_factorial[n] - work.log_factorial[k] - work.log_factorial[n - k]


@inlined
def _weigh_deaths(record: Any, mean: Lanes, scale: Lanes, work: Workspace) -> Lanes:
    """Poisson weights, times `scale`. Gives the log of their missing factor, as the next two do.

    Weights start from a window's edge, which is near enough to their mode to keep them in range.
    That edge is mostly zero, which needs no logarithm.
    """
    weights, low, high = work.tape + record.died_weight, record.died_low, record.died_high
    weight = scale
    for died in range(low, high + 1):
        weights[died] = weight
        weight *= mean * work.reciprocal[died + 1]
    weights[high + 1] = repeat(0.0)
    return _times_log(low, mean) - mean - work.log_factorial[low]


@inlined
def _weigh_new(
    record: Any, count: int, share: Lanes, rest: Lanes, detect: Lanes, work: Workspace
) -> Lanes:
    """Binomial weights for how many of the counted birds were never seen before.

    Their factor takes in the chance `detect` for each of those birds, which saves a logarithm.
    """
    weights, low, high = work.tape + record.new_weight, record.new_low, record.new_high
    weights[high + 1] = repeat(0.0)
    sign = 1
    if lane_of(share, 0) > 0.5:  # count those seen before, so that the odds stay finite
        weights, sign = weights + count, -1
        low, high, share, rest = count - high, count - low, rest, share
    weight, odds = repeat(1.0), share / rest
    for birds in range(low, high + 1):
        weights[sign * birds] = weight
        weight *= odds * ((count - birds) * work.reciprocal[birds + 1])
    return _log_ways(low, count, work) + _times_log(low, odds) + _times_log(count, rest * detect)


@inlined
def _weigh_count(record: Any, count: int, miss: Lanes, work: Workspace) -> tuple[Lanes, Lanes]:
    """Multiply by the binomial chance of the count, given the birds seen. Gives the sum too."""
    weights, chance = work.tape + record.count_weight, work.tape + record.seen_chance
    low, weight, size = record.seen_low, repeat(1.0), repeat(0.0)
    for seen in range(low, record.seen_high + 1):
        weights[seen] = weight
        chance[seen] = value = chance[seen] * weight
        size += value
        weight *= miss * ((seen + 1) * work.reciprocal[seen + 1 - count])
    return _log_ways(count, low, work) + _times_log(low - count, miss), size


@inlined
def _place_windows(
    record: Any, before: Any, count: int, died: Lanes, share: Lanes, missed: Lanes, spread: float
) -> bool:
    """Set the record's windows: what is likely, less what is impossible. False if one is empty."""
    record.died_low, high = _window(died, died, spread, False)
    record.died_high = min(high, before.seen_high)
    fewest, most = max(before.seen_low - record.died_high, 0), before.seen_high - record.died_low
    new = count * share
    low, high = _window(new, maximum(new - new * share, 0.0), spread, True)
    record.new_low, record.new_high = max(low, count - most), min(high, count)
    low, high = _window(missed, missed, spread, False) if count else (0, 0)
    record.seen_low = max(count + low, fewest + record.new_low)
    record.seen_high = min(count + high, most + record.new_high)
    record.kept_low = max(fewest, record.seen_low - record.new_high)
    record.kept_high = min(most, record.seen_high - record.new_low)
    return (
        record.died_low <= record.died_high
        and record.new_low <= record.new_high
        and record.seen_low <= record.seen_high
        and record.kept_low <= record.kept_high
    )


@inlined
def _reserve(top: int, low: int, high: int) -> tuple[int, int]:
    return top + PAD - low, top + high - low + 1 + 2 * PAD


@inlined
def _place_vectors(record: Any, top: int) -> int:
    record.died_weight, top = _reserve(top, record.died_low, record.died_high)
    record.kept_chance, top = _reserve(top, record.kept_low, record.kept_high)
    record.new_weight, top = _reserve(top, record.new_low, record.new_high)
    record.count_weight, top = _reserve(top, record.seen_low, record.seen_high)
    record.seen_chance, top = _reserve(top, record.seen_low, record.seen_high)
    return top


@inlined
def _advance(record: Any, before: Any, tape: Row) -> None:
    """Carry the chances from one non-zero count to just before the next."""
    earlier = (tape + before.seen_chance, before.seen_low, before.seen_high)
    kept = (tape + record.kept_chance, record.kept_low, record.kept_high)
    convolve(kept, (tape + record.died_weight, record.died_low, record.died_high), earlier, 1)
    new = (tape + record.new_weight, record.new_low, record.new_high)
    convolve((tape + record.seen_chance, record.seen_low, record.seen_high), new, kept, -1)


@compiled
def forward(counts: np.ndarray, work: Workspace, keep: bool) -> tuple[Lanes, int]:
    """The tilted log-likelihood, not finite where it failed, and the index of the last record.

    That record closes the series: every bird has died, and none is counted. Unless `keep` is set,
    records overwrite each other's vectors, which then stay in the processor's cache.
    """
    tilted, steps, spread = work.tilted, len(counts), work.method.spread
    # The tape's lower half is the backward pass's, and a margin for reading below a window.
    room = work.tape_length // (2 if keep else 3)
    first, top = work.records[0], room if keep else 0
    first.step, first.seen_low, first.seen_high = -1, 0, 0
    first.seen_chance, top = _reserve(top, 0, 0)
    work.tape[first.seen_chance] = repeat(1.0)
    pad(work.tape + first.seen_chance, 0, 0)

    last = 0
    seen, unseen, alive, dead = repeat(0.0), repeat(0.0), repeat(1.0), repeat(0.0)
    size, scale, total = repeat(1.0), repeat(1.0), repeat(0.0)
    for step in range(steps + 1):
        count = counts[step] if step < steps else 0
        if step < steps:
            unseen += tilted.enter[step]
            work.unseen[step] = unseen
        if count > 0 or step == steps:
            last += 1
            record, before = work.records[last], work.records[last - 1]
            record.step = step
            detect = tilted.detect[step] if count else repeat(1.0)
            miss = tilted.miss[step] if count else repeat(0.0)
            died, kept = seen * dead, seen * alive
            inverse = 1.0 / maximum(unseen + kept, TINY)
            share, missed = unseen * inverse, kept * miss
            if not _place_windows(record, before, count, died, share, missed, spread):
                return repeat(math.nan), 0
            start = room if keep else last % 2 * room
            top = _place_vectors(record, top if keep else start)
            if top > start + room:
                return repeat(math.nan), 0

            counted = (unseen + kept) * detect
            each = 1.0 / (counted + missed)
            total += _weigh_deaths(record, died, scale, work)
            total += _weigh_new(record, count, share, kept * inverse, counted * each, work)
            _advance(record, before, work.tape)
            factor, size = _weigh_count(record, count, missed * each, work)
            shift, scale = nearest_power(size)
            total += factor + shift
            seen, unseen = kept + unseen * detect, unseen * miss
            alive, dead = repeat(1.0), repeat(0.0)
        if step < steps:
            work.dying[step] = alive * tilted.die[step]
            work.dead[step] = dead = dead + work.dying[step]
            alive *= tilted.survive[step]
            unseen *= tilted.survive[step]
    return total + log(size * scale), last


@compiled
def conditional(
    counts: np.ndarray, multiplier: Lanes, work: Workspace, keep: bool
) -> tuple[Lanes, int]:
    """The log-likelihood at one multiplier of a route with birds, and the last record."""
    exponent = solve_tilt(counts, multiplier, work)
    if not all_finite(exponent):
        return exponent, 0
    value, last = forward(counts, work, keep)
    return exponent + value, last
