"""The compiled entry point: each series' passes, repeated until its windows and nodes suffice."""

import math

import numpy as np

from wingbeat.demography.dail_madsen.likelihood.bounded.backward import smooth
from wingbeat.demography.dail_madsen.likelihood.bounded.forward import filter_year
from wingbeat.demography.dail_madsen.likelihood.bounded.paths import draw_paths
from wingbeat.demography.dail_madsen.likelihood.bounded.workspace import (
    DEEPEST,
    DRAW,
    NEEDS_ROOM,
    ROUGH,
    SCORES,
    SETTLED,
    TOO_NARROW,
    UNDERFLOWED,
    Found,
    Memory,
    Scratch,
    Series,
    Steps,
    open_scratch,
    out_of_effort,
)
from wingbeat.demography.dail_madsen.likelihood.exact.compilation import compiled, entry_point
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import (
    Lanes,
    any_less,
    if_less,
    largest,
    log,
    repeat,
    row_of,
)

_MAX_ATTEMPTS = 200


@compiled
def _deepen(needs: np.ndarray, year: int) -> bool:
    """Nothing kept so far can explain this year's count. False if nothing more can be kept."""
    deepened = False
    for earlier in range(year):
        for side in range(2):
            deepened |= needs[earlier, side] < DEEPEST
            needs[earlier, side] = min(3 * needs[earlier, side], DEEPEST)
    return deepened


@compiled
def _attempt(
    steps: Steps,
    series: Series,
    index: int,
    task: int,
    again: bool,
    alive: Lanes,
    work: Scratch,
    out: Found,
) -> Lanes:
    total = repeat(0.0)
    for year in range(series.last[series.route[index]] + 1):
        verdict = filter_year(steps, series, index, year, task == ROUGH, alive, work)
        if largest(verdict) == TOO_NARROW and not _deepen(series.needs[index], year):
            return verdict * NEEDS_ROOM
        if any_less(SETTLED, verdict) or out_of_effort(work):
            return verdict
        total += log(work.scale[year])
    row_of(out.log_likelihood)[index] = total
    return (
        verdict if task == ROUGH else smooth(steps, series, index, task == SCORES, again, work, out)
    )


@compiled
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for year in range(len(source)):
        for need in range(source.shape[1]):
            target[year, need] = source[year, need]


@entry_point
def run(
    steps: Steps, series: Series, chosen: np.ndarray, task: int, memory: Memory, out: Found
) -> None:
    """Fill `out` for the chosen series. The log-likelihood is minus infinity where it underflows.

    A lane that needs more room is given up, and is NaN from that series on. It all ends
    early, and with nothing of use, in the year that exceeds the operations allowed.
    """
    work, values = open_scratch(memory), row_of(out.log_likelihood)
    going = 1.0 + 0.0 * values[chosen[0]]
    for number in range(len(chosen)):
        index, alive = chosen[number], going
        _copy(series.needs[index], memory.needs)
        for attempt in range(2 * _MAX_ATTEMPTS):
            if not any_less(0.0, alive):
                break
            verdict = _attempt(steps, series, index, task, attempt > 0, alive, work, out)
            if out_of_effort(work):
                return
            verdict = if_less(0.0, alive, verdict, SETTLED)
            if not any_less(SETTLED, verdict):
                break
            if attempt >= _MAX_ATTEMPTS:
                verdict = if_less(SETTLED, verdict, NEEDS_ROOM, SETTLED)
            if any_less(TOO_NARROW, verdict):  # what those lanes needed, the others do not
                _copy(memory.needs, series.needs[index])
                going = if_less(UNDERFLOWED, verdict, math.nan, going)
                alive = if_less(TOO_NARROW, verdict, math.nan, alive)
        values[index] = if_less(0.0, alive, values[index], -math.inf * going)
        if task == ROUGH:
            _copy(memory.needs, series.needs[index])
        if task == DRAW and any_less(0.0, alive):
            draw_paths(steps, series, index, work, out)
