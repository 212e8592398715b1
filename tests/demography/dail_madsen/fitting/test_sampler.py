"""The sampler ladder against a grid, a known density and itself."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from tests.demography.dail_madsen.model_cases import build_design, survey_of
from wingbeat.demography.dail_madsen.design import Design
from wingbeat.demography.dail_madsen.dynamics import simulate, simulate_rates
from wingbeat.demography.dail_madsen.fitting import species
from wingbeat.demography.dail_madsen.fitting.options import FitOptions
from wingbeat.demography.dail_madsen.likelihood.starts import sample_error
from wingbeat.demography.dail_madsen.options import ModelOptions
from wingbeat.demography.errors import Unfittable
from wingbeat.demography.formulas.design import Predictor
from wingbeat.demography.inference import importance
from wingbeat.demography.inference.convergence import diagnose
from wingbeat.demography.inference.mode import climb_from_each, log_posterior

PROCESSES = ("initial", "recruitment", "survival", "detection")


@pytest.fixture(scope="module")
def likelihood():
    one, cell = np.ones((1, 1, 1, 1)), np.zeros((1, 1, 1))
    predictors = {
        p: Predictor((f"{p}:Intercept",), one, cell, np.zeros(1), np.ones(1)) for p in PROCESSES
    }
    design = Design((12, 8, 1), predictors)
    counts = simulate(design, np.array([1.0, -0.3, 1.0, 0.3]), np.random.default_rng(0)).counts
    return species.likelihood_for(counts, design)


@pytest.fixture(scope="module")
def on_a_grid(likelihood):
    """The posterior's means and sds, by brute force."""
    axes = [np.linspace(low, high, 20) for low, high in [(0, 3), (-2, 1.5), (-1.5, 3), (-2.5, 3.5)]]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 4)
    weights = softmax(log_posterior(likelihood, grid, np.zeros(4), np.ones(4)))
    mean = weights @ grid
    return mean, np.sqrt(weights @ (grid - mean) ** 2)


def assert_matches(draws, mean, sd):
    assert (np.abs(draws.mean(axis=0) - mean) / sd < 0.2).all()
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.15)


def test_importance_sampling_matches_the_grid(likelihood, on_a_grid):
    fit = species.fit_species(likelihood, FitOptions(draws=2000), seed=1)
    assert (fit.status, fit.method, fit.coefficients.shape) == (
        "converged",
        "importance",
        (2000, 4),
    )
    assert fit.diagnostics["ess"] >= 1600 and fit.diagnostics["pareto_k"] < 0.7
    assert fit.diagnostics.keys() == species.DIAGNOSTICS.keys()
    assert_matches(fit.coefficients, *on_a_grid)


@pytest.fixture
def importance_fails(monkeypatch):
    monkeypatch.setattr(importance, "MAX_PARETO_K", -np.inf)
    monkeypatch.setattr(species, "_IMPORTANCE_BUDGET", 1)


def test_nuts_takes_over_and_matches_the_grid(likelihood, on_a_grid, importance_fails):
    fit = species.fit_species(likelihood, FitOptions(draws=1000), seed=1)
    assert (fit.status, fit.method, fit.coefficients.shape) == ("converged", "nuts", (1000, 4))
    assert fit.diagnostics["rhat_max"] <= 1.01 and fit.diagnostics["ess"] >= 400
    assert_matches(fit.coefficients, *on_a_grid)


@pytest.mark.parametrize("rule, status", [("strict", "unconverged"), ("paper", "converged")])
def test_both_rules_are_reported(likelihood, importance_fails, monkeypatch, rule, status):
    monkeypatch.setattr("wingbeat.demography.inference.nuts.MIN_ESS", 10**6)
    fit = species.fit_species(likelihood, FitOptions(convergence=rule, max_nuts_draws=100), seed=1)
    assert fit.status == status and ("ESS" in fit.reason) == (status == "unconverged")
    assert (fit.diagnostics["converged_strict"], fit.diagnostics["converged_paper"]) == (0, 1)


def test_a_seed_fixes_the_draws(likelihood):
    def draws(seed):
        fresh = species.likelihood_for(likelihood.counts, likelihood.design)
        return species.fit_species(fresh, FitOptions(), seed).coefficients

    np.testing.assert_array_equal(draws(1), draws(1))
    assert abs(np.corrcoef(draws(1)[:, 0], draws(2)[:, 0])[0, 1]) < 0.2


def test_too_few_detections_make_a_species_sparse(likelihood):
    detections = int((likelihood.counts > 0).sum())
    fit = species.fit_species(likelihood, FitOptions(min_detections=detections + 1), seed=1)
    assert (fit.status, fit.coefficients) == ("sparse", None)
    assert fit.reason.startswith(f"{detections} non")
    assert species.fit_species(likelihood, FitOptions(min_detections=detections), 1).method


