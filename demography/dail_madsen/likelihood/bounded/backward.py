"""The backward pass, which gives scores, and judges the forward pass's windows and strides.

If later counts make a window's edge matter, or leave a distribution too narrow for its strides,
the year's `needs` grow and the series is done `again`. Otherwise they shrink for the next pass.
"""

import math

from wingbeat.demography.dail_madsen.likelihood.bounded.nodes import LONGEST_STRIDE, VARIANCES
from wingbeat.demography.dail_madsen.likelihood.bounded.transitions import (
    Law,
    foresee,
    law_of,
    newcomers,
    parents,
    transition,
)
from wingbeat.demography.dail_madsen.likelihood.bounded.workspace import (
    ABUNDANCE,
    ARRIVALS,
    BRAKING,
    DEEPEST,
    FECUNDITY,
    HIGH,
    LEVEL,
    LOW,
    NEEDS_ROOM,
    RECRUITS,
    SETTLED,
    TOO_NARROW,
    UNDERFLOWED,
    Found,
    Scratch,
    Series,
    Steps,
    out_of_effort,
)
from wingbeat.demography.dail_madsen.likelihood.exact.compilation import compiled, inlined
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import (
    Lanes,
    Row,
    any_less,
    if_less,
    largest,
    maximum,
    minimum,
    repeat,
    row_of,
)
from wingbeat.demography.dail_madsen.likelihood.exact.route import largest_count

_NOTHING = 1e-4  # of what an edge may have


@inlined
def _most(x: Lanes) -> float:
    """Of the lanes that are positive."""
    return largest(if_less(0.0, x, x, 0.0))


@compiled
def _look_back(law: Law, year: int, first: int, last: int, work: Scratch) -> Lanes:
    """Set `future` from `later`. Gives the mean square of next year's mean, given this year."""
    memory, mass, square = work.memory, work.mass + year * work.states, repeat(0.0)
    low, high, targets = memory.window[year, LOW], memory.window[year, HIGH], memory.nodes[year + 1]
    for place in range(low, high + 1):
        total, moment = foresee(law, memory.nodes[year, place], targets, work.later, first, last)
        work.future[place] = total
        square += mass[place] * moment * (moment / maximum(total, 1e-300))
    memory.operations[0] += (high - low + 1) * (last - first + 15)
    return square


@compiled
def _score_step(law: Law, year: int, first: int, last: int, work: Scratch, out: Row) -> None:
    """The derivative by the mean of newcomers is what one more of them would change."""
    memory, mass = work.memory, work.mass + year * work.states
    low, high, targets = memory.window[year, LOW], memory.window[year, HIGH], memory.nodes[year + 1]
    for term in range(RECRUITS, ARRIVALS + 1):
        out[term] = repeat(0.0)
    for place in range(low, high + 1):
        birds, one_more = memory.nodes[year, place], repeat(0.0)
        for target in range(first + (targets[first] == 0), last + 1):
            one_more += transition(law, birds, targets[target] - 1) * work.later[2 * target]
        out[RECRUITS] += mass[place] * one_more * newcomers(law, birds)
        slope = mass[place] * (one_more - work.future[place])
        out[ARRIVALS] += slope
        slope *= parents(law, birds)
        out[FECUNDITY] += slope
        out[BRAKING] -= slope * law.terms[FECUNDITY] * law.crowding[birds]
    memory.operations[0] += (high - low + 1) * (last - first + 20)


