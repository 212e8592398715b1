"""Joint draws of a route's abundance and recruits: the birds seen, plus those never seen."""

from typing import Any, NamedTuple

import numpy as np

from wingbeat.demography.dail_madsen.likelihood.exact.compilation import compiled, inlined
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import (
    Lanes,
    Row,
    all_finite,
    any_less,
    gather,
    get,
    if_less,
    lane_of,
    largest,
    maximum,
    minimum,
    repeat,
)
from wingbeat.demography.dail_madsen.likelihood.exact.tilt import TINY
from wingbeat.demography.dail_madsen.likelihood.exact.variates import (
    binomial,
    poisson,
    uniform,
    uniforms,
)
from wingbeat.demography.dail_madsen.likelihood.exact.workspace import Workspace

_MOST_BIRDS = 2**31 - 1 - 10**8  # leaves room in an int32 for the birds that were seen


class Places(NamedTuple):
    """Where a batch's draws go. Only the lanes from `first` to before `stop` are kept."""

    abundance: np.ndarray  # (step, draw)
    recruits: np.ndarray
    draws: np.ndarray  # by lane
    first: int
    stop: int


@inlined
def _add(out: Places, step: int, abundance: Lanes, recruits: Lanes) -> None:
    for lane in range(out.first, out.stop):
        out.abundance[step, out.draws[lane]] += int(lane_of(abundance, lane))
        out.recruits[step, out.draws[lane]] += int(lane_of(recruits, lane))


@inlined
def _pick(target: Lanes, weights: Any, source: Any, birds: Lanes, sign: int) -> Lanes:
    """The j at which the running sum of weights[j] * source[birds + sign * j] passes `target`.

    Each lane has its own `birds`. What it reads outside the source's window is on the tape, and
    is masked.
    """
    (weight, low, high), (value, value_low, value_high) = weights, source
    chosen = maximum(value_low - birds if sign > 0 else birds - value_high, low)
    for j in range(low, high + 1):
        mass = weight[j] * gather(value + sign * j, birds)
        mass = if_less(birds, value_low - sign * j, 0.0, mass)
        mass = if_less(value_high - sign * j, birds, 0.0, mass)
        chosen = if_less(0.0, minimum(target, mass), j, chosen)
        target -= mass
        if not any_less(0.0, target):
            break
    return chosen


@compiled
def _draw_died(record: Any, before: Any, kept: Lanes, tape: Row, u: Lanes) -> Lanes:
    weights = (tape + record.died_weight, record.died_low, record.died_high)
    source = (tape + before.seen_chance, before.seen_low, before.seen_high)
    return _pick(u * gather(tape + record.kept_chance, kept), weights, source, kept, 1)


@compiled
def _draw_new(record: Any, seen: Lanes, tape: Row, u: Lanes) -> Lanes:
    weights = (tape + record.new_weight, record.new_low, record.new_high)
    source = (tape + record.kept_chance, record.kept_low, record.kept_high)
    total = gather(tape + record.seen_chance, seen) / gather(tape + record.count_weight, seen)
    return _pick(u * total, weights, source, seen, -1)


@compiled
def draw_seen(last: int, work: Workspace, state: np.ndarray, out: Places) -> Lanes:
    """Add the birds that were ever seen. Gives how many of them the multiplier applies to."""
    # `waiting` birds are alive now and first seen later.
    seen, waiting, multiplied = repeat(0.0), repeat(0.0), repeat(0.0)
    for index in range(last, 0, -1):
        record, before = work.records[index], work.records[index - 1]
        died = _draw_died(record, before, seen, work.tape, uniforms(state))
        for step in range(record.step - 1, max(before.step, 0) - 1, -1):
            if step == before.step:
                seen += died
                new = _draw_new(before, seen, work.tape, uniforms(state))
                seen -= new
                waiting += new
            else:
                deaths = binomial(state, died, work.dying[step] / maximum(work.dead[step], TINY))
                died -= deaths
                seen += deaths
            share = work.tilted.enter[step] / maximum(work.unseen[step], TINY)
            entrants = binomial(state, waiting, share)
            _add(out, step, seen + waiting, entrants)
            waiting -= entrants
            if step < work.method.multiplied:
                multiplied += entrants
    return multiplied


@inlined
def _follow_one(work: Workspace, lane: int, state: np.ndarray, out: Places) -> None:
    """Add a bird that is never seen, from its arrival to its death."""
    steps, draw = len(out.abundance), out.draws[lane]
    target, step = uniform(state) * get(work.entered, steps - 1, lane), steps - 1
    while step > 0 and get(work.entered, step - 1, lane) > target:
        step -= 1
    out.recruits[step, draw] += 1
    luck, alive = uniform(state), 1.0
    while luck < alive and step < steps:
        out.abundance[step, draw] += 1
        alive *= get(work.tilted.survive, step, lane)
        step += 1


@compiled
def draw_unseen(work: Workspace, state: np.ndarray, out: Places) -> bool:
    """After tilting to all-zero counts: add the birds never seen. False if too many to store."""
    tilted, steps, expected = work.tilted, len(out.abundance), repeat(0.0)
    for step in range(steps):
        work.entered[step] = expected = expected + tilted.enter[step]
    if not all_finite(expected):
        return False
    if largest(expected) < steps / 3:  # so few that following each is quicker
        birds = poisson(state, expected)
        for lane in range(out.first, out.stop):
            for _ in range(int(lane_of(birds, lane))):
                _follow_one(work, lane, state, out)
        return True
    birds = repeat(0.0)
    for step in range(steps):
        entrants = poisson(state, minimum(tilted.enter[step], 1e15))
        birds += entrants
        if any_less(_MOST_BIRDS, birds):
            return False
        _add(out, step, birds, entrants)
        birds = binomial(state, birds, tilted.survive[step])
    return True
