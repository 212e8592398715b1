"""How well a fitted model predicts a route that it has not seen."""

import numpy as np
from scipy.special import logsumexp

from wingbeat.demography.count_model import RouteScores
from wingbeat.demography.dail_madsen.design import Design
from wingbeat.demography.dail_madsen.fitting.species import likelihood_for
from wingbeat.demography.errors import Unfittable
from wingbeat.demography.inference.convergence import load_arviz

MIN_DRAWS = 100  # fewer leave too short a tail for Pareto smoothing


def score_routes(counts: np.ndarray, design: Design, coefficients: np.ndarray) -> RouteScores:
    """Leave one route out, by Pareto-smoothed importance sampling from draws (draw, term)."""
    likelihood = likelihood_for(counts, design)
    surveyed = ~np.isnan(likelihood.counts).all(axis=(1, 2))
    distinct, repeats = np.unique(coefficients, axis=0, return_inverse=True)
    values = likelihood.by_route(distinct)[repeats][:, surveyed].T
    if not np.isfinite(values).all():
        raise Unfittable("the likelihood cannot be computed at a posterior draw")
    with np.errstate(all="ignore"):
        log_weights, pareto_k = load_arviz().psislw(-values)
    draws = len(coefficients)
    # Nearly equal weights have no tail to fit, and need none.
    reliable = (pareto_k < min(0.7, 1 - 1 / np.log10(draws))) | (np.ptp(values, axis=1) < 0.5)
    return RouteScores(
        held_out=logsumexp(values + log_weights, axis=1),
        fitted=logsumexp(values, axis=1) - np.log(draws),
        reliable=reliable,
    )
