"""Coordinates in which the posterior is nearer to normal.

Counts fix how many birds are counted, early and late, far better than the detection and turnover
behind them. The posterior is then a thin, bent ridge, which ends in plateaus where recruitment
nears 0, or survival or detection nears 1. A proposal fitted to one stretch of it seldom learns of
the rest. These maps change how well sampling works, and never what is sampled.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, log_expit

from wingbeat.demography.dail_madsen.design import Design
from wingbeat.demography.dail_madsen.dynamics import inverse_link, step_law
from wingbeat.demography.dail_madsen.likelihood.protocol import Likelihood
from wingbeat.demography.inference.importance import Component

_PROCESSES = ("initial", "recruitment", "survival", "detection")
# Under density dependence: the process that sets the balance of gains and losses.
_PIVOTS = {
    "autoreg": "recruitment",
    "trend": "growth",
    "ricker": "equilibrium",
    "gompertz": "equilibrium",
}
_IN_BIRDS = ("initial", "equilibrium", "immigration")
_MAX_CELLS = 200  # route-years that stand for the rest
_LEAST_GROWTH = 0.005
_PRIOR_WIDTH = 2.0  # where counts say less than this across the ridge, the map stays linear
_REACH, _HALVINGS, _NUDGE = 100.0, 25, 1e-5  # the halvings end within a nudge
_SCOUT_DISTANCES = np.array([1, 2, 3, 4.5])
_SCOUT_DEPTH, _SCOUT_WIDTH, _SCOUT_SHARE = 12.0, 0.7, 0.25
_HOPELESS = 200.0  # a fall in log density, beyond which no plateau is sought


def can_straighten(design: Design) -> bool:
    has_intercepts = all(f"{process}:Intercept" in design.terms for process in _rates(design))
    return design.dynamics in ("constant", *_PIVOTS) and design.shape[1] > 1 and has_intercepts


def _rates(design: Design) -> list[str]:
    mixing = ("route_effect", "dispersion", "zero_inflation")
    return [process for process in design.predictors if process not in mixing]


def _solve(
    rising: Callable[[np.ndarray], np.ndarray], height: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where the function reaches `height`, and its rise over two nudges there; NaN if nowhere."""
    place = np.zeros(len(height))
    for step in _REACH / 2.0 ** np.arange(1, _HALVINGS):
        place += np.where(rising(place) < height, step, -step)
    above, below = (rising(place + sign * _NUDGE) for sign in (1, -1))
    rise = np.where((below < height) & (height < above), above - below, np.nan)
    return place + _NUDGE * np.nan_to_num((2 * height - above - below) / rise), rise


