"""What the sampler and the store need from a model of one species' counts."""

from typing import NamedTuple, Protocol

import numpy as np

from wingbeat.demography.dail_madsen.design import Design
from wingbeat.demography.inference.effort import Effort
from wingbeat.demography.inference.mode import Climbable

MISSING = -1  # marks a latent count that is not defined, such as first-year recruits


class LatentDraws(NamedTuple):
    """Joint draws as int32 arrays (route, year, draw)."""

    abundance: np.ndarray
    recruits: np.ndarray


class Likelihood(Climbable, Protocol):
    """One species' counts under one design."""

    counts: np.ndarray  # (route, year, visit), NaN where unsurveyed
    design: Design
    effort: Effort  # what values and gradients have cost; past its limit they raise OutOfEffort
    draws_routes_apart: bool  # whether `draw_latent` costs no more for a few routes at a time

    def rough(self) -> "Likelihood | None":
        """A far cheaper approximation, if there is one. Only `by_route` may be used."""

    def thinned(self) -> Climbable | None:
        """A cheaper likelihood with much the same modes, such as of a sample of the routes."""

    def doubt(self, coefficients: np.ndarray) -> str:
        """Why a limit of this likelihood may have cut off these posterior draws; "" if none."""

    def draw_latent(self, coefficients: np.ndarray, routes: slice, seed: int) -> LatentDraws:
        """One joint draw per row of coefficients. A route's draws do not depend on `routes`."""
