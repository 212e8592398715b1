"""Where the search for modes starts: from the mean counts, and on a sample of the routes."""

from collections.abc import Iterable

import numpy as np
from scipy.special import logit

from wingbeat.demography.dail_madsen.design import Design
from wingbeat.demography.dail_madsen.options import WITH_IMMIGRATION

# Mean counts say neither how long birds stay nor how often they are seen, so try the extremes too.
_SURVIVAL_AND_DETECTION = [(0.95, 0.35), (0.6, 0.6), (0.9, 0.05), (0.1, 0.95), (0.1, 0.03)]
_UNREPLACED = (0.9, 0.05)
_UNDER_DEPENDENCE = [(0.9, 0.35), (0.6, 0.5), (0.3, 0.8)]  # where hidden birds cost time
_HARDLY_ANY = 6.0  # below the log of the recruits that would replace the losses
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


def moment_starts(counts: np.ndarray, design: Design) -> np.ndarray:
    """Coefficients (start, term) at which the model's mean counts match the data's."""
    if design.dynamics in WITH_IMMIGRATION:
        return matching(counts, design, _UNDER_DEPENDENCE)
    starts = matching(counts, design, _SURVIVAL_AND_DETECTION)
    if design.dynamics != "constant":
        return starts
    # Scarce or flocking species may have a mode at which the first birds are never replaced.
    return np.vstack([starts, matching(counts, design, [_UNREPLACED], -_HARDLY_ANY)])


def matching(
    counts: np.ndarray,
    design: Design,
    rates: Iterable[tuple[float, float]],
    log_replaced: float = 0.0,
) -> np.ndarray:
    """A start for each survival and detection, at which recruits replace a share of the losses."""
    early = counts[:, : max(1, counts.shape[1] // 5)]
    first, overall = ((np.nansum(c) + 0.5) / (np.isfinite(c).sum() + 1) for c in (early, counts))
    by_route = np.nansum(counts, axis=(1, 2)) / np.isfinite(counts).sum(axis=(1, 2)).clip(1)
    route_cv = max(by_route.std() / overall, 0.3)

    starts = []
    for survival, detection in rates:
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
