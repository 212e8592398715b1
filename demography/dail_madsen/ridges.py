"""Coordinates in which the posterior of constant dynamics is nearer to normal.

Counts fix detection times abundance, and recruitment over loss, far better than the factors.
That leaves curved ridges, which a route effect lengthens. Sampling the products straightens them.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, log_expit

from demography.dail_madsen import importance
from demography.dail_madsen.design import Design
from demography.dail_madsen.likelihood import Likelihood
from demography.dail_madsen.mode import Mode

_MAX_CELLS = 200  # route-years that stand for the rest
_LEAST_GROWTH = 0.005
_NUDGE = 1e-4  # in standard deviations


def worth_straightening(design: Design) -> bool:
    """Without a route effect the ridges are short, and evaluations cheap."""
    return "route_effect" in design.predictors and "detection:Intercept" in design.terms


class Straightening:
    """A one-to-one map of coefficients (point, term), fitted to the counts and to one mode."""

    def __init__(self, likelihood: Likelihood, mode: Mode) -> None:
        design = self.design = likelihood.design
        initial, recruitment, survival, detection = (
            design.predictors[process]
            for process in ("initial", "recruitment", "survival", "detection")
        )
        columns = design.columns("detection")
        self.intercept = design.terms.index("detection:Intercept")
        self.effects = np.setdiff1d(np.arange(columns.start, columns.stop), self.intercept)

        # The survey in which the typical bird was counted.
        weights = np.where(np.isnan(likelihood.counts), 0, likelihood.counts + 1e-9)
        weights /= weights.sum()
        cells = np.broadcast_to(detection.matrix, (*design.shape, len(detection.terms)))
        self.typical = np.zeros(len(design.terms))
        self.typical[columns] = np.einsum("rtv,rtvc->c", weights, cells)
        self.typical_offset = (weights * detection.offset).sum()

        shape = np.broadcast_shapes(recruitment.offset.shape, survival.offset.shape)
        size = int(np.prod(shape))
        chosen = np.linspace(0, size - 1, min(size, _MAX_CELLS)).astype(int)
        steps = np.unravel_index(chosen, shape)
        self.survival_matrix, recruitment_matrix = (
            np.broadcast_to(predictor.matrix, (*shape, len(predictor.terms)))[steps]
            for predictor in (survival, recruitment)
        )
        self.survival_offset = np.broadcast_to(survival.offset, shape)[steps]
        self.to_recruitment = np.linalg.pinv(recruitment_matrix).T
        self.to_initial = np.linalg.pinv(initial.matrix[:, 0, 0]).sum(axis=1)

        # Recruits replace the losses, and add whatever the population grows by.
        peak = mode.coefficients[None]
        seen = expit(self._logit_detection(peak)[0])
        recruits = np.exp(design.linear("recruitment", mode.coefficients)).mean()
        birds = np.nanmean(likelihood.counts) / seen + 1e-9
        self.growth = max(recruits / birds - self._loss(peak).mean(), _LEAST_GROWTH)
        # An effect on logit detection moves the counts in proportion to the share missed.
        prior = design.prior_sd[self.effects] ** -2.0
        information = np.maximum(np.diag(mode.precision)[self.effects] - prior, 0)
        self.informed, self.missed = information / (information + prior), max(1 - seen, 1e-9)

    def forward(self, coefficients: np.ndarray) -> np.ndarray:
        logit = self._logit_detection(coefficients)
        points = coefficients + self._shift(coefficients, logit)
        points[:, self.effects] *= self._stretch(logit)
        points[:, self.intercept] = logit
        return points

    def back(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients, and the log determinant of their Jacobian."""
        logit = points[:, self.intercept]
        coefficients, stretch = points - self._shift(points, logit), self._stretch(logit)
        coefficients[:, self.effects] /= stretch
        coefficients[:, self.intercept] += logit - self._logit_detection(coefficients)
        return coefficients, -np.log(stretch).sum(axis=1)

    def _logit_detection(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients @ self.typical + self.typical_offset

    def _loss(self, points: np.ndarray) -> np.ndarray:
        survival = points[:, self.design.columns("survival")]  # the same in both coordinates
        return expit(-survival @ self.survival_matrix.T - self.survival_offset)

    def _shift(self, points: np.ndarray, logit: np.ndarray) -> np.ndarray:
        log_seen, shift = log_expit(logit)[:, None], np.zeros_like(points)
        log_level = log_seen - np.log(self._loss(points) + self.growth)
        shift[:, self.design.columns("initial")] = log_seen * self.to_initial
        shift[:, self.design.columns("recruitment")] = log_level @ self.to_recruitment
        return shift

    def _stretch(self, logit: np.ndarray) -> np.ndarray:
        return np.sqrt(1 + self.informed * ((expit(-logit)[:, None] / self.missed) ** 2 - 1))


def sample_straightened(
    straightening: Straightening,
    log_density: Callable[[np.ndarray], np.ndarray],
    parts: list[importance.Component],
    wanted_ess: float,
    budget: float,
    rng: np.random.Generator,
) -> importance.Weighted:
    """`importance.sample`, given and giving coefficients, but working in straight coordinates."""

    def straight_density(points: np.ndarray) -> np.ndarray:
        coefficients, log_jacobian = straightening.back(points)
        return log_density(coefficients) + log_jacobian

    def straight_part(part: importance.Component) -> importance.Component:
        centre = straightening.forward(part.centre[None])
        spread = (straightening.forward(part.centre + _NUDGE * part.root.T) - centre) / _NUDGE
        return part._replace(centre=centre[0], root=np.linalg.cholesky(spread.T @ spread))

    proposal = [straight_part(part) for part in parts]
    found = importance.sample(straight_density, proposal, wanted_ess, budget, rng)
    return found._replace(points=straightening.back(found.points)[0])
