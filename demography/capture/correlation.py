"""Bayesian tests of correlation, and those that the vital-rates mechanism calls for."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.special import betaln, gammaln, hyp2f1, logsumexp

MIN_POINTS = 4
PRIOR_SHAPE = np.sqrt(3)  # 1 / kappa: the "wide" prior of the R package BayesFactor
MEAN_PRIOR_SD, LARGEST_SD = 10.0, 100.0
ACROSS_SPECIES = (
    ("log_abundance", "log_extent_km2"),
    ("log_abundance", "log_populations"),
    ("r", "log_extent_km2"),
    ("r", "log_populations"),
    ("r", "log_abundance"),
    ("log_abundance", "dd_survival"),
    ("log_abundance", "dd_fecundity"),
    ("r", "dd_survival"),
    ("r", "dd_fecundity"),
)
_QUANTILES = {"rho_median": 0.5, "lower": 0.025, "upper": 0.975, "q25": 0.25, "q75": 0.75}
COLUMNS = [
    *("scope", "species", "x", "y", "n", "pearson_r", "rho", *_QUANTILES),
    *("p_positive", "bayes_factor", "evidence", "note"),
]


def bayes_factor(correlation: float, n: int) -> float:
    """Against rho = 0, where (rho + 1) / 2 has a symmetric beta prior."""
    half, shape = (n - 1) / 2, PRIOR_SHAPE
    constant = (1 - 2 * shape) * np.log(2) + np.log(np.pi) / 2 - betaln(shape, shape)
    gammas = gammaln(half + shape) - gammaln(n / 2 + shape)
    # Euler's transformation takes the part that overflows out of the series.
    series = np.log(hyp2f1(shape + 0.5, shape + 0.5, n / 2 + shape, correlation**2))
    growth = (shape + 0.5 - half) * np.log1p(-(correlation**2))
    with np.errstate(over="ignore"):
        return float(np.exp(constant + gammas + series + growth))


def evidence(factor: float) -> str:
    """Kass and Raftery's words for a Bayes factor."""
    return ("none", "anecdotal", "positive", "strong")[np.searchsorted([1, 3, 20], factor)]


def posterior_of_rho(x: np.ndarray, y: np.ndarray) -> dict[str, float]:
    """Under a bivariate normal with normal priors on the means, and flat ones on the rest.

    The means integrate out. The two sds are summed over a grid that follows their ridge: their
    common scale, and their ratio, which tightens as rho nears 1.
    """
    n, correlation = len(x), np.corrcoef(x, y)[0, 1]
    width = 1 / np.sqrt(n - 2)
    fisher = np.arctanh(correlation) + width * np.sinh(np.linspace(-3.2, 3.2, 301))
    rho, unshared = np.tanh(fisher)[:, None, None], np.cosh(fisher)[:, None, None] ** -2
    agreement = 1 - rho * correlation
    steps = np.linspace(-2.6, 2.6, 27)[:, None]
    ratio = width * np.sqrt(agreement) * np.sinh(steps)
    misfit = (np.cosh(2 * ratio) - rho * correlation) / unshared
    scale = np.log(misfit) / 2 + width * np.linspace(-3, 9, 37)
    sd_x, sd_y = x.std(ddof=1) * np.exp(scale + ratio), y.std(ddof=1) * np.exp(scale - ratio)
    scatter = -(n - 1) * (2 * scale + np.log(unshared) / 2 + misfit * np.exp(-2 * scale))

    xx, yy, xy = (
        sd_x**2 / n + MEAN_PRIOR_SD**2,
        sd_y**2 / n + MEAN_PRIOR_SD**2,
        rho * sd_x * sd_y / n,
    )
    determinant = xx * yy - xy**2
    allowed = (np.maximum(sd_x, sd_y) < LARGEST_SD) & (determinant > 0)
    determinant = np.where(allowed, determinant, 1.0)
    distance = yy * x.mean() ** 2 - 2 * xy * x.mean() * y.mean() + xx * y.mean() ** 2
    means = -(np.log(determinant) + distance / determinant) / 2
    jacobian = 2 * scale + np.log(unshared * np.sqrt(agreement) * np.cosh(steps))

    log_density = logsumexp(np.where(allowed, scatter + means + jacobian, -np.inf), axis=(1, 2))
    density = np.exp(log_density - log_density.max())
    density /= trapezoid(density, fisher)
    below = cumulative_trapezoid(density, fisher, initial=0)
    return {
        "rho": trapezoid(np.tanh(fisher) * density, fisher),
        **{name: np.tanh(np.interp(q, below, fisher)) for name, q in _QUANTILES.items()},
        "p_positive": np.clip(1 - np.interp(0, fisher, below), 0, 1),
    }


def correlate(x: np.ndarray, y: np.ndarray) -> dict[str, object]:
    """One test on the pairs in which both are known, or a `note` on why there is none."""
    known = np.isfinite(x) & np.isfinite(y)
    x, y, n = x[known], y[known], int(known.sum())
    if n < MIN_POINTS:
        return {"n": n, "note": f"needs {MIN_POINTS} pairs of values"}
    if any(np.ptp(values) <= 1e-9 * np.abs(values).max() for values in (x, y)):
        return {"n": n, "note": "one of the two does not vary"}
    correlation = np.corrcoef(x, y)[0, 1]
    if abs(correlation) > 1 - 1e-9:
        return {"n": n, "pearson_r": correlation, "note": "the points lie on a line"}
    factor = bayes_factor(correlation, n)
    test = {"pearson_r": correlation, "bayes_factor": factor, "evidence": evidence(factor)}
    return {"n": n, "note": "", **test, **posterior_of_rho(x, y)}


def tested_values(table: pd.DataFrame, name: str) -> np.ndarray:
    values = table[name.removeprefix("log_")].to_numpy(float)
    return np.log(values) if name.startswith("log_") else values


def _scopes(species: pd.DataFrame, leave_out: Sequence[str]) -> Iterator[tuple[dict, pd.DataFrame]]:
    included = species[species.included]
    yield {"scope": "across", "species": ""}, included
    for name in leave_out:
        yield {"scope": "without", "species": name}, included[included.species != name]


def vital_rates_tests(
    species: pd.DataFrame, populations: pd.DataFrame, leave_out: Sequence[str]
) -> pd.DataFrame:
    """The tests across the included species, and across the populations of each."""
    tests = [(*scope, *pair) for scope in _scopes(species, leave_out) for pair in ACROSS_SPECIES]
    for name in species.species[species.included & species.species.isin(populations.species)]:
        own = populations[populations.species == name]
        tests.append(({"scope": "within", "species": name}, own, "r", "log_abundance"))
    rows = [
        {**scope, "x": x, "y": y, "evidence": ""}
        | correlate(tested_values(table, x), tested_values(table, y))
        for scope, table, x, y in tests
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def variability(species: pd.DataFrame, leave_out: Sequence[str]) -> pd.DataFrame:
    """How much mu, the per-capita decrease in growth, differs among the included species."""
    rows = []
    for scope, table in _scopes(species, leave_out):
        mu = table.mu.dropna()
        cv = mu.std() / mu.mean() if mu.mean() > 0 else np.nan
        rows.append({**scope, "n": len(mu), "mu_mean": mu.mean(), "mu_cv": cv})
    return pd.DataFrame(rows)