class _Effects:
    """Frees covariates' effects from the intercepts, and gives detection in the typical survey."""

    def __init__(self, likelihood: Likelihood, mode: np.ndarray, covariance: np.ndarray) -> None:
        design = self.design = likelihood.design
        _, recruitment, survival, detection = (design.predictors[name] for name in _PROCESSES)
        columns = design.columns("detection")
        self.intercept = design.terms.index("detection:Intercept")
        self.effects = np.setdiff1d(np.arange(columns.start, columns.stop), self.intercept)

        weights = np.where(np.isnan(likelihood.counts), 0, likelihood.counts + 1e-9)
        weights /= weights.sum()
        cells = np.broadcast_to(detection.matrix, (*design.shape, len(detection.terms)))
        self.typical = np.zeros(len(design.terms))
        self.typical[columns] = np.einsum("rtv,rtvc->c", weights, cells)
        self.typical_offset = (weights * detection.offset).sum()

        shape = np.broadcast_shapes(recruitment.offset.shape, survival.offset.shape)
        size = int(np.prod(shape))
        steps = np.unravel_index(np.linspace(0, size - 1, min(size, _MAX_CELLS)).astype(int), shape)
        self.survival_matrix, recruitment_matrix = (
            np.broadcast_to(predictor.matrix, (*shape, len(predictor.terms)))[steps]
            for predictor in (survival, recruitment)
        )
        self.survival_offset = np.broadcast_to(survival.offset, shape)[steps]
        self.to_recruitment = np.linalg.pinv(recruitment_matrix).T
        self.to_recruitment[:, recruitment.terms.index("recruitment:Intercept")] = 0

        # Recruits replace the losses, and add whatever the population grows by.
        seen = expit(self._logit_detection(mode))
        recruits = np.exp(design.linear("recruitment", mode)).mean()
        birds = np.nanmean(likelihood.counts) / seen + 1e-9
        self.growth = max(recruits / birds - self._loss(mode[None]).mean(), _LEAST_GROWTH)
        # An effect on logit detection moves the counts in proportion to the share missed.
        unexplained = np.diag(covariance)[self.effects] / design.prior_sd[self.effects] ** 2
        self.informed, self.missed = (1 - unexplained).clip(0, 0.999), max(1 - seen, 0.02)

    def forward(self, coefficients: np.ndarray) -> np.ndarray:
        logit = self._logit_detection(coefficients)
        points = coefficients - self._replacement(coefficients)
        points[:, self.effects] *= self._stretch(logit)
        points[:, self.intercept] = logit
        return points

    def back(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logit = points[:, self.intercept]
        coefficients, stretch = points + self._replacement(points), self._stretch(logit)
        coefficients[:, self.effects] /= stretch
        coefficients[:, self.intercept] += logit - self._logit_detection(coefficients)
        return coefficients, -np.log(stretch).sum(axis=1)

    def _logit_detection(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients @ self.typical + self.typical_offset

    def _loss(self, points: np.ndarray) -> np.ndarray:
        survival = points[:, self.design.columns("survival")]  # the same in both coordinates
        return expit(-survival @ self.survival_matrix.T - self.survival_offset)

    def _replacement(self, points: np.ndarray) -> np.ndarray:
        """The effects on recruitment that would make up for those on survival."""
        effects, needed = np.zeros_like(points), np.log(self._loss(points) + self.growth)
        effects[:, self.design.columns("recruitment")] = needed @ self.to_recruitment
        return effects

    def _stretch(self, logit: np.ndarray) -> np.ndarray:
        return np.sqrt(1 + self.informed * ((expit(-logit)[:, None] / self.missed) ** 2 - 1))


class _Intercepts:
    """Gives the first count, and positions along and across the ridge of turnover."""

    def __init__(self, design: Design, mode: np.ndarray, nearby: np.ndarray) -> None:
        """`nearby` is the mode, then a nudge along each axis of its spread, after `_Effects`."""
        self.steps = design.shape[1] - 1
        self.columns = [design.terms.index(f"{process}:Intercept") for process in _PROCESSES]
        self.loose = self.columns[1::2]  # along the ridge, and detection
        levels = [design.linear(process, mode).mean() for process in _PROCESSES]
        self.rest = np.array(levels) - mode[self.columns]  # what offsets and covariates add
        self.rest[-1] = 0
        counts = self._log_count(*self._turn(nearby)[:3])
        self.resolution = np.linalg.norm(counts[1:] - counts[0]) / _NUDGE

    def _turn(self, coefficients: np.ndarray) -> tuple[np.ndarray, ...]:
        initial, recruits, survival, detection = (coefficients[:, self.columns] + self.rest).T
        initial, recruits = initial + log_expit(detection), recruits + log_expit(detection)
        return initial, (recruits - survival) / 2, (recruits + survival) / 2, detection

    def _log_count(self, initial: np.ndarray, along: np.ndarray, across: np.ndarray) -> np.ndarray:
        """The log of the mean count after the first year, which rises with `across`."""
        loss = (expit(along - across) + 1e-6) / (1 + 2e-6)  # kept from 0 and 1, for the divisions
        remaining = (1 - loss) * -np.expm1(self.steps * np.log1p(-loss)) / (self.steps * loss)
        years_present = (1 - remaining) / loss
        return np.logaddexp(initial + np.log(remaining), along + across + np.log(years_present))

    def _height(self, initial: np.ndarray, along: np.ndarray, across: np.ndarray) -> np.ndarray:
        return self._log_count(initial, along, across) / self.resolution + across / _PRIOR_WIDTH

    def forward(self, coefficients: np.ndarray) -> np.ndarray:
        initial, along, across, detection = self._turn(coefficients)
        points, height = coefficients.copy(), self._height(initial, along, across)
        points[:, self.columns] = np.column_stack([initial, along, height, detection])
        return points

    def back(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        initial, along, height, detection = np.ascontiguousarray(points[:, self.columns].T)
        across, rise = _solve(lambda across: self._height(initial, along, across), height)
        log_seen, coefficients = log_expit(detection), points.copy()
        levels = [initial - log_seen, across + along - log_seen, across - along, detection]
        coefficients[:, self.columns] = np.column_stack(levels) - self.rest
        return coefficients, np.where(np.isnan(rise), -np.inf, np.log(4 * _NUDGE / rise))


class _Balance:
    """For density dependence: gives birds as they are counted, and the yearly net growth."""

    def __init__(self, likelihood: Likelihood, nearby: np.ndarray) -> None:
        design, counts = likelihood.design, likelihood.counts[~np.isnan(likelihood.counts)]
        self.dynamics, self.pivot = design.dynamics, _PIVOTS[design.dynamics]
        self.columns = {name: design.terms.index(f"{name}:Intercept") for name in _rates(design)}
        self.rest = {  # what offsets and covariates add
            name: design.linear(name, nearby[0]).mean() - nearby[0, column]
            for name, column in self.columns.items()
        }
        self.in_birds = [
            self.columns[n] for n in _IN_BIRDS if n in self.columns and n != self.pivot
        ]
        self.loose = [c for n, c in self.columns.items() if n not in ("initial", self.pivot)]
        self.mean_count = counts.mean() + 1e-9
        # As the average bird meets it, and less the noise of counting.
        self.crowd = max((counts * (counts - 1)).mean() / self.mean_count, self.mean_count)
        growth = self._log_growth(nearby, nearby[:, self.columns[self.pivot]])
        self.resolution = np.linalg.norm(growth[1:] - growth[0]) / _NUDGE + 1e-6

    def _log_growth(self, coefficients: np.ndarray, pivot: np.ndarray) -> np.ndarray:
        levels = {name: coefficients[:, column] for name, column in self.columns.items()}
        levels[self.pivot] = pivot
        rates = {n: inverse_link(n, (x + self.rest[n]).clip(-30, 30)) for n, x in levels.items()}
        immigrants = rates.pop("immigration", 0.0) * rates["detection"] / self.mean_count
        birds = self.crowd / rates["detection"]
        rates["growth"] = np.minimum(rates.get("growth", 0.0), 100)  # keeps exp in range
        survival, newcomers = step_law(self.dynamics, birds, rates)
        return np.log(survival + newcomers / birds + immigrants + 1e-9)

    def _height(self, coefficients: np.ndarray, pivot: np.ndarray) -> np.ndarray:
        return self._log_growth(coefficients, pivot) / self.resolution + pivot / _PRIOR_WIDTH

    def _log_seen(self, points: np.ndarray) -> np.ndarray:
        return log_expit(points[:, [self.columns["detection"]]] + self.rest["detection"])

    def forward(self, coefficients: np.ndarray) -> np.ndarray:
        points, column = coefficients.copy(), self.columns[self.pivot]
        points[:, column] = self._height(coefficients, coefficients[:, column])
        points[:, self.in_birds] += self._log_seen(points)
        return points

    def back(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coefficients, column = points.copy(), self.columns[self.pivot]
        coefficients[:, self.in_birds] -= self._log_seen(points)
        pivot, rise = _solve(lambda pivot: self._height(coefficients, pivot), points[:, column])
        coefficients[:, column] = pivot
        return coefficients, np.where(np.isnan(rise), -np.inf, np.log(2 * _NUDGE / rise))


class Straightening:
    """A one-to-one map of coefficients (point, term), fitted to the counts and to one mode."""

    def __init__(self, likelihood: Likelihood, mode: np.ndarray, covariance: np.ndarray) -> None:
        nearby = mode + _NUDGE * np.vstack([np.zeros(len(mode)), np.linalg.cholesky(covariance).T])
        self._maps: tuple[_Balance] | tuple[_Effects, _Intercepts]
        if likelihood.design.dynamics in _PIVOTS:
            self._maps = (_Balance(likelihood, nearby),)
        else:
            effects = _Effects(likelihood, mode, covariance)
            self._maps = effects, _Intercepts(likelihood.design, mode, effects.forward(nearby))

    def forward(self, coefficients: np.ndarray) -> np.ndarray:
        for step in self._maps:
            coefficients = step.forward(coefficients)
        return coefficients

    def back(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients, and the log determinant of their Jacobian."""
        total = np.zeros(len(points))
        for step in self._maps[::-1]:
            points, log_jacobian = step.back(points)
            total += log_jacobian
        return points, total

    def carry(self, part: Component) -> Component:
        """A proposal's component in these coordinates, to first order."""
        centre = self.forward(part.centre[None])
        spread = (self.forward(part.centre + _NUDGE * part.root.T) - centre) / _NUDGE
        return part._replace(centre=centre[0], root=np.linalg.cholesky(spread.T @ spread))

    def scouted(
        self, parts: list[Component], log_density: Callable[[np.ndarray], np.ndarray]
    ) -> list[Component]:
        """The proposal, with components on any plateau that lies beyond the main one's reach."""
        main, scouts = parts[0], []
        covariance = main.root @ main.root.T
        sd = np.sqrt(np.diag(covariance))
        rays = [
            (column, main.centre + np.outer(distances, np.eye(len(covariance))[column]))
            for column in self._maps[-1].loose
            for side in (-1, 1)
            if len(distances := side * _SCOUT_DISTANCES[2 * sd[column] < _SCOUT_DISTANCES])
        ]
        # Far points are dear, and on a large survey the first step is mostly a plunge.
        top, *nearest = log_density(np.array([main.centre, *(ray[0] for _, ray in rays)]))
        for (column, centres), height in zip(rays, nearest, strict=True):
            if -np.inf < height < top - _HOPELESS:
                continue
            scale = covariance.copy()
            scale[column, column] += _SCOUT_WIDTH**2
            for centre in centres[log_density(centres) > top - _SCOUT_DEPTH]:
                scouts.append(main._replace(centre=centre, root=np.linalg.cholesky(scale)))
        if not scouts:
            return parts
        parts = [part._replace(share=part.share * (1 - _SCOUT_SHARE)) for part in parts]
        return parts + [scout._replace(share=_SCOUT_SHARE / len(scouts)) for scout in scouts]