@compiled
def _judge_edges(
    steps: Steps, series: Series, index: int, year: int, again: bool, work: Scratch
) -> Lanes:
    """Set the year's depths to what its posterior needs."""
    memory, route, mass = work.memory, series.route[index], work.mass + year * work.states
    low, high, nodes = memory.window[year, LOW], memory.window[year, HIGH], memory.nodes[year]
    peak, lowest, highest = repeat(0.0), repeat(-1.0), repeat(-1.0)  # chances that matter
    for place in range(low, high + 1):
        chance = mass[place] * (1 / memory.node_weights[year, place])
        peak, highest = (
            maximum(chance, peak),
            if_less(series.edge, chance * work.future[place], chance, highest),
        )
        lowest = if_less(lowest, 0.0, highest, lowest)
    depth, verdict = series.needs[index, year], if_less(highest * peak, 0.0, UNDERFLOWED, SETTLED)
    for side in range(2):
        edge, needed = high if side else low, math.log(_most(peak / (highest if side else lowest)))
        posterior = mass[edge] * work.future[edge] / memory.node_weights[year, edge]
        narrow = if_less(series.edge, posterior, 1.0, 0.0)
        if side == LOW and nodes[edge] == largest_count(series.counts[route, year]):
            narrow = repeat(0.0)
        if side == HIGH and nodes[edge] > work.states - 1 - LONGEST_STRIDE:
            verdict = maximum(verdict, narrow * NEEDS_ROOM)
        if side == HIGH and year < series.last[route]:
            surprise = row_of(steps.humped)[0] * math.exp(16) / work.scale[year + 1]
            needed = max(needed, math.log(_most(surprise)))
            narrow = if_less(math.exp(depth[side]), surprise, 1.0, narrow)
        verdict = maximum(verdict, narrow * (TOO_NARROW if depth[side] < DEEPEST else UNDERFLOWED))
        needed = max(needed, 1.4 * depth[side]) if any_less(0.0, narrow) else needed
        depth[side] = max(
            min(1.12 * needed + 2, DEEPEST),
            series.shallowest,
            (1.0 if again else 0.85) * depth[side],
        )
    return verdict


@compiled
def _judge_strides(
    series: Series, index: int, year: int, again: bool, variance: Lanes, mean: Lanes
) -> float:
    """Set the year's level of nodes. Strides that are too long show as a small variance too."""
    missed = mean - largest_count(series.counts[series.route[index], year])
    ratio = 1 / max(_most((missed + 1e-6) / (maximum(variance, 0.0) + 1e-6)), 1.0)
    before = level = int(series.needs[index, year, LEVEL])
    while ratio < VARIANCES[level]:
        level += 1
    if level and not again and ratio > 1.05 * VARIANCES[level - 1]:
        level -= 1
    series.needs[index, year, LEVEL] = level
    return TOO_NARROW if level > before else SETTLED


@compiled
def smooth(
    steps: Steps, series: Series, index: int, scored: bool, again: bool, work: Scratch, out: Found
) -> Lanes:
    """Set the posterior means, and the scores if asked. Gives verdicts."""
    memory, route, future = work.memory, series.route[index], work.future
    verdict, mean, square, first, last = repeat(SETTLED), repeat(0.0), repeat(0.0), 0, 0
    highest = row_of(out.highest)[0]
    for year in range(series.last[route], -1, -1):
        if out_of_effort(work):
            return verdict
        low, high, nodes = memory.window[year, LOW], memory.window[year, HIGH], memory.nodes[year]
        mass, evidence = work.mass + year * work.states, work.evidence + year * work.states
        if year == series.last[route]:
            for place in range(low, high + 1):
                future[place] = repeat(1.0)
        else:
            law = law_of(steps, route, year, work)
            variance = square - _look_back(law, year, first, last, work)
            if scored:
                _score_step(law, year, first, last, work, row_of(out.yearly[index, year]))
            if series.checked:
                verdict = maximum(
                    verdict, _judge_strides(series, index, year + 1, again, variance, mean)
                )
        if series.checked:
            verdict = maximum(verdict, _judge_edges(steps, series, index, year, again, work))

        first, last, mean, square = high, low, repeat(0.0), repeat(0.0)
        inverse = 1.0 / work.scale[year]
        for place in range(low, high + 1):
            posterior, weight = mass[place] * future[place], memory.node_weights[year, place]
            mean += nodes[place] * posterior
            square += nodes[place] ** 2 * posterior
            highest = if_less(series.edge, posterior, maximum(highest, nodes[place]), highest)
            nothing = _NOTHING * series.edge * weight
            later = weight * evidence[place] * inverse * future[place]
            work.later[2 * place] = later = if_less(posterior, nothing, 0.0, later)
            work.later[2 * place + 1] = later * nodes[place]
            if any_less(nothing, posterior):
                first, last = min(first, place), place
        row_of(out.yearly[index, year])[ABUNDANCE] = mean
    if series.checked:
        verdict = maximum(
            verdict, _judge_strides(series, index, 0, again, square - mean * mean, mean)
        )
    score = repeat(0.0)
    for place in range(first, last + 1):
        score += work.mass[place] * future[place] * row_of(steps.rising[1])[memory.nodes[0, place]]
    row_of(out.dispersion)[index] = score
    if not any_less(SETTLED, verdict):
        row_of(out.highest)[0] = minimum(highest, work.states)
    return verdict
