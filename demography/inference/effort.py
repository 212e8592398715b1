"""A limit on computing that is the same on every machine, so that results are too."""

import math
from collections.abc import Iterator
from contextlib import contextmanager


class OutOfEffort(ArithmeticError):
    pass


class Effort:
    """Work in nominal core-seconds, which are counted from operations and never timed."""

    def __init__(self) -> None:
        self.spent, self._limit = 0.0, math.inf
        self.allowance = math.inf  # of the work in hand, as it was given

    @property
    def left(self) -> float:
        return self._limit - self.spent

    def spend(self, seconds: float) -> None:
        self.spent += seconds
        if self.spent > self._limit:
            raise OutOfEffort

    @contextmanager
    def limited(self, seconds: float) -> Iterator[None]:
        before = self._limit, self.allowance
        self._limit, self.allowance = min(self._limit, self.spent + seconds), seconds
        try:
            yield
        finally:
            self._limit, self.allowance = before
