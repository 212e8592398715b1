from itertools import cycle, product

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from tests.demography.dail_madsen.model_cases import (
    build_design,
    survey_of,
    typical_coefficients,
    varied_model,
)
from wingbeat.demography.dail_madsen.dynamics import has_survivors, simulate
from wingbeat.demography.dail_madsen.fitting.options import FitOptions
from wingbeat.demography.dail_madsen.fitting.species import fit_species, likelihood_for
from wingbeat.demography.dail_madsen.likelihood.bounded import nodes
from wingbeat.demography.dail_madsen.likelihood.bounded.likelihood import BoundedLikelihood
from wingbeat.demography.dail_madsen.likelihood.exact.likelihood import DYNAMICS, ExactLikelihood
from wingbeat.demography.dail_madsen.options import (
    MIXTURE_PROCESSES,
    STEP_PROCESSES,
    WITH_IMMIGRATION,
    ModelOptions,
)
from wingbeat.demography.inference.effort import OutOfEffort

MODELS = list(zip(STEP_PROCESSES, cycle(MIXTURE_PROCESSES)))
EXACT_MODELS = list(product(DYNAMICS, MIXTURE_PROCESSES))
BOTH_KINDS = [(*model, BoundedLikelihood) for model in MODELS]
BOTH_KINDS += [(*model, ExactLikelihood) for model in EXACT_MODELS]
SHAPE = (5, 5, 2)


def gappy_case(dynamics, mixture, kind=BoundedLikelihood):
    rng = np.random.default_rng(1)
    design, coefficients = varied_model(dynamics, mixture, SHAPE, rng)
    counts = simulate(design, coefficients, rng).counts.astype(float)
    counts[0, :2] = counts[1, 2] = counts[1, 3, 0] = counts[2, 3:] = counts[3] = np.nan
    return kind(counts, design), coefficients


def textbook(likelihood, coefficients, route, bound=110):
    """One route's log-likelihood, abundance (year, birds) and mean recruits, written out."""
    design, n = likelihood.design, np.arange(bound + 1)

    def rate(process, year=0, link=np.exp):
        if process not in design.predictors:
            return 0.0
        value = design.linear(process, coefficients)
        return link(value[route % len(value), year % value.shape[1]]).squeeze()

    start = stats.poisson.pmf(n, rate("initial"))
    if design.mixture == "negative_binomial":
        size = rate("dispersion")
        start = stats.nbinom.pmf(n, size, size / (size + rate("initial")))
    empty = rate("zero_inflation", link=expit)
    start = (1 - empty) * start + empty * (n == 0)

    steps, recruited = [], []
    for year in range(design.shape[1] - 1):
        gamma, omega = rate("recruitment", year), rate("survival", year, expit)
        growth, level = rate("growth", year), rate("equilibrium", year) or 1.0
        iota = rate("immigration", year)
        omega = 1.0 if design.dynamics == "no_loss" else omega
        mean = {
            "notrend": (1 - omega) * rate("initial") + 0 * n,
            "autoreg": gamma * n + iota,
            "trend": growth * n + iota,
            "ricker": n * np.exp(growth * (1 - n / level)) + iota,
            "gompertz": n * np.exp(growth * (1 - np.log(n + 1) / np.log(level + 1))) + iota,
        }.get(design.dynamics, gamma + 0 * n)
        kept, new = stats.binom.pmf(n, n[:, None], omega), stats.poisson.pmf(n, mean[:, None])
        steps.append(np.array([np.convolve(kept[i], new[i])[: bound + 1] for i in n]))
        recruited.append(np.array([np.convolve(kept[i], n * new[i])[: bound + 1] for i in n]))

    evidence = [
        np.nanprod(stats.binom.pmf(counts, n[:, None], rate("detection", year, expit)), axis=1)
        for year, counts in enumerate(likelihood.counts[route])
    ]
    forward, backward = [start * evidence[0]], [np.ones(bound + 1)]
    for year, step in enumerate(steps):
        forward.append(forward[-1] @ step * evidence[year + 1])
        backward.insert(0, steps[-1 - year] @ (evidence[-1 - year] * backward[0]))
    total = forward[-1].sum()
    recruits = [
        forward[year] @ weights @ (evidence[year + 1] * backward[year + 1]) / total
        for year, weights in enumerate(recruited)
    ]
    return np.log(total), np.array(forward) * backward / total, np.array(recruits)