def test_the_mode_has_no_slope(likelihood):
    mode = climb_from_each(likelihood, likelihood.starts(), np.zeros(4), np.ones(4), 1e-7)[0]
    slope = likelihood.value_and_gradient(mode.coefficients[None])[1][0] - mode.coefficients
    assert mode.converged and np.abs(slope).max() < 1e-2


@pytest.mark.parametrize(
    ("birds_by_year", "routes", "only_start"),
    [
        ({6: 8, 10: 3, 12: 2, 23: 1}, 5, 5),
        ({2: 3, 6: 2, 8: 60, 26: 20, 28: 2}, 5, 5),
        ({1: 2, 25: 4}, 120, 4),
    ],
    ids=["scarce and never replaced", "flocking and never replaced", "transient and elusive"],
)
def test_a_mode_that_one_start_reaches_is_found(likelihood, birds_by_year, routes, only_start):
    counts = np.zeros((4 * routes, 30, 1))
    counts[:routes, list(birds_by_year), 0] = list(birds_by_year.values())
    wide = {
        p: replace(x, prior_sd=np.full(1, 3.0)) for p, x in likelihood.design.predictors.items()
    }
    patchy = species.likelihood_for(counts, Design(counts.shape, wide))
    prior = np.zeros(4), np.full(4, 3.0)
    scattered = np.random.default_rng(0).normal(*prior, (60, 4))
    highest = climb_from_each(patchy, scattered, *prior, 0.02)[0].log_density
    assert species.posterior_modes(patchy)[0].log_density == pytest.approx(highest, abs=0.1)
    others = np.delete(patchy.starts(), only_start, axis=0)
    assert climb_from_each(patchy, others, *prior, 0.02)[0].log_density < highest - 10


@pytest.mark.parametrize("initial", [-3.0, 1.0])
def test_shortcuts_on_many_routes_leave_the_posterior_alone(likelihood, monkeypatch, initial):
    design = Design((600, 6, 1), likelihood.design.predictors)
    truth = np.array([initial, initial - 1.3, 1.0, 0.3])
    counts = simulate(design, truth, np.random.default_rng(0)).counts
    many = species.likelihood_for(counts, design)
    thinned, point = many.thinned(), truth[None]
    assert len(thinned.counts) <= 73
    assert thinned.by_route(point).sum() == pytest.approx(many.by_route(point).sum(), rel=0.05)
    quick, modes = species.fit_species(many, FitOptions(), 1), species.posterior_modes(many)

    monkeypatch.setattr(many, "thinned", lambda: None)
    monkeypatch.setattr(species, "MANY_ROUTES", np.inf)
    heights = [mode.log_density for mode in species.posterior_modes(many)]
    assert [mode.log_density for mode in modes] == pytest.approx(heights, abs=0.05)
    slow = species.fit_species(many, FitOptions(draws=2000), 2).coefficients
    assert quick.method == "importance" and quick.diagnostics["ess"] >= 400
    assert_matches(quick.coefficients, slow.mean(axis=0), slow.std(axis=0))


def test_a_round_ends_once_it_has_enough():
    start = importance.around_modes([(np.zeros(1), np.eye(1))], [0])
    sampling = lambda x: stats.norm.logpdf(x[:, 0]), start, 400, 10**6, np.random.default_rng(0)
    early, whole = importance.sample(*sampling, least=520), importance.sample(*sampling)
    assert (early.evaluations, whole.evaluations) == (520, 680) and early.passes(400)


def test_a_flock_of_9999_fits(likelihood):
    counts = likelihood.counts.copy()
    counts[0, 3] = 9999
    flocked = species.likelihood_for(counts, likelihood.design)
    fit = species.fit_species(flocked, FitOptions(), seed=1)
    assert fit.status == "converged"
    assert flocked.draw_latent(fit.coefficients, slice(0, 1), 1).abundance[0, 3].min() >= 9999


def test_a_flock_that_density_dependence_cannot_explain_is_named_as_the_cause(likelihood):
    counts = likelihood.counts.copy()
    counts[0, 3] = 1500
    design = build_design(survey_of(counts), ModelOptions(dynamics="gompertz"))
    with pytest.raises(Unfittable, match="a flock is far larger than the model allows"):
        species.fit_species(species.likelihood_for(counts, design), FitOptions(), seed=1)


def test_the_proposal_adapts_to_a_curved_and_skewed_density():
    def log_density(points):
        first, second = points.T
        return stats.loggamma.logpdf(first, 1) + stats.norm.logpdf(second, first**2 / 2, 0.3)

    rng = np.random.default_rng(0)
    start = importance.around_modes([(np.zeros(2), np.diag([1, 0.09]))], [0.0])
    weighted = importance.sample(log_density, start, 4000, 10**6, rng)
    assert weighted.passes(4000)
    first, second = weighted.resample(2000, rng).T
    assert stats.kstest(first, stats.loggamma(1).cdf).statistic < 0.04
    assert stats.kstest(second - first**2 / 2, stats.norm(0, 0.3).cdf).statistic < 0.04


