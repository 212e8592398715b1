"""Maximum likelihood, with standard errors from the curvature at the maximum."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from wingbeat.demography.count_model import Maximum
from wingbeat.demography.dail_madsen.design import Design
from wingbeat.demography.dail_madsen.fitting.species import likelihood_for
from wingbeat.demography.errors import InputError
from wingbeat.demography.formulas.design import Predictor
from wingbeat.demography.inference.mode import climb_from_each

_FLAT = 1e-3  # curvature along a predictor whose standard error would pass 30 on the link scale
_LEAST_LOGIT_DETECTION, _LEAST_LOG_CV = -9.0, -6.0


def maximise(counts: np.ndarray, design: Design) -> Maximum:
    """The search runs on orthonormal terms, so that covariates' units cost no precision."""
    upright, back = _orthonormal(design, ~np.isnan(counts).reshape(design.shape))
    zeros = np.zeros(len(design.terms))
    likelihood = likelihood_for(counts, upright)
    mode = climb_from_each(likelihood, likelihood.starts(), zeros, zeros + np.inf, 1e-7)[0]

    curvatures, axes = np.linalg.eigh(mode.precision)
    curved = curvatures > _FLAT
    directions = back @ axes
    covariance = directions[:, curved] / curvatures[curved] @ directions[:, curved].T
    flat_share = (directions[:, ~curved] ** 2).sum(axis=1) / (directions**2).sum(axis=1)
    coefficients = back @ mode.coefficients
    phantoms, equal_routes = _runaways(design, coefficients)
    loose = (flat_share > 1e-4) | phantoms | equal_routes
    covariance[loose] = covariance[:, loose] = np.nan
    converged = mode.converged and curvatures[0] > -_FLAT
    return Maximum(coefficients, covariance, mode.log_density, bool(converged or phantoms.any()))


def _runaways(design: Design, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms lost to ever more birds that are ever less often seen, and to equal routes.

    Such a search ends at a limit of the likelihood, where rounding passes for curvature.
    """
    unseen = design.linear("detection", coefficients).max() < _LEAST_LOGIT_DETECTION
    process = np.array([term.split(":")[0] for term in design.terms])
    log_cv = np.select([process == "route_effect", process == "dispersion"], [1, -0.5], 0)
    return np.full(len(coefficients), unseen), log_cv * coefficients < _LEAST_LOG_CV


def _orthonormal(design: Design, surveyed: np.ndarray) -> tuple[Design, np.ndarray]:
    """The same model in other terms, and the matrix that turns their coefficients back."""
    predictors, blocks = {}, []
    for process, predictor in design.predictors.items():
        cells = predictor.matrix.reshape(-1, len(predictor.terms))
        if process == "detection":
            cells = np.broadcast_to(predictor.matrix, (*design.shape, cells.shape[1]))[surveyed]
        triangle = np.linalg.qr(cells / np.sqrt(len(cells)), mode="r")
        pivots, sizes = np.diag(triangle), np.linalg.norm(triangle, axis=0)
        if len(pivots) < len(sizes) or (np.abs(pivots) <= 1e-9 * sizes).any():
            raise InputError(
                f"The surveys cannot tell the terms of {process} apart",
                f"Give model.{process} a formula with fewer terms.",
            )
        blocks.append(solve_triangular(triangle, np.diag(np.sign(pivots))))
        matrix, zeros = predictor.matrix @ blocks[-1], np.zeros(len(sizes))
        # These priors guide only the choice of starting values.
        predictors[process] = Predictor(
            predictor.terms, matrix, predictor.offset, zeros, zeros + 10
        )
    return replace(design, predictors=predictors), block_diag(*blocks)