@pytest.mark.parametrize(("dynamics", "mixture"), MODELS)
def test_value_matches_the_textbook_recursion(dynamics, mixture):
    likelihood, coefficients = gappy_case(dynamics, mixture)
    expected = [textbook(likelihood, coefficients, route)[0] for route in range(SHAPE[0])]
    assert likelihood.by_route(coefficients[None])[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("dynamics", "mixture"), MODELS)
def test_gradient_matches_finite_differences(dynamics, mixture):
    likelihood, coefficients = gappy_case(dynamics, mixture)
    likelihood = BoundedLikelihood(likelihood.counts, likelihood.design, bound=40)
    steps = 1e-5 * np.eye(len(coefficients))
    up, down = (likelihood.by_route(coefficients + s).sum(axis=1) for s in (steps, -steps))
    value, gradient = likelihood.value_and_gradient(coefficients[None])
    assert value[0] == pytest.approx(likelihood.by_route(coefficients[None]).sum())
    assert gradient[0] == pytest.approx((up - down) / 2e-5, abs=1e-6)


@pytest.mark.parametrize(("dynamics", "mixture"), EXACT_MODELS)
def test_the_kernel_agrees_on_every_model_that_it_serves(dynamics, mixture):
    """The last coefficient runs down to a size of 0.01, or to hardly any empty routes."""
    exact, centre = gappy_case(dynamics, mixture, ExactLikelihood)
    exact.counts[4, :3] = 0  # so that this route may start empty
    exact = ExactLikelihood(exact.counts, exact.design)
    expected = [textbook(exact, centre, route)[0] for route in range(SHAPE[0])]
    assert exact.by_route(centre[None])[0] == pytest.approx(expected, abs=3e-6)
    points = centre + np.random.default_rng(0).normal(0, 0.5, (10, len(centre)))
    points[:, -1] -= 0.6 * np.arange(10) * (mixture != "poisson")
    slow = BoundedLikelihood(exact.counts, exact.design)
    assert exact.by_route(points) == pytest.approx(slow.by_route(points), abs=3e-6)
    gradients = (likelihood.value_and_gradient(points)[1] for likelihood in (exact, slow))
    assert next(gradients) == pytest.approx(next(gradients), abs=1e-4)


@pytest.mark.parametrize("mixture", MIXTURE_PROCESSES)
@pytest.mark.parametrize("dynamics", WITH_IMMIGRATION)
def test_windows_follow_counts_that_the_model_finds_wild(dynamics, mixture):
    """Flocks, crashes and long absences, with windows left from quite other coefficients."""
    rng = np.random.default_rng(5)
    counts = rng.poisson(rng.gamma(0.4, 12, (4, 12))).astype(float)
    counts[0], counts[1, :9], counts[2, 3:6] = 0, 0, np.nan
    options = ModelOptions(dynamics=dynamics, mixture=mixture, immigration=mixture != "poisson")
    design = build_design(survey_of(counts), options)
    points = typical_coefficients(design) + rng.normal(0, 0.6, (5, len(design.terms)))
    windowed, whole = (BoundedLikelihood(counts, design, bound) for bound in (None, 500))
    assert windowed.by_route(points) == pytest.approx(whole.by_route(points), abs=1e-7)
    gradients = (likelihood.value_and_gradient(points)[1] for likelihood in (windowed, whole))
    assert next(gradients) == pytest.approx(next(gradients), abs=1e-5)


@pytest.mark.parametrize(
    ("accuracy", "error"), [(nodes.CLOSE, 3e-8), (nodes.FITTING, 1e-6), (nodes.ROUGH, 1e-2)]
)
def test_nodes_sum_the_narrowest_distributions_of_their_level(accuracy, error):
    missed, means = np.arange(2001), np.geomspace(0.1, 1500, 150)[:, None]
    weights = nodes.node_weights(2000, accuracy)
    assert weights.min() >= 0
    assert np.count_nonzero(weights[0, 0]) < len(missed) / 8
    for variance, level in zip(nodes.VARIANCES, weights, strict=True):
        chances = stats.binom.pmf(missed, np.ceil(means / (1 - variance)), 1 - variance)
        assert np.abs(chances @ level.T - 1).max() < error