@pytest.mark.parametrize("shift, trusted", [(0.6, True), (5.0, False)])
def test_rough_weights_are_corrected_or_else_distrusted(shift, trusted):
    rng, start = np.random.default_rng(0), importance.around_modes([(np.zeros(1), np.eye(1))], [0])
    rough = importance.sample(lambda x: stats.norm.logpdf(x[:, 0]), start, 12_000, 10**6, rng)
    exact = importance.correct(rough, lambda x: stats.norm.logpdf(x[:, 0], shift, 0.8), 2000, rng)
    assert exact.passes(2000) == trusted
    if trusted:
        assert len(exact.points) < len(rough.points) / 3
        assert_matches(exact.resample(2000, rng), shift, 0.8)


@pytest.fixture
def unequal_routes():
    rng = np.random.default_rng(1)
    rates = {"initial": 6, "recruitment": 1, "survival": 0.7, "detection": 0.5, "dispersion": 1}
    counts = simulate_rates(rates, (20, 4, 2), rng).counts
    design = build_design(survey_of(counts), ModelOptions(mixture="negative_binomial"))
    return species.likelihood_for(counts, design)


def test_a_misleading_rough_likelihood_does_not_move_the_posterior(unequal_routes, monkeypatch):
    wrong = species.likelihood_for(unequal_routes.counts.copy(), unequal_routes.design)
    by_route, options = wrong.by_route, FitOptions(draws=1000)
    monkeypatch.setattr(wrong, "by_route", lambda points: by_route(points + [0, 0, 0, 0, 0.25]))
    monkeypatch.setattr(unequal_routes, "rough", lambda: None)
    plain = species.fit_species(unequal_routes, options, seed=1).coefficients
    monkeypatch.setattr(unequal_routes, "rough", lambda: wrong)
    fit = species.fit_species(unequal_routes, options, seed=2)
    assert fit.status == "converged"
    assert_matches(fit.coefficients, plain.mean(axis=0), plain.std(axis=0))


@pytest.mark.parametrize("birds", [1, 60])
@pytest.mark.parametrize("option", [{"mixture": "negative_binomial"}, {"route_effect": True}])
def test_two_passes_lead_to_the_mode_of_the_whole_integral(option, birds, monkeypatch):
    rates = {"initial": birds, "recruitment": birds / 5, "survival": 0.7, "detection": 0.5}
    counts = simulate_rates(rates | {"dispersion": 1}, (40, 6, 2), np.random.default_rng(0)).counts
    whole = species.likelihood_for(counts, build_design(survey_of(counts), ModelOptions(**option)))
    thinned, quick = whole.thinned(), species.posterior_modes(whole)[0]
    monkeypatch.setattr(whole, "thinned", lambda: None)
    slow = species.posterior_modes(whole)[0]
    assert quick.log_density == pytest.approx(slow.log_density, abs=0.05)

    prior = whole.design.prior_mean, whole.design.prior_sd
    near = climb_from_each(thinned, whole.starts(), *prior, 0.1, 0.02)[0]
    there = log_posterior(whole, near.coefficients[None], *prior)[0]
    assert [near.log_density, there] == pytest.approx([slow.log_density] * 2, abs=1)


def test_effort_is_limited_and_the_limit_is_named(unequal_routes, monkeypatch):
    with pytest.raises(Unfittable, match=r"within fit.max_effort \(0.01\)"):
        species.fit_species(unequal_routes, FitOptions(max_effort=0.01), seed=1)
    monkeypatch.setattr(importance, "MAX_PARETO_K", -np.inf)
    before = unequal_routes.effort.spent
    fit = species.fit_species(unequal_routes, FitOptions(max_effort=1), seed=1)
    assert fit.status == "unconverged" and fit.reason.startswith("fit.max_effort (1) ran out")
    assert unequal_routes.effort.spent - before < 1 and len(fit.coefficients) == 500


def test_the_default_model_has_no_limit_on_effort(likelihood):
    assert species.fit_species(likelihood, FitOptions(max_effort=1e-9), 1).status == "converged"


def test_diagnostics_notice_a_stray_chain():
    chains = np.random.default_rng(0).normal(size=(4, 1000, 3))
    assert diagnose(chains).rhat_max < 1.01 and diagnose(chains).ess > 3000
    chains[0, :, 0] += 1
    assert diagnose(chains).rhat_max > 1.05 > diagnose(chains).rhat_median


def test_climbs_end_early_only_where_the_sample_leaves_out_routes_with_birds():
    counts = np.zeros((600, 5, 1))
    counts[:40] = 1
    assert sample_error(counts, 16) == 1  # all 40 are in the sample
    counts[:480] = 1
    assert sample_error(counts, 16) == pytest.approx(np.sqrt(1 + 16 * 9))
    assert sample_error(counts[:150], 16) == 1  # too few to be sampled
