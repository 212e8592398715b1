"""Expectation propagation, with the variances climbing to their mode as the sites settle."""

from typing import NamedTuple

import numpy as np

from wingbeat.demography.trajectory.counts import SpeciesCounts
from wingbeat.demography.trajectory.field import Field
from wingbeat.demography.trajectory.linear import Routes, Slopes
from wingbeat.demography.trajectory.sites import Normal, Sites, matching_sites, sites_at, tilt
from wingbeat.demography.trajectory.terms import OF_FIELD, OF_ROUTES, PRIOR_MEANS
from wingbeat.demography.trajectory.variances import newton_step

MAX_ROUNDS = 100
SITE_TOLERANCE = 0.02
VARIANCE_TOLERANCE = 0.1
_FREE_ROUNDS = 5
_SLOWEST_PACE = 0.25


class Solution(NamedTuple):
    routes: Routes
    variances: np.ndarray
    cavity: Normal
    slopes: Slopes
    rounds: int
    site_gap: float
    variance_gap: float

    @property
    def converged(self) -> bool:
        return self.site_gap < SITE_TOLERANCE and self.variance_gap < VARIANCE_TOLERANCE


def site_gap(sites: Sites, cavity: Normal, tilted: Normal) -> float:
    """The largest change, in sds, that new sites would make to a log rate's mean or sd."""
    variance = 1 / (1 / cavity.variance + sites.precision)
    mean = variance * (cavity.mean / cavity.variance + sites.precision * sites.value)
    sd = np.sqrt(variance)
    gaps = np.maximum(np.abs(tilted.mean - mean), np.abs(np.sqrt(tilted.variance) - sd))
    return float(np.max(gaps / sd))


def propagate(data: SpeciesCounts) -> Solution:
    route_means = np.bincount(data.route, data.counts) / np.diff(data.starts)
    sites = sites_at(data.counts, (route_means[data.route] + data.counts) / 2)
    variances = np.where(data.in_use, (0.7 * PRIOR_MEANS) ** 2, 0)
    batches, pace, before = data.batches(), 1.0, np.inf
    for rounds in range(1, MAX_ROUNDS + 1):
        routes = Routes(data, batches, sites, variances[OF_ROUTES])
        cavity, slopes = routes.solve(Field(data, variances[OF_FIELD], routes.information))
        tilted = tilt(data.counts, cavity)[0]
        step, length = newton_step(variances, slopes)
        gap = site_gap(sites, cavity, tilted)
        solution = Solution(routes, variances, cavity, slopes, rounds, gap, length)
        if solution.converged:
            break
        sites = sites.towards(matching_sites(tilted, cavity), 0.8)
        # The sites lag a round behind, which in scarce species can set the variances swinging.
        if rounds > _FREE_ROUNDS and length > max(before, VARIANCE_TOLERANCE):
            pace = max(pace / 2, _SLOWEST_PACE)
        variances, before = variances * np.exp(2 * pace * step), length
    return solution