def crowded_case(dynamics):
    """Hundreds of birds, so that sums stride. Under autoreg they hardly change, so less far."""
    counts = np.array([[31, 42, np.nan, 25, 90, 38], [0, 1, 0, 0, 2, 0], [12, 9, 14, 11, 0, 8]])
    design = build_design(survey_of(counts), ModelOptions(dynamics=dynamics, immigration=True))
    steps = {"autoreg": [0.06, 15], "trend": [1.0], "ricker": [0.3, 150], "gompertz": [0.5, 150]}
    return counts, design, np.log([120, *steps[dynamics], 0.25, 1.0])


@pytest.mark.parametrize("dynamics", WITH_IMMIGRATION)
def test_strides_change_neither_value_nor_gradient(dynamics):
    counts, design, centre = crowded_case(dynamics)
    points = centre + np.random.default_rng(0).normal(0, 0.1, (3, len(centre)))
    whole = BoundedLikelihood(counts, design, bound=600)
    values, gradients = whole.by_route(points), whole.value_and_gradient(points)[1]
    for accuracy, error in (nodes.CLOSE, 1e-7), (nodes.FITTING, 1e-6):
        strided = BoundedLikelihood(counts, design, accuracy=accuracy)
        assert strided.by_route(points) == pytest.approx(values, abs=error)
        assert strided.value_and_gradient(points)[1] == pytest.approx(gradients, abs=100 * error)
    assert strided.rough().by_route(points) == pytest.approx(values, abs=0.1)


def long_lived_case():
    """A year changes the birds by less than the first year's nodes would lie apart."""
    counts = np.array([[12, 11, 13, 12, 12, 11]])
    design = build_design(survey_of(counts), ModelOptions(dynamics="autoreg"))
    return counts, design, np.log([120, 0.002, 500, 0.11])


@pytest.mark.parametrize("case", ["autoreg", "ricker", "long-lived"])
def test_draws_fall_between_the_nodes_too(case):
    counts, design, coefficients = long_lived_case() if case == "long-lived" else crowded_case(case)
    likelihood = BoundedLikelihood(counts, design, accuracy=nodes.FITTING)
    abundance = likelihood.draw_latent(np.tile(coefficients, (3000, 1)), slice(0, 1), 1).abundance
    smoothed = textbook(likelihood, coefficients, 0, bound=330)[1]
    for drawn, chances in zip(abundance[0], smoothed, strict=True):
        seen, expected = np.bincount(drawn, minlength=len(chances)), len(drawn) * chances
        common = expected > 10
        seen, expected = (
            np.append(x[common], len(drawn) - x[common].sum()) for x in (seen, expected)
        )
        assert stats.chisquare(seen, expected).pvalue > 1e-4


def test_the_rough_pass_follows_a_survival_far_above_the_last():
    counts = np.array([[12, 11, 13, 12, 12, 11, 12, 13]])
    design = build_design(survey_of(counts), ModelOptions(dynamics="autoreg"))
    likelihood = BoundedLikelihood(counts, design, accuracy=nodes.FITTING)
    likelihood.by_route(np.log([[120, 0.5, 1, 0.11]]))
    point = np.log([[120, 0.002, 500, 0.11]])
    assert likelihood.rough().by_route(point) == pytest.approx(likelihood.by_route(point), abs=0.1)


def test_a_vector_that_is_refused_leaves_its_neighbours_alone():
    counts, design, centre = crowded_case("ricker")
    points = np.tile(centre, (5, 1))
    points[1, 0], points[2, 0], points[3, -2] = np.nan, 12, -1.5
    points[2, -2] = -12
    together = BoundedLikelihood(counts, design).value_and_gradient(points)
    assert np.isnan(together[0]).tolist() == [False, True, True, False, False]
    for row in 0, 3, 4:
        value, gradient = BoundedLikelihood(counts, design).value_and_gradient(points[[row]])
        assert together[0][row] == pytest.approx(value[0], abs=1e-7)
        assert together[1][row] == pytest.approx(gradient[0], abs=1e-5)


