"""The chance of next year's birds, given this year's. Routes with one law share a table of them."""

from typing import NamedTuple

import numpy as np

from wingbeat.demography.dail_madsen.likelihood.bounded.workspace import (
    ARRIVALS,
    BRAKING,
    DEATH,
    FECUNDITY,
    LOG_DEATH,
    LOG_SURVIVAL,
    SURVIVAL,
    TABLE_ROWS,
    Scratch,
    Steps,
)
from wingbeat.demography.dail_madsen.likelihood.exact.compilation import compiled, inlined
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import (
    Lanes,
    Row,
    any_less,
    exp,
    if_less,
    largest,
    log,
    maximum,
    minimum,
    repeat,
    row_of,
    sqrt,
)

LOG_ZERO = -1e4  # stands for minus infinity, so that it can be multiplied by 0
_NEWCOMERS = -1  # the row of the table that holds their mean
_MAX_MEAN = 1e15
_MISS = 10  # operations; wide windows outgrow the table, and then every term is worked out anew
# The table wraps around. These keep the entries that are in use together mostly apart.
_ROW_LENGTH, _LAW_SPACING = 1021, 648_055


class Law(NamedTuple):
    """One step of one route, and its part of the table."""

    terms: Row
    key: int
    place: int
    table: Row
    keys: np.ndarray
    crowding: np.ndarray
    log_factorial: np.ndarray
    operations: np.ndarray


@inlined
def law_of(steps: Steps, route: int, year: int, work: Scratch) -> Law:
    (routes, years, terms, _), memory = steps.laws.shape, work.memory
    index = min(route, routes - 1) * years + min(year, years - 1)
    return Law(
        row_of(steps.laws) + index * terms,
        (steps.serial + index) * (work.states + 1) + 2,
        index * _LAW_SPACING,
        work.table,
        memory.keys,
        memory.crowding,
        memory.log_factorial,
        memory.operations,
    )


@inlined
def _slot(law: Law, before: int, after: int) -> np.uint64:
    return np.uint64(((law.place + after * _ROW_LENGTH) & (TABLE_ROWS - 1)) + before)


@inlined
def parents(law: Law, birds: int) -> Lanes:
    """The birds, less what crowding takes from their breeding."""
    return birds * exp(-law.crowding[birds] * law.terms[BRAKING])


@inlined
def newcomers(law: Law, birds: int) -> Lanes:
    slot = _slot(law, birds, _NEWCOMERS)
    if law.keys[slot] != law.key + _NEWCOMERS:
        mean = law.terms[FECUNDITY] * parents(law, birds) + law.terms[ARRIVALS]
        law.table[slot], law.keys[slot] = minimum(mean, _MAX_MEAN), law.key + _NEWCOMERS
    return law.table[slot]


@inlined
def _poisson(law: Law, new: int, mean: Lanes, log_mean: Lanes) -> Lanes:
    return exp(new * log_mean - mean - law.log_factorial[new])


@compiled
def _with_survivors(law: Law, before: int, after: int, mean: Lanes, log_mean: Lanes) -> Lanes:
    """The sum over the number that survive, outwards from the highest of the lanes' likeliest.

    The chances of its survivors and of its newcomers are kept too, in the table's upper half.
    """
    keys, table, log_factorial = law.keys, law.table, law.log_factorial
    key, states = law.key + before, len(log_factorial)
    kept_slot = np.uint64(TABLE_ROWS + states + ((2 * before * _ROW_LENGTH) & (TABLE_ROWS - 1)))
    new_slot = kept_slot + np.uint64(_ROW_LENGTH)
    against = minimum(mean * law.terms[DEATH] / law.terms[SURVIVAL], 1e100)  # each more survivor
    linear, product = before + after + against, before * after - against
    likeliest = 2.0 * product / (linear + sqrt(linear * linear - 4.0 * product))
    most, total = min(before, after), repeat(0.0)
    middle = min(int(largest(if_less(0.0, likeliest, likeliest + 0.5, 0.0))), most)
    for side in range(2):
        kept = middle
        for kept in range(middle + side, most + 1 if side else -1, 2 * side - 1):
            slot = kept_slot + np.uint64(kept)
            if keys[slot] != key:
                ways = log_factorial[before] - log_factorial[kept] - log_factorial[before - kept]
                logs = kept * law.terms[LOG_SURVIVAL] + (before - kept) * law.terms[LOG_DEATH]
                table[slot], keys[slot] = exp(ways + logs), key
                law.operations[0] += _MISS
            term, slot = table[slot], new_slot + np.uint64(after - kept)
            if keys[slot] != -key:
                table[slot], keys[slot] = _poisson(law, after - kept, mean, log_mean), -key
                law.operations[0] += _MISS
            term *= table[slot]
            total += term
            if not any_less(1e-11 * total, term) and (side or not any_less(likeliest, kept)):
                break
        law.operations[0] += 3 * abs(kept - middle)
    return total


@compiled
def _work_out(law: Law, before: int, after: int) -> Lanes:
    mean = newcomers(law, before)
    log_mean = maximum(log(mean), LOG_ZERO)
    law.operations[0] += 20
    if any_less(0.0, law.terms[SURVIVAL]):
        return _with_survivors(law, before, after, mean, log_mean)
    return _poisson(law, after, mean, log_mean)


@inlined
def transition(law: Law, before: int, after: int) -> Lanes:
    slot = _slot(law, before, after)
    if law.keys[slot] != law.key + after:
        law.table[slot] = _work_out(law, before, after)
        law.keys[slot] = law.key + after
    return law.table[slot]


# The two sums below first trust the table, which keeps their loops short, and are redone if any
# entry was not what they took it for.


@inlined
def predict(law: Law, nodes: np.ndarray, mass: Row, low: int, high: int, birds: int) -> Lanes:
    """The chance of so many birds next year, from this year's nodes."""
    row, key, one = _slot(law, 0, birds), law.key + birds, np.uint64(1)
    even, odd, stale = repeat(0.0), repeat(0.0), 0
    for pair in range(np.uint64((high - low + 1) // 2)):
        place = np.uint64(low) + pair + pair
        first, second = row + np.uint64(nodes[place]), row + np.uint64(nodes[place + one])
        stale |= (law.keys[first] ^ key) | (law.keys[second] ^ key)
        even += mass[place] * law.table[first]
        odd += mass[place + one] * law.table[second]
    if stale:  # in the same order, so that no digit depends on what the table held
        even, odd = repeat(0.0), repeat(0.0)
        for node in range(low, high, 2):
            even += mass[node] * transition(law, nodes[node], birds)
            odd += mass[node + 1] * transition(law, nodes[node + 1], birds)
    if (high - low) % 2 == 0:
        even += mass[high] * transition(law, nodes[high], birds)
    return even + odd


@inlined
def foresee(
    law: Law, birds: int, nodes: np.ndarray, later: Row, low: int, high: int
) -> tuple[Lanes, Lanes]:
    """Given these birds, the means over next year's nodes of two rows that `later` interleaves."""
    total, moment, stale = repeat(0.0), repeat(0.0), 0
    for place in range(np.uint64(low), np.uint64(high + 1)):
        slot = _slot(law, birds, nodes[place])
        stale |= law.keys[slot] ^ (law.key + nodes[place])
        total += law.table[slot] * later[place + place]
        moment += law.table[slot] * (later + 1)[place + place]
    if stale:
        total, moment = repeat(0.0), repeat(0.0)
        for place in range(low, high + 1):
            chance = transition(law, birds, nodes[place])
            total, moment = (
                total + chance * later[2 * place],
                moment + chance * later[2 * place + 1],
            )
    return total, moment
