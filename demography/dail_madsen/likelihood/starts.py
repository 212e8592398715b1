"""Where the search for modes starts: from the mean counts, and on a sample of the routes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from wingbeat.demography.dail_madsen.design import Design
from wingbeat.demography.dail_madsen.options import WITH_IMMIGRATION


class Guess(NamedTuple):
    survival: float
    detection: float
    log_replaced: float = 0.0  # recruits per bird lost


# Mean counts say neither how long birds stay nor how often they are seen, so try the extremes too.
_SURVIVAL_AND_DETECTION = [(0.95, 0.35), (0.6, 0.6), (0.9, 0.05), (0.1, 0.95), (0.1, 0.03)]
_UNDER_DEPENDENCE = [(0.9, 0.35), (0.6, 0.5), (0.3, 0.8)]  # where hidden birds cost time
# Scarce or flocking species may have a mode at which the first birds are never replaced.
_UNREPLACED = Guess(0.9, 0.05, log_replaced=-6.0)
_WITH_BIRDS, _WITHOUT_BIRDS = 48, 24  # routes in a sample
MANY_ROUTES = 200


def sample_routes(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Routes at even steps from the poorest to the richest, and how many each stands for.

    Richer routes say more, so they are likelier to be taken.
    """
    if len(counts) < MANY_ROUTES:
        return None
    birds = np.nansum(counts, axis=(1, 2))
    order, chances = np.argsort(birds, kind="stable"), np.zeros(len(birds))
    for group, size in ((birds > 0, _WITH_BIRDS), (birds == 0, _WITHOUT_BIRDS)):
        merit = np.sqrt(birds[group] + 1)
        chances[group] = np.minimum(size * merit / merit.sum(), 1) if len(merit) > size else 1
    taken = order[np.diff(np.floor(chances[order].cumsum() + 0.5), prepend=0) > 0]
    return taken, 1 / chances[taken]


def sample_error(counts: np.ndarray, terms: int) -> float:
    """How far that sample misplaces a mode, in posterior sds. It cannot part modes any nearer."""
    with_birds = np.count_nonzero(np.nansum(counts, axis=(1, 2)))
    left_out = max(with_birds / _WITH_BIRDS - 1, 0) if len(counts) >= MANY_ROUTES else 0
    return float(np.sqrt(1 + terms * left_out))


def moment_starts(counts: np.ndarray, design: Design) -> np.ndarray:
    """Coefficients (start, term) from which to seek the modes."""
    rates = _UNDER_DEPENDENCE if design.dynamics in WITH_IMMIGRATION else _SURVIVAL_AND_DETECTION
    guesses = [Guess(*pair) for pair in rates] + [_UNREPLACED] * (design.dynamics == "constant")
    return matching(counts, design, guesses)


def matching(counts: np.ndarray, design: Design, guesses: Iterable[Guess]) -> np.ndarray:
    """Coefficients (guess, term) at which the model's mean counts match the data's."""
    early = counts[:, : max(1, counts.shape[1] // 5)]
    first, overall = ((np.nansum(c) + 0.5) / (np.isfinite(c).sum() + 1) for c in (early, counts))
    by_route = np.nansum(counts, axis=(1, 2)) / np.isfinite(counts).sum(axis=(1, 2)).clip(1)
    route_cv = max(by_route.std() / overall, 0.3)

    starts = []
    for survival, detection, log_replaced in guesses:
        replaced = 1.0 if design.dynamics == "autoreg" else overall / detection
        starts.append(
            {
                "initial": np.log(first / detection),
                "recruitment": np.log(replaced * (1 - survival)) + log_replaced,
                "survival": logit(survival),
                "detection": logit(detection),
                "growth": 0.0 if design.dynamics == "trend" else np.log(1 - survival),
                "equilibrium": np.log(overall / detection),
                "immigration": np.log(0.1 * overall / detection),
                "route_effect": np.log(route_cv),
                "dispersion": -2 * np.log(route_cv),
                "zero_inflation": logit(np.clip(np.mean(by_route == 0), 0.05, 0.95)),
            }
        )
    return _at_levels(design, starts)


def _at_levels(design: Design, starts: list[dict[str, float]]) -> np.ndarray:
    """The coefficients that come nearest to a constant for each process, on its link scale."""
    coefficients = np.zeros((len(starts), len(design.terms)))
    for process, predictor in design.predictors.items():
        if predictor.matrix.size:
            matrix = predictor.matrix.reshape(-1, len(predictor.terms))
            products, sums, offset = matrix.T @ matrix, matrix.sum(axis=0), predictor.offset.mean()
            for own, targets in zip(coefficients[:, design.columns(process)], starts, strict=True):
                own[:] = np.linalg.lstsq(products, sums * (targets[process] - offset))[0]
    return coefficients