def unlike_pair(rough=True):
    """Hundreds of hidden birds need wide windows, and birds that never die need short strides."""
    counts = np.tile([2, 4, 3, 1, 5], (1, 6 if rough else 3))
    design = build_design(survey_of(counts), ModelOptions(dynamics="autoreg"))
    likelihood = BoundedLikelihood(counts, design, accuracy=nodes.FITTING)
    points = np.log([[6, 0.002, 500, 1], [600, 0.5, 1, 0.005]])
    return likelihood.rough() if rough else likelihood, points


def test_effort_ends_a_pass_within_the_year():
    likelihood, points = unlike_pair()
    dear = points[1:]
    likelihood.by_route(dear)
    whole, (likelihood, _) = likelihood.effort.spent, unlike_pair()
    with pytest.raises(OutOfEffort), likelihood.effort.limited(whole / 10):
        likelihood.by_route(dear)
    assert likelihood.effort.spent < whole / 2


@pytest.mark.parametrize(("rough", "error"), [(True, 0.1), (False, 1e-6)])
def test_vectors_that_are_dear_together_are_done_apart(rough, error):
    (together, points), (apart, _) = unlike_pair(rough), unlike_pair(rough)
    values = together.by_route(points)
    with apart.effort.limited(together.effort.spent / 2):
        assert apart.by_route(points) == pytest.approx(values, abs=error)


def test_a_route_without_birds_at_first_may_still_be_a_crowded_one():
    """Its first count makes that very unlikely, and the later ones all but certain."""
    counts = np.array([[0, 45, 50, 40]])
    options = ModelOptions(dynamics="trend", mixture="zero_inflated", immigration=True)
    likelihood = BoundedLikelihood(counts, build_design(survey_of(counts), options))
    coefficients = np.array([np.log(90), 0, 0, -3, 0])
    expected = textbook(likelihood, coefficients, 0, bound=250)[0]
    assert likelihood.by_route(coefficients[None])[0, 0] == pytest.approx(expected, abs=1e-7)


def test_gradient_is_whole_when_routes_settle_at_different_bounds():
    counts = np.array([[0, 1, 0], [9, 14, 11], [60, 45, 70], [30, np.nan, np.nan]])
    design = build_design(survey_of(counts), ModelOptions(dynamics="autoreg", immigration=True))
    coefficients = np.array([[2.5, -0.9, 0.4, -0.5, 0.0]])
    chosen = BoundedLikelihood(counts, design).value_and_gradient(coefficients)
    roomy = BoundedLikelihood(counts, design, bound=400).value_and_gradient(coefficients)
    assert chosen[0] == pytest.approx(roomy[0], abs=1e-7)
    assert chosen[1] == pytest.approx(roomy[1], abs=1e-5)


@pytest.mark.parametrize(
    ("options", "natural", "counts"),
    [
        # Nearly all birds go unseen, so the counts say nothing of the bound.
        ({"dynamics": "trend"}, [400, 1.0, 0.004], [1, 2, 0, 3]),
        # Occupied routes lie wholly beyond a low bound, and empty ones wholly within it.
        ({"dynamics": "trend", "mixture": "zero_inflated"}, [500, 1.0, 0.001, 0.3], [0, 0, 0, 0]),
        # An unsurveyed boom and bust.
        ({"dynamics": "ricker"}, [3, 5.0, 12, 0.9], [3, np.nan, 0, 0]),
        ({"mixture": "negative_binomial"}, [20, 1.0, 0.2, 0.3, 0.3], [np.nan, np.nan, 4, 1]),
    ],
)
def test_the_chosen_bound_does_not_matter(options, natural, counts):
    design = build_design(survey_of([counts]), ModelOptions(**options))
    coefficients = np.log([natural])
    chosen = BoundedLikelihood(np.array([counts]), design).by_route(coefficients)
    roomy = BoundedLikelihood(np.array([counts]), design, bound=1500).by_route(coefficients)
    assert chosen == pytest.approx(roomy, abs=1e-7)


