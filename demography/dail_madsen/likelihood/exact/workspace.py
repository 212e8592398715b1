"""The kernel's inputs and its scratch memory."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from wingbeat.demography.dail_madsen.likelihood.exact.compilation import compiled
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import Lanes, Row, empty_rows, row_of

ENTRY, SURVIVAL, DETECTION = 0, 1, 2
FIXED, GAMMA, ALL_OR_NONE = 0, 1, 2  # the laws of a route's multiplier
MAX_NODES = 400  # of the integral over it
MOST_PASSES = 7  # where that is interpolated
_MAX_TAPE = 2**23  # 512 MB, of which only what a route needs is ever touched
_STEP_ROWS = 21

# What the forward pass keeps of one non-zero count: four inclusive windows, and where the
# vectors over them lie on the tape (as the place of their element 0).
_WINDOWS = ["died", "kept", "new", "seen"]
_VECTORS = ["died_weight", "kept_chance", "new_weight", "count_weight", "seen_chance"]
RECORD = np.dtype(
    [(f"{window}_{end}", np.int64) for window in _WINDOWS for end in ("low", "high")]
    + [(name, np.int64) for name in ["step", *_VECTORS]]
)


class Links(NamedTuple):
    """All linear predictors, as the rows of one sparse matrix."""

    row: np.ndarray  # (route, process, step): which row gives this rate
    start: np.ndarray  # where each row's entries begin
    term: np.ndarray
    value: np.ndarray
    offset: np.ndarray  # by row; an infinite one fixes a rate at 0 or 1
    factors: np.ndarray  # (row, group): their places in the table of `Factors`
    replacing: bool  # whether recruits make up for the expected loss of initial abundance


class Method(NamedTuple):
    """What is summed over, and how closely."""

    law: int  # of the multiplier
    multiplied: int  # it scales the entrants of so many steps: the first, or all
    spread: float  # the half-width of every window, in standard deviations
    rough: bool  # whether Laplace's method stands in for the integral over a Gamma multiplier


class Mixing(NamedTuple):
    """The multiplier's distribution."""

    shape: Lanes  # of the Gamma, or the odds of 0 against 1
    log_constant: Lanes  # of the Gamma density, less `shape`; or the log chance of 1
    log_constant_slope: Lanes  # its derivative in the Gamma's shape, or in the log odds


class Memory(NamedTuple):
    """The arrays behind a Workspace."""

    rows: np.ndarray
    tape: np.ndarray
    records: np.ndarray
    log_factorial: np.ndarray
    reciprocal: np.ndarray


class Rates(NamedTuple):
    """A route's rates by step. Complements are kept, since 1 - x loses them near x = 1."""

    enter: Row
    survive: Row  # from this step to the next; 0 at the last
    die: Row
    detect: Row
    miss: Row


class Scores(NamedTuple):
    """Derivatives of a route's log-likelihood by step, on the link scale."""

    enter: Row
    survive: Row
    detect: Row


class Workspace(NamedTuple):
    rates: Rates
    tilted: Rates
    scores: Scores
    tilt: Row
    newton: Row
    gain: Row
    unseen: Row  # the mean number of living birds not yet seen, before each count
    dying: Row  # the chance that a bird alive at the last non-zero count dies after this step
    dead: Row  # ... or after an earlier one
    entered: Row
    precision: Row  # of each count, given those before it
    nodes: Row
    node_weights: Row
    bends: Row  # the interpolating polynomial's coefficients
    moments: Row
    pass_scores: Row
    coefficients: Row
    gradient: Row
    tape: Row
    tape_length: int
    records: np.ndarray
    log_factorial: np.ndarray
    reciprocal: np.ndarray
    method: Method


def allocate(counts: np.ndarray, terms: int, spread: float) -> Memory:
    """Scratch memory for any route of `counts` (route, step)."""
    steps, birds = counts.shape[1], int(counts.sum(axis=1).max(initial=0))
    window = 2 * spread * np.sqrt(birds) + spread**2 / 3 + 8
    numbers = np.arange(birds + 2.0)
    return Memory(
        rows=empty_rows(
            _STEP_ROWS * steps + 2 * MAX_NODES + MOST_PASSES * (3 * steps + 3) + 2 * terms
        ),
        tape=empty_rows(min(int(16 * (steps + 4) * window), _MAX_TAPE)),
        records=np.zeros(steps + 2, RECORD),
        log_factorial=gammaln(numbers + 1),
        reciprocal=1 / np.maximum(numbers, 1),
    )


@compiled
def _rates(row: Row, steps: int) -> Rates:
    return Rates(row, row + steps, row + 2 * steps, row + 3 * steps, row + 4 * steps)


@compiled
def open_workspace(memory: Memory, method: Method, steps: int, terms: int) -> Workspace:
    row = row_of(memory.rows)
    nodes = row + _STEP_ROWS * steps
    bends = nodes + 2 * MAX_NODES
    coefficients = bends + MOST_PASSES * (3 * steps + 3)
    return Workspace(
        _rates(row, steps),
        _rates(row + 5 * steps, steps),
        Scores(row + 10 * steps, row + 11 * steps, row + 12 * steps),
        row + 13 * steps,
        row + 14 * steps,
        row + 15 * steps,
        row + 16 * steps,
        row + 17 * steps,
        row + 18 * steps,
        row + 19 * steps,
        row + 20 * steps,
        nodes,
        nodes + MAX_NODES,
        bends,
        bends + MOST_PASSES,
        bends + 2 * MOST_PASSES,
        coefficients,
        coefficients + terms,
        row_of(memory.tape),
        len(memory.tape),
        memory.records,
        memory.log_factorial,
        memory.reciprocal,
        method,
    )
