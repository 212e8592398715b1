"""Whether Markov chains have converged, by ArviZ's rank-normalised diagnostics."""

import warnings
from typing import NamedTuple

import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # an announcement of ArviZ 1
    import arviz

__all__ = ["Convergence", "arviz", "diagnose"]


class Convergence(NamedTuple):
    rhat_max: float
    rhat_median: float
    ess_min: float  # the bulk effective sample size of the slowest parameter


def diagnose(draws: np.ndarray) -> Convergence:
    """Diagnostics of draws (chain, draw, parameter). A chain that never moved gives NaN."""
    parameters = np.moveaxis(np.asarray(draws), -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = [arviz.rhat(chains) for chains in parameters]
        ess = [arviz.ess(chains) for chains in parameters]
    return Convergence(float(np.max(rhat)), float(np.median(rhat)), float(np.min(ess)))