@pytest.mark.parametrize(
    ("counts", "coefficients"),
    [
        ([0, 1500, 0], [0, 0, 2]),  # underflows
        ([0, 5000, 0], [8, 0, 2]),  # counted past the last bound
        ([1, 1, 1], [12, 0, -12]),  # inferred past it
        ([1, 1, 1], [800, 800, 0]),
        ([1, 1, 1], [np.nan, 0, 0]),
    ],
)
def test_what_cannot_be_computed_is_nan(counts, coefficients):
    design = build_design(survey_of([counts]), ModelOptions(dynamics="trend"))
    likelihood = BoundedLikelihood(np.array([counts]), design)
    assert np.isnan(likelihood.by_route(np.array([coefficients], float))).all()
    assert np.isnan(likelihood.value_and_gradient(np.array([coefficients], float))[0]).all()


@pytest.mark.parametrize(("dynamics", "mixture", "kind"), BOTH_KINDS)
def test_latent_draws_match_the_smoother(dynamics, mixture, kind):
    likelihood, coefficients = gappy_case(dynamics, mixture, kind)
    size = 2000 if kind is BoundedLikelihood else 20_000
    abundance, recruits = likelihood.draw_latent(np.tile(coefficients, (size, 1)), slice(0, 5), 3)
    assert (abundance >= np.nan_to_num(likelihood.counts).max(axis=2)[:, :, None]).all()
    assert (recruits[:, 0] == -1).all()
    for route in range(SHAPE[0]):
        _, smoothed, mean_recruits = textbook(likelihood, coefficients, route, bound=70)
        birds = np.arange(smoothed.shape[1])
        mean = smoothed @ birds
        error = np.sqrt((smoothed @ birds**2 - mean**2 + 0.01) / size)
        assert (np.abs(abundance[route].mean(axis=1) - mean) < 4.5 * error).all()
        if has_survivors(likelihood.design):
            drawn = recruits[route, 1:]
            error = np.sqrt((drawn.var(axis=1) + 0.02) / size)
            assert (np.abs(drawn.mean(axis=1) - mean_recruits) < 4.5 * error).all()
            survivors = abundance[route, 1:] - drawn
            assert ((drawn >= 0) & (survivors >= 0) & (survivors <= abundance[route, :-1])).all()
        else:
            assert (recruits == -1).all()


def test_a_routes_draws_do_not_depend_on_the_block():
    likelihood, coefficients = gappy_case("autoreg", "poisson")
    batch = coefficients + np.random.default_rng(0).normal(0, 0.1, (6, len(coefficients)))
    whole = likelihood.draw_latent(batch, slice(0, 5), seed=9)
    for block in (slice(1, 3), slice(3, 4), slice(4, 9)):
        part = likelihood.draw_latent(batch, block, seed=9)
        assert np.array_equal(part.abundance, whole.abundance[block])
        assert np.array_equal(part.recruits, whole.recruits[block])


@pytest.mark.parametrize(("dynamics", "mixture"), MODELS)
def test_simulation_and_likelihood_are_one_model(dynamics, mixture):
    """Simulated series occur as often as the likelihood says."""
    routes = 20_000
    options = ModelOptions(dynamics=dynamics, mixture=mixture)
    design = build_design(survey_of(np.zeros((routes, 3))), options)
    coefficients = typical_coefficients(design)
    counts = simulate(design, coefficients, np.random.default_rng(2)).counts[:, :, 0]
    series, seen = np.unique(counts, axis=0, return_counts=True)
    likelihood = BoundedLikelihood(series, build_design(survey_of(series), options))
    expected = routes * np.exp(likelihood.by_route(coefficients[None])[0])
    common = expected > 10
    seen, expected = (np.append(x[common], routes - x[common].sum()) for x in (seen, expected))
    assert stats.chisquare(seen, expected).pvalue > 1e-3


def test_a_fit_whose_bound_is_too_dear_to_check_keeps_its_draws_unconverged(monkeypatch):
    counts = np.random.default_rng(0).poisson(2, (8, 8))
    design = build_design(survey_of(counts), ModelOptions(dynamics="trend"))
    likelihood = likelihood_for(counts, design)
    monkeypatch.setattr(likelihood, "doubt", lambda draws: likelihood.effort.spend(46))
    fit = fit_species(likelihood, FitOptions(draws=20), seed=0)
    assert (fit.status, len(fit.coefficients)) == ("unconverged", 20)
    assert fit.reason == "the bound on abundance could not be checked within fit.max_effort (45)"
