"""The order in which species are fitted, and the time left, from their guessed costs.

A guess ranks species well, but how time grows with it depends on the model: with a route effect,
rare species take nearly as long as common ones. So the order samples all costs early on, and a
species is expected to take about as long as finished ones of similar cost.
"""

import math
from collections.abc import Mapping

import numpy as np

_SAMPLE_EVERY = 3
_LAST_IN_ORDER = 10  # so that workers end together
_SCARCE = 0.1  # of the species
_GOLDEN = (math.sqrt(5) - 1) / 2  # steps of this size spread evenly, however few are taken
_KNOTS = np.linspace(0, 1, 11)  # in the ranking by cost
_REACH = 0.2  # of a finished species' say along that ranking
_FREAK = 2.0  # times the usual pace, beyond which a species says no more of the others


def work_order(costs: Mapping[str, float]) -> list[str]:
    """Those that need no fit; then the costliest, with every third taken from anywhere.

    The cheapest have the fewest counts, and now and then a posterior that takes very long. So they
    do not come last, where other workers would wait for them.
    """
    left = sorted(costs, key=lambda name: (-costs[name], name))
    order = [name for name in left if not costs[name]]
    del left[len(left) - len(order) :]
    scarce = [left.pop() for _ in range(int(_SCARCE * len(left)))]
    early = len(order) + len(left) // 3
    for turn in range(len(left) - _LAST_IN_ORDER):
        samples, between = divmod(turn + 2, _SAMPLE_EVERY)
        order.append(left.pop(0 if between else int(samples * _GOLDEN % 1 * len(left))))
    return order[:early] + scarce + order[early:] + left


class Forecast:
    def __init__(self, costs: Mapping[str, float]) -> None:
        names = sorted((name for name in costs if costs[name]), key=lambda name: costs[name])
        self._index = {name: index for index, name in enumerate(names)}
        self._rank = np.linspace(0, 1, len(names))
        self._costs = np.array([costs[name] for name in names], float)
        self._seconds = np.full(len(names), np.nan)
        self._left = np.ones(len(names), bool)

    def finish(self, name: str, seconds: float | None) -> None:
        """`seconds` is None if the species failed, and so says nothing of the others."""
        if name in self._index:
            self._left[self._index[name]] = False
            self._seconds[self._index[name]] = np.nan if seconds is None else seconds

    def seconds_left(self, running: Mapping[str, float], workers: int) -> float | None:
        """`running` holds the seconds so far of the species in flight. None if it is too soon."""
        seconds, timed = np.nan_to_num(self._seconds), ~np.isnan(self._seconds)
        if not timed.any() or not workers:
            return None
        spent = np.zeros(len(seconds))
        for name in running.keys() & self._index.keys():
            spent[self._index[name]] = running[name]
        scale = self._costs ** _power(self._costs[timed], seconds[timed])
        most = _FREAK * np.median(seconds[timed] / scale[timed]) * scale
        seconds, so_far = np.minimum(seconds, most), np.minimum(spent, most)
        weights = np.exp(-np.abs(_KNOTS[:, None] - self._rank) / _REACH)
        # The first to end are the quick ones, so time in flight counts too: as half a species.
        share = timed + (spent > 0) / 2
        pace = weights @ (seconds + so_far) / (weights @ (scale * share))
        pace = np.maximum(pace, weights @ seconds / (weights @ (scale * timed)))
        expected = np.interp(self._rank, _KNOTS, pace) * scale
        left = np.maximum(expected - spent, spent / 2)[self._left]  # the overdue are not yet done
        if len(left) <= workers:
            return float(left.max(initial=0))
        straggling = (1 - 1 / workers) * np.median(expected[self._left])  # while others are idle
        return float(max(left.sum() / workers + straggling, left.max()))


def _power(costs: np.ndarray, seconds: np.ndarray) -> float:
    """How time grows with cost: a slope on log scales, which little evidence leaves near 1/2."""
    x, y = np.log(costs), np.log(np.maximum(seconds, 1e-6))
    x = x - x.mean()
    return float(np.clip((x @ y + 0.5) / (x @ x + 1), 0, 1.5))
