"""Joint draws of a series' abundance and recruits, walking back along its forward pass."""

import numpy as np

from wingbeat.demography.dail_madsen.likelihood.bounded.forward import (
    first_chance,
    log_evidence,
    survey_of,
)
from wingbeat.demography.dail_madsen.likelihood.bounded.transitions import (
    Law,
    law_of,
    newcomers,
    predict,
    transition,
)
from wingbeat.demography.dail_madsen.likelihood.bounded.workspace import (
    ABUNDANCE,
    DEATH,
    HIGH,
    LOW,
    RECRUITS,
    SURVIVAL,
    Found,
    Scratch,
    Series,
    Steps,
)
from wingbeat.demography.dail_madsen.likelihood.exact.compilation import compiled
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import (
    WIDTH,
    Lanes,
    Row,
    exp,
    get,
    lane_of,
    put,
    row_of,
)
from wingbeat.demography.dail_madsen.likelihood.exact.variates import uniform

# No chance between two nodes exceeds the higher of theirs by this factor, unless the sd is under
# 0.42 strides. The passes keep it above one stride.
_HEADROOM = 2.0


@compiled
def _pick(weights: Row, lane: int, low: int, high: int, u: float) -> int:
    total = 0.0
    for index in range(low, high + 1):
        total += get(weights, index, lane)
    target, chosen = u * total, low
    for index in range(low, high + 1):
        chosen = index if get(weights, index, lane) > 0 else chosen
        target -= get(weights, index, lane)
        if target < 0:
            break
    return chosen


@compiled
def _draw_recruits(law: Law, before: int, after: int, lane: int, u: float, weights: Row) -> int:
    survival, death = get(law.terms, SURVIVAL, lane), get(law.terms, DEATH, lane)
    fewest, mean = max(after - before, 0), lane_of(newcomers(law, before), lane)
    if survival == 0 or death == 0 or mean == 0:
        return after if survival == 0 else fewest
    odds, low = mean * death / survival, fewest
    while low < after and odds * (after - low) > (low + 1) * (before - after + low + 1):
        low += 1
    high = low
    put(weights, low, lane, 1.0)
    while high < after and get(weights, high, lane) > 1e-17:
        ratio = odds * (after - high) / ((high + 1) * (before - after + high + 1))
        put(weights, high + 1, lane, get(weights, high, lane) * ratio)
        high += 1
    while low > fewest and get(weights, low, lane) > 1e-17:
        ratio = low * (before - after + low) / (odds * (after - low + 1))
        put(weights, low - 1, lane, get(weights, low, lane) * ratio)
        low -= 1
    return _pick(weights, lane, low, high, u)


@compiled
def _between_nodes(
    steps: Steps, series: Series, index: int, year: int, birds: int, work: Scratch
) -> Lanes:
    """The chance, given the counts so far, of a number of birds that the forward pass skipped."""
    route, memory, before = series.route[index], work.memory, max(year - 1, 0)
    if year:
        law, mass = law_of(steps, route, before, work), work.mass + before * work.states
        first, last = memory.window[before, LOW], memory.window[before, HIGH]
        prior = predict(law, memory.nodes[before], mass, first, last, birds)
    else:
        prior = first_chance(steps, series, index, birds, work)
    survey = survey_of(steps, series, route, year, work)
    return prior * exp(log_evidence(survey, birds, memory.log_factorial)) / work.scale[year]


@compiled
def _draw_birds(
    steps: Steps, series: Series, index: int, year: int, after: int, lane: int, work: Scratch
) -> int:
    """Given next year's birds, unless negative. Those between nodes are drawn by rejection."""
    memory, law = work.memory, law_of(steps, series.route[index], year, work)
    low, high, nodes = memory.window[year, LOW], memory.window[year, HIGH], memory.nodes[year]
    mass, stream = work.mass + year * work.states, series.streams[index : index + 1]
    weights = work.later  # of each node, and of the gap above it
    for place in range(low, high + 1):
        chance = get(mass, place, lane) / memory.node_weights[year, place]
        if after >= 0:
            chance *= lane_of(transition(law, nodes[place], after), lane)
        chance = chance if 0 < chance < np.inf else 0.0  # or the loop below might never end
        put(weights, 2 * place, lane, chance)
        if place > low:
            ceiling = _HEADROOM * max(chance, get(weights, 2 * place - 2, lane))
            put(weights, 2 * place - 1, lane, ceiling * (nodes[place] - nodes[place - 1] - 1))
    while True:
        place, in_gap = divmod(_pick(weights, lane, 2 * low, 2 * high, uniform(stream)), 2)
        if not in_gap:
            return nodes[place]
        gap = nodes[place + 1] - nodes[place] - 1
        birds = nodes[place] + 1 + int(gap * uniform(stream))
        chance = lane_of(_between_nodes(steps, series, index, year, birds, work), lane)
        if after >= 0:
            chance *= lane_of(transition(law, birds, after), lane)
        if uniform(stream) * get(weights, 2 * place + 1, lane) < gap * chance:
            return birds


@compiled
def draw_paths(steps: Steps, series: Series, index: int, work: Scratch, out: Found) -> None:
    route = series.route[index]
    stream: np.ndarray = series.streams[index : index + 1]
    for year in range(series.last[route], -1, -1):
        law, drawn = law_of(steps, route, year, work), row_of(out.yearly[index, year])
        for lane in range(WIDTH):
            after = -1
            if year < series.last[route]:
                after = int(out.yearly[index, year + 1, ABUNDANCE, lane])
            birds = _draw_birds(steps, series, index, year, after, lane, work)
            put(drawn, ABUNDANCE, lane, birds)
            if after >= 0:
                recruits = _draw_recruits(law, birds, after, lane, uniform(stream), work.future)
                put(drawn, RECRUITS, lane, recruits)
