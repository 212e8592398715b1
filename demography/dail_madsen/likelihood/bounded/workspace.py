"""What the compiled passes take and give, and their scratch memory. Last axes are lanes."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from wingbeat.demography.dail_madsen.likelihood.exact.compilation import compiled
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import Row, empty_rows, row_of

ROUGH, VALUE, SCORES, DRAW = range(4)  # the tasks
SETTLED, TOO_NARROW, UNDERFLOWED, NEEDS_ROOM = 0.0, 1.0, 2.0, 3.0  # the verdicts on a lane
DEEPEST = 660.0
LOW, HIGH, LEVEL = range(3)
SURVIVAL, DEATH, FECUNDITY, BRAKING, ARRIVALS, LOG_SURVIVAL, LOG_DEATH = range(7)  # a step's terms
ABUNDANCE, RECRUITS = range(2)  # then the scores of FECUNDITY, BRAKING and ARRIVALS
TABLE_ROWS = 2**20  # 64 MB for transitions, and as much for their parts; touched only as needed


class Steps(NamedTuple):
    """The laws. A route or year axis has length 1 if nothing varies on it."""

    start: np.ndarray  # (route, 3): the mean, and the slope and intercept of its log chances
    rising: np.ndarray  # (2, birds): what a negative binomial adds to those, and its score
    laws: np.ndarray  # (route, year, term)
    logit_detection: np.ndarray  # (route, year, visit), in full
    humped: np.ndarray  # 1 where a boom can explain a bust
    serial: int  # of the first law; those of earlier passes have lower ones


class Series(NamedTuple):
    """Each surveyed route is one. Under zero inflation it may be a second, which starts empty."""

    counts: np.ndarray  # (route, year, visit), negative where unsurveyed
    last: np.ndarray  # (route,): the last surveyed year
    route: np.ndarray
    empty: np.ndarray
    needs: np.ndarray  # (series, year, 3): the depth of each side, and the nodes' level; updated
    streams: np.ndarray  # of random numbers
    weights: np.ndarray  # `node_weights`
    edge: float  # this and the next are the `Accuracy`'s
    shallowest: float
    checked: bool  # False if the model itself ends at the bound


class Found(NamedTuple):
    log_likelihood: np.ndarray  # (series,)
    highest: np.ndarray  # the most birds in any posterior
    yearly: np.ndarray  # (series, year, 5): posterior means and scores, or else a draw
    dispersion: np.ndarray  # (series,): the posterior mean of the score in `rising`


class Memory(NamedTuple):
    """The arrays behind a Scratch."""

    rows: np.ndarray
    table: np.ndarray
    keys: np.ndarray  # of what the table holds
    log_factorial: np.ndarray
    crowding: np.ndarray  # by birds
    nodes: np.ndarray  # (year, place): birds
    node_weights: np.ndarray
    window: np.ndarray  # (year, side): places, inclusive
    needs: np.ndarray  # a series' own, before its pass
    operations: np.ndarray  # those done, and those allowed


class Scratch(NamedTuple):
    memory: Memory
    states: int
    table: Row
    mass: Row  # (year, place): a node's weighted chance, given the counts so far
    evidence: Row  # (year, place): the chance of the year's counts
    scale: Row  # (year,)
    future: Row  # (place,): the chance of the later counts; scaled
    later: Row  # (place, 2): that of next year, with its weight and counts; and times its birds


def allocate(years: int, crowding: np.ndarray) -> Memory:
    states = len(crowding)
    return Memory(
        empty_rows((2 * years + 3) * states + years),
        empty_rows(2 * (TABLE_ROWS + 2 * states) + 1024),
        np.zeros(2 * (TABLE_ROWS + 2 * states) + 1024, np.int64),
        gammaln(np.arange(states) + 1.0),
        crowding,
        np.empty((years, states), np.int64),
        np.empty((years, states)),
        np.empty((years, 2), np.int64),
        np.empty((years, 3)),
        np.zeros(2, np.int64),
    )


@compiled
def open_scratch(memory: Memory) -> Scratch:
    (years, states), row = memory.nodes.shape, row_of(memory.rows)
    scale = row + 2 * years * states
    table, future = row_of(memory.table), scale + years
    return Scratch(memory, states, table, row, row + years * states, scale, future, future + states)


@compiled
def out_of_effort(work: Scratch) -> bool:
    """Asked every year: at far coefficients, one pass over one route can take minutes."""
    return work.memory.operations[0] > work.memory.operations[1]
