"""Joint draws of abundance and recruits against enumeration."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from tests.demography.dail_madsen.likelihood.oracle import (
    enumerate_posterior,
    natural_rates,
    varying_design,
)
from wingbeat.demography.dail_madsen.likelihood.exact import variates
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import WIDTH, row_of
from wingbeat.demography.dail_madsen.likelihood.exact.likelihood import ExactLikelihood
from wingbeat.demography.dail_madsen.likelihood.protocol import MISSING

NAN = np.nan
DRAWS = 60_000
LEVEL = 1e-4  # of each test of fit


def assert_frequencies(observed, chances):
    """A chi-squared test, with the rare outcomes pooled."""
    expected = chances / chances.sum() * observed.sum()
    assert not observed[expected == 0].any()
    rare = expected < 10
    observed, expected = (np.append(x[~rare], x[rare].sum()) for x in (observed, expected))
    assert stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue > LEVEL


def path_frequencies(draws, bound):
    paths = np.concatenate([draws.abundance[0], draws.recruits[0, 1:]])
    paths = paths[:, paths.max(axis=0) <= bound]
    shape = (bound + 1,) * len(paths)
    return np.bincount(np.ravel_multi_index(paths, shape), minlength=np.prod(shape))


@pytest.mark.parametrize(
    "counts",
    [
        [[1], [2], [1]],
        [[0], [0], [0]],
        [[2], [NAN], [1]],
        [[NAN], [0], [3]],
        [[3], [0], [NAN]],
        [[1, 2], [0, NAN], [2, 2]],
    ],
)
@pytest.mark.parametrize("initial", [0.3, 1.6])
def test_whole_paths_match_enumeration(counts, initial):
    counts = np.array(counts, float)[None]
    design = varying_design(counts.shape, np.random.default_rng(0))
    coefficients = np.array([initial, 0.2, -0.4, 0.3, 0.6, 0.5, -0.2, 0.5])
    draws = ExactLikelihood(counts, design).draw_latent(
        np.tile(coefficients, (DRAWS, 1)), slice(None), 1
    )
    rates = [rate[0] for rate in natural_rates(design, coefficients)]
    _, chances = enumerate_posterior(counts[0], *rates, bound=7)
    assert_frequencies(path_frequencies(draws, 7), chances)


@pytest.mark.parametrize("counts", [[1, 3], [0, 0]])
def test_paths_with_a_route_effect_match_enumeration(counts):
    counts = np.array(counts, float).reshape(1, 2, 1)
    design = varying_design(counts.shape, np.random.default_rng(0), route_effect=True)
    coefficients = np.array([0.5, 0.2, -0.4, 0.3, 0.6, 0.5, -0.2, 0.5, 0.3])
    draws = ExactLikelihood(counts, design).draw_latent(
        np.tile(coefficients, (DRAWS, 1)), slice(None), 1
    )
    entry, *others = (rate[0] for rate in natural_rates(design, coefficients))
    shape = np.exp(-0.6)
    paths, chances = enumerate_posterior(counts[0], entry, *others, bound=12)
    # Under a Gamma multiplier, the Poisson total of entrants becomes negative binomial.
    entrants, mean = paths[:, 0] + paths[:, 2], entry.sum()
    chances *= stats.nbinom.pmf(entrants, shape, shape / (shape + mean))
    assert_frequencies(path_frequencies(draws, 12), chances / stats.poisson.pmf(entrants, mean))


def big_survey(route_effect=False):
    rng = np.random.default_rng(2)
    design = varying_design((7, 12, 2), rng, route_effect)
    counts = rng.poisson(rng.gamma(0.7, 30, design.shape)).astype(float)
    counts[rng.random(design.shape) < 0.3] = NAN
    counts[0], counts[1, 5] = 0, 2000
    centre = np.array([3.5, 0.3, 2.0, 0.3, 1.0, 0.5, -1.0, 0.5, 0.0])[: len(design.terms)]
    return ExactLikelihood(counts, design), centre, rng


@pytest.mark.parametrize("route_effect", [False, True])
@pytest.mark.parametrize("scatter", [0.05, 2.0])
def test_every_draw_is_a_possible_history(scatter, route_effect):
    likelihood, centre, rng = big_survey(route_effect)
    coefficients = centre + scatter * rng.uniform(-1, 1, (43, len(centre)))
    abundance, recruits = likelihood.draw_latent(coefficients, slice(None), 3)
    assert (abundance >= np.nan_to_num(likelihood.counts).max(axis=2)[..., None]).all()
    assert (recruits[:, 0] == MISSING).all()
    survivors = abundance[:, 1:] - recruits[:, 1:]
    assert (recruits[:, 1:] >= 0).all() and (survivors >= 0).all()
    assert (survivors <= abundance[:, :-1]).all()


def test_large_draws_have_the_means_that_the_gradient_implies():
    likelihood, centre, _ = big_survey()
    abundance, recruits = likelihood.draw_latent(np.tile(centre, (4000, 1)), slice(None), 4)
    entry, survival, detection = natural_rates(likelihood.design, centre)
    survivors = abundance[:, 1:] - recruits[:, 1:]
    missed = likelihood.counts[..., None] - detection[..., None] * abundance[:, :, None]
    scores = [
        (abundance[:, 0] - entry[:, :1]).sum(axis=0),
        (recruits[:, 1:] - entry[:, 1:, None]).sum(axis=(0, 1)),
        (survivors - survival[..., None] * abundance[:, :-1]).sum(axis=(0, 1)),
        np.nansum(missed, axis=(0, 1, 2)),
    ]
    gradient = likelihood.value_and_gradient(centre[None])[1][0, ::2]
    assert (np.abs(np.mean(scores, axis=1) - gradient) < 4 * stats.sem(scores, axis=1)).all()


def test_repeated_coefficients_get_independent_histories():
    likelihood, centre, rng = big_survey()
    distinct = centre + 1e-6 * rng.normal(size=(1001, len(centre)))
    coefficients = np.vstack([distinct, distinct[:-3]])
    for drawn in likelihood.draw_latent(coefficients, slice(None), 4):
        for route in drawn.sum(axis=1):
            assert abs(stats.pearsonr(route[:998], route[1001:]).statistic) < 4 / np.sqrt(998)
            assert stats.ttest_ind(route[:1001], route[1001:]).pvalue > LEVEL


def test_a_route_draws_the_same_in_any_block():
    likelihood, centre, rng = big_survey()
    coefficients = centre + 0.1 * rng.normal(size=(20, 8))
    whole = likelihood.draw_latent(coefficients, slice(None), 5)
    likelihood.by_route(coefficients + 1)
    np.testing.assert_array_equal(
        likelihood.draw_latent(coefficients, slice(3, 5), 5), np.array(whole)[:, 3:5]
    )
    assert (likelihood.draw_latent(coefficients, slice(None), 6).abundance != whole.abundance).any()


@njit
def many(n, chance):
    """Each lane has its own law, so that one call mixes inversion and rejection."""
    state, out = np.zeros(1, np.uint64), np.empty((3, DRAWS, WIDTH))
    variates.start_stream(state, 7, 0)
    trials, chances = row_of(n)[0], row_of(chance)[0]
    for i in range(DRAWS):
        row_of(out[0])[i] = variates.binomial(state, trials, chances)
        row_of(out[1])[i] = variates.poisson(state, trials * chances)
        for lane in range(WIDTH):
            out[2, i, lane] = variates.gamma(state, 0.1 + n[lane] * chance[lane])
    return out


@pytest.mark.parametrize(
    "n, chance",
    [
        ([1, 20, 25, 30, 400, 10**6, 119, 125], [0.3, 0.02, 0.5, 0.9, 0.96, 0.001, 0.5, 0.5]),
        ([1, 2, 3, 1, 10**9, 7, 2, 5], [0.01, 0.002, 0.999, 0.02, 1e-11, 0.001, 0.99, 0.004]),
    ],
)
def test_variates_follow_their_distributions(n, chance):
    drawn = many(np.array(n, float), np.array(chance))
    for trials, p, (binomials, poissons, gammas) in zip(
        n, chance, drawn.transpose(2, 0, 1), strict=True
    ):
        laws = [(binomials, stats.binom(trials, p)), (poissons, stats.poisson(trials * p))]
        for values, law in laws:
            frequencies = np.bincount(values.astype(int), minlength=3000)
            assert_frequencies(frequencies, law.pmf(np.arange(3000)))
        assert stats.kstest(gammas, stats.gamma(0.1 + trials * p).cdf).pvalue > LEVEL
    assert np.abs(np.corrcoef(drawn[0].T) - np.eye(WIDTH)).max() < 4.5 / np.sqrt(DRAWS)


def test_certain_variates_are_exact():
    n, chance = np.array([0, 0, 5, 5, 900, 900, 0, 9.0]), np.array([0, 1, 0, 1, 0, 1, 0.5, 0.5])
    binomials, poissons, _ = many(n, chance)
    assert (binomials[:, :7] == (n * chance)[:7]).all() and not poissons[:, n * chance == 0].any()


@pytest.mark.parametrize("counts", [[[1], [2], [1]], [[0], [NAN], [3]], [[0], [0], [0]]])
def test_draws_that_share_a_pass_follow_their_own_coefficients(counts):
    counts = np.array(counts, float)[None]
    design = varying_design(counts.shape, np.random.default_rng(0))
    pair = np.array([[0.3, 0.2, -0.4, 0.3, 0.6, 0.5, -0.2, 0.5], [1, 0, 0.4, 0, -1, 0, 0.8, 0]])
    likelihood = ExactLikelihood(counts, design)
    likelihood.draw_latent(np.tile(pair[::-1], (DRAWS // 2, 1)), slice(None), 1)  # not to be reused
    draws = likelihood.draw_latent(np.tile(pair, (DRAWS // 2, 1)), slice(None), 1)
    for first, coefficients in enumerate(pair):
        rates = [rate[0] for rate in natural_rates(design, coefficients)]
        own = draws._make(array[..., first::2] for array in draws)
        chances = enumerate_posterior(counts[0], *rates, bound=7)[1]
        assert_frequencies(path_frequencies(own, 7), chances)
