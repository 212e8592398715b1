"""Draws of abundance and of new counts, a route at a time, from the draws of the field."""

import math
from dataclasses import dataclass, replace

import numpy as np

from wingbeat.demography.inference.threads import one_thread
from wingbeat.demography.trajectory.counts import SpeciesCounts
from wingbeat.demography.trajectory.matrices import diagonals, root, whiten
from wingbeat.demography.trajectory.sites import Sites

_LARGEST_LOG = 30.0  # of an expected count, which keeps the wildest extrapolation finite
_LARGEST_RATE = 2e9  # so that counts fit in 32 bits
_DRAWS_TO_SCALE = 100
_KEPT_VALUES = 2**25  # draws of abundance that are kept, rather than made twice


@dataclass(frozen=True)
class Posterior:
    """Draws come in sets that share their variances: draw d is number d // sets of set d % sets.

    Routes where the species was never counted above zero have no birds.
    """

    data: SpeciesCounts
    field: np.ndarray  # (stratum, set, year + effect, draw of the set), float32
    variances: np.ndarray  # (set, 4): of level, drift, observer and noise
    sites: Sites
    draws: int
    seed: int
    scale: float = 1.0
    kept: np.ndarray | None = None  # the unscaled draws (species' route, year, draw)

    def abundance(self, routes: slice = slice(None)) -> np.ndarray:
        """The count that a typical observer would expect, as float32 (route, year, draw)."""
        asked = np.arange(self.data.design.shape[0])[routes]
        _, rows, seen = np.intersect1d(asked, self.data.routes, return_indices=True)
        abundance = np.zeros((len(asked), self.data.design.shape[1], self.draws), np.float32)
        with one_thread():
            for row, route in zip(rows, seen, strict=True):
                unscaled = self._unscaled(route) if self.kept is None else self.kept[route]
                np.multiply(self.scale, unscaled, out=abundance[row])
        return abundance

    def predicted_counts(self) -> np.ndarray:
        """New counts by each cell's observer in its conditions: (route, year, visit, draw)."""
        counts = np.zeros((*self.data.design.shape, self.draws), np.int32)
        with one_thread():
            for route, row in enumerate(self.data.routes):
                rate = np.minimum(np.exp(self.log_rates(route)), _LARGEST_RATE)
                counts[row] = self._stream(route, 2).poisson(rate).reshape(counts.shape[1:])
        return counts

    def scaled(self) -> "Posterior":
        """With the constant that makes expected and real counts add up alike over the surveys."""
        data, routes = self.data, range(len(self.data.routes))
        shape, kept, source = (len(routes), data.design.shape[1], self.draws), None, self
        if math.prod(shape) <= _KEPT_VALUES:
            kept = np.empty(shape, np.float32)
        else:  # a sum over so many counts hardly varies between draws
            sets, field = self.field.shape[1], self.field[..., :_DRAWS_TO_SCALE]
            source = replace(self, field=field, draws=sets * field.shape[3])
        expected = 0.0
        for route in routes:
            unscaled = source._unscaled(route)
            expected += unscaled.mean(axis=1, dtype=float)[data.year[self._span(route)]].sum()
            if kept is not None:
                kept[route] = unscaled
        return replace(self, scale=float(data.counts.sum() / expected), kept=kept)

    def log_rates(self, route: int) -> np.ndarray:
        """Of new counts (cell, draw) on the species' `route`th route, with new noise."""
        data, span, rng = self.data, self._span(route), self._stream(route, 1)
        _, years, visits = data.design.shape
        matrix, offset = data.design.conditions(data.routes[route])
        effects = matrix @ self.field[data.stratum[route], :, years:]
        rates = np.repeat(self._signal(route), visits, axis=1) + effects + offset[:, None]

        # Given the signal, each observer's effect is a weighted mean of their residuals.
        observer, noise = self.variances[:, 2:].T[..., None, None]
        who = np.unique(data.design.observers(data.routes[route]), return_inverse=True)[1]
        ran = who[data.cell[span]] == np.arange(who.max() + 1)[:, None]
        weights = ran / (noise + 1 / self.sites.precision[span])
        residuals = self.sites.value[span, None] - rates[:, data.cell[span]]
        variance = observer / (1 + observer * weights.sum(axis=2, keepdims=True))
        skill = variance * (weights @ residuals)
        skill += np.sqrt(variance) * rng.standard_normal(skill.shape)
        rates += skill[:, who] + np.sqrt(noise) * rng.standard_normal(rates.shape)
        return np.minimum(self.in_order(rates), _LARGEST_LOG)

    def in_order(self, values: np.ndarray) -> np.ndarray:
        """From (set, row, draw of the set) to (row, draw)."""
        sets, rows, each = values.shape
        return values.transpose(1, 2, 0).reshape(rows, sets * each)[:, : self.draws]

    def _unscaled(self, route: int) -> np.ndarray:
        signal = self.in_order(self._signal(route))
        return np.exp(np.clip(signal, -_LARGEST_LOG, _LARGEST_LOG))

    def _signal(self, route: int) -> np.ndarray:
        """Field + level + drift, as (set, year, draw of the set)."""
        data, span = self.data, self._span(route)
        cell, year, years = data.cell[span], data.year[span], data.design.shape[1]
        level, drift, observer, noise = self.variances.T[..., None, None]
        who = data.design.observers(data.routes[route])[cell]
        prior = level + drift * data.kernels["drift"]
        across = prior[:, :, year]
        covariance = across[:, year] + observer * (who[:, None] == who)
        diagonals(covariance)[:] += noise[:, 0] + 1 / self.sites.precision[span]
        white = whiten(covariance)
        half = white @ across.mT
        gain = half.mT @ white

        # The route's own terms take up part of what the field and the effects leave unexplained.
        matrix, offset = data.design.conditions(data.routes[route])
        reads = np.column_stack([np.eye(years)[year], matrix[cell]])
        passed = (np.eye(years, reads.shape[1]) - gain @ reads).astype(np.float32)
        signal = passed @ self.field[data.stratum[route]]
        signal += (gain @ (self.sites.value[span] - offset[cell])).astype(np.float32)[..., None]
        shocks = self._stream(route, 0).standard_normal(signal.shape, np.float32)
        signal += root(prior - half.mT @ half).astype(np.float32) @ shocks
        return signal

    def _span(self, route: int) -> slice:
        return slice(self.data.starts[route], self.data.starts[route + 1])

    def _stream(self, route: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1 + purpose, self.data.routes[route]])
