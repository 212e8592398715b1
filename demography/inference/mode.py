"""The posterior mode and its curvature, by Newton's method with BFGS steps in between."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from wingbeat.demography.errors import Unfittable
from wingbeat.demography.formulas.design import LinearDesign

_NUDGE = 1e-4  # on the link scale, over which the gradient's change gives the curvature
_LONGEST_STEP = 1.0
_STEP_LENGTHS = np.array([2, 1.4, 1, 0.7, 0.4, 0.2, 0.08, 0.02])
_MAX_STEPS = 100  # at which the curvature is measured
_UPDATES, _SHORT_STEP = 8, 0.15  # between those, and the length that ends them


class Climbable(Protocol):
    """A likelihood with a gradient. `coefficients` is always (batch, term)."""

    @property
    def design(self) -> LinearDesign: ...

    def by_route(self, coefficients: np.ndarray) -> np.ndarray:
        """Log-likelihoods (batch, route); NaN where the values are too extreme to compute."""

    def value_and_gradient(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The total log-likelihood (batch,) and its gradient (batch, term)."""

    def starts(self) -> np.ndarray:
        """Coefficients (start, term) from which to seek the mode, the most promising first."""


class Mode(NamedTuple):
    coefficients: np.ndarray
    log_density: float  # without the prior's constant
    precision: np.ndarray  # minus the Hessian, as found: not always positive definite
    converged: bool

    def covers(self, point: np.ndarray, reach: float = 1.0) -> bool:
        """Whether the point is within `reach` standard deviations."""
        gap = point - self.coefficients
        return bool(abs(gap @ self.precision @ gap) <= reach**2)


def term_sizes(design: LinearDesign) -> np.ndarray:
    """How far one unit of each coefficient moves its predictor, where it moves it at all."""
    sizes = []
    for predictor in design.predictors.values():
        squares = np.einsum("rtvc,rtvc->c", predictor.matrix, predictor.matrix)
        sizes.append(np.sqrt(squares / np.count_nonzero(predictor.matrix, axis=(0, 1, 2)).clip(1)))
    joined = np.concatenate(sizes)
    return np.where(joined > 0, joined, 1.0)


def log_posterior(
    likelihood: Climbable, coefficients: np.ndarray, prior_mean: np.ndarray, prior_sd: np.ndarray
) -> np.ndarray:
    """Up to a constant, for each row. Minus infinity where the likelihood refuses."""
    values = likelihood.by_route(coefficients).sum(axis=1)
    values = values - (((coefficients - prior_mean) / prior_sd) ** 2).sum(axis=1) / 2
    return np.where(np.isfinite(values), values, -np.inf)


def _newton_step(precision: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """The step, the rise that it promises, and the precision that it takes.

    Taking the curvatures' absolute values turns a step towards a saddle away from it.
    """
    curvatures, axes = np.linalg.eigh(precision)
    curvatures, slopes = np.maximum(np.abs(curvatures), 1e-8), axes.T @ slope
    moves = slopes / curvatures
    step = axes @ moves.clip(-_LONGEST_STEP, _LONGEST_STEP)
    step /= max(np.abs(step).max() / _LONGEST_STEP, 1)  # far points can be very dear
    return step, float(slopes @ moves / 2), axes * curvatures @ axes.T


def climb(
    likelihood: Climbable,
    start: np.ndarray,
    prior_mean: np.ndarray,
    prior_sd: np.ndarray,
    tolerance: float,
    nudge: float,
    sizes: np.ndarray,
    known: Sequence[Mode],
    reach: float,
) -> Mode:
    """The mode uphill of `start`, to within `tolerance` in log density; or one that is `known`."""
    nudges = np.vstack([np.zeros(len(start)), np.diag(nudge / sizes)])

    def survey(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Heights, and slopes in units of `sizes`. Minus infinity where they cannot be computed."""
        values, gradients = likelihood.value_and_gradient(points)
        heights = values - (((points - prior_mean) / prior_sd) ** 2).sum(axis=1) / 2
        slopes = (gradients - (points - prior_mean) / prior_sd**2) / sizes
        return np.where(np.isfinite(heights + slopes.sum(axis=1)), heights, -np.inf), slopes

    point, mode = start, Mode(start, -np.inf, np.diag(sizes**2), False)
    for _ in range(_MAX_STEPS):
        heights, slopes = survey(point + nudges)
        if not np.isfinite(heights).all():
            return mode  # the edge of what can be computed
        height, slope, precision = heights[0], slopes[0], (slopes[0] - slopes[1:]) / nudge
        precision = (precision + precision.T) / 2
        mode = Mode(point, float(height), precision * np.outer(sizes, sizes), False)
        for update in range(_UPDATES + 1):
            step, rise, precision = _newton_step(precision, slope)
            if rise < tolerance and not update:
                return mode._replace(converged=True)
            if rise < tolerance / 4:
                break
            for lengths in (_STEP_LENGTHS, _STEP_LENGTHS / 200)[: 1 if update else 2]:
                heights, slopes = survey(point + lengths[:, None] * step / sizes)
                if heights.max() > height:
                    break
            else:
                if update:
                    break
                # The rise that was promised is lost in rounding, or the curvature is misleading.
                return mode._replace(converged=rise < 5e-4)
            best = heights.argmax()
            step, bend = lengths[best] * step, slope - slopes[best]
            point, height, slope = point + step / sizes, heights[best], slopes[best]
            for other in known:
                if other.converged and other.covers(point, reach) and height <= other.log_density:
                    return other
            if lengths[best] < _SHORT_STEP or step @ bend <= 0:
                break
            pull = precision @ step
            precision += np.outer(bend, bend) / (step @ bend) - np.outer(pull, pull) / (step @ pull)
    return mode


def climb_from_each(
    likelihood: Climbable,
    starts: Iterable[np.ndarray],
    prior_mean: np.ndarray,
    prior_sd: np.ndarray,
    tolerance: float,
    nudge: float = _NUDGE,
    reach: float = 1.0,
) -> list[Mode]:
    """The modes reached, the highest first. An infinite `prior_sd` is a flat prior.

    A climb ends within `reach` standard deviations of a higher mode that an earlier one found.
    """
    modes: list[Mode] = []
    # Without priors a mode may be flat in some direction, and so cover points far from it.
    known = modes if np.isfinite(prior_sd).all() else []
    sizes = term_sizes(likelihood.design)
    for start in starts:
        mode = climb(likelihood, start, prior_mean, prior_sd, tolerance, nudge, sizes, known, reach)
        modes.append(mode)
    modes.sort(key=lambda mode: -mode.log_density)
    if not np.isfinite(modes[0].log_density):
        raise Unfittable(
            "the likelihood cannot be computed at any starting value, as happens when a flock is "
            "far larger than the model allows"
        )
    return modes
