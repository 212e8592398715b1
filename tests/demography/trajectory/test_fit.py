import pickle

import numpy as np
import pytest

from tests.demography.trajectory.surveys import survey_of, varied_survey
from wingbeat.demography.errors import InputError
from wingbeat.demography.trajectory import propagation
from wingbeat.demography.trajectory.design import build_design
from wingbeat.demography.trajectory.fit import fit_species
from wingbeat.demography.trajectory.model import TrajectoryModel
from wingbeat.demography.trajectory.simulation import draw_observers, draw_population
from wingbeat.demography.trajectory.strata import assign_strata

RNG = np.random.default_rng(0)


def fitted(survey, detection=None, draws=103, seed=0):
    model = TrajectoryModel(survey, detection=detection, draws=draws, min_detections=1)
    return model, pickle.loads(pickle.dumps(model)).fit(survey.observed[0].values, seed)


@pytest.fixture(scope="module")
def varied():
    survey = varied_survey(routes=30)
    survey.observed[0, 2] = np.nan
    return survey, *fitted(survey, "~ wind + offset(log(effort))")


def test_a_fit_names_all_that_it_reports(varied):
    _, model, fit = varied
    assert fit.status == "converged" and set(fit.diagnostics) == set(model.diagnostics)
    assert fit.coefficients.shape == (103, len(model.terms))
    wind = fit.coefficients[:, model.terms.index("detection:wind")]
    assert abs(wind.mean() + 0.3) < 3 * wind.std() < 0.15
    assert fit.route_scores[1] == 0 and np.isnan(fit.route_scores[2]) and fit.route_scores[0] < 0


def test_draws_depend_on_the_seed_and_not_on_the_blocks(varied):
    survey, model, fit = varied
    again, other = (model.fit(survey.observed[0].values, seed) for seed in (0, 1))
    blocks = [again.latent(slice(start, start + 7))["abundance"] for start in range(0, 30, 7)]
    np.testing.assert_array_equal(np.concatenate(blocks), fit.posterior.abundance())
    assert not np.array_equal(other.posterior.abundance(), fit.posterior.abundance())


def test_expected_counts_add_up_to_the_real_ones(varied):
    survey, _, fit = varied
    counts, abundance = survey.observed[0].values, fit.posterior.abundance()
    expected = (abundance.mean(axis=2)[..., None] * ~np.isnan(counts)).sum()
    assert expected == pytest.approx(np.nansum(counts), rel=0.01)
    predicted = fit.predicted_counts()
    assert predicted.shape == (30, 6, 2, 103) and fit.predict("abundance").shape == (3, 30, 6, 1)
    assert not abundance[1:3].any() and not predicted[1:3].any() and (abundance[3:] > 0).all()


def test_an_empty_row_is_predicted_with_its_observer_and_covariates():
    rng = np.random.default_rng(1)
    keen, wind = rng.random((12, 16)) < 0.5, rng.normal(size=(12, 16))
    keen[0, -3:], wind[0, -3:] = [True, False, False], [0, 0, 2]
    counts = rng.poisson(np.where(keen, 90, 30) * np.exp(-0.5 * wind)).astype(float)
    counts[0, -3:] = np.nan
    fit = fitted(survey_of(counts, observer=keen.astype(str), wind=wind), "~ wind", 400)[1]
    assert fit.predicted_counts()[0, -3:, 0].mean(axis=1) == pytest.approx([90, 30, 11], rel=0.2)


def test_a_change_of_observer_is_not_a_change_in_the_birds():
    rng = np.random.default_rng(2)
    later = np.arange(20) >= rng.integers(4, 16, (20, 1))
    skill = np.where(later, *rng.lognormal(0, 0.7, (2, 20, 1)))
    survey = survey_of(rng.poisson(40 * skill), observer=later.astype(str))
    steps = [
        np.abs(np.diff(np.log(fitted(kind)[1].predict("abundance")[0, ..., 0]))).max()
        for kind in (survey, survey.drop_vars("observer"))
    ]
    assert steps[0] < 0.1 and steps[1] > 0.5


def test_simulated_trend_acceleration_and_sds_are_recovered():
    rng = np.random.default_rng(3)
    places = {"latitude": rng.uniform(38, 44, 80), "longitude": rng.uniform(-95, -85, 80)}
    strata, observers = assign_strata(np.full(80, ""), **places)[0], draw_observers(80, 20, rng)
    birds = draw_population(strata, observers, rng, 20, trend=-0.05, acceleration=-0.01)
    fit = fitted(survey_of(birds.counts, observer=observers.astype(str), **places), draws=400)[1]
    years = np.arange(20) - 9.5
    drawn = np.polyfit(years, np.log(fit.posterior.abundance().sum(axis=0)), 2)[:2]
    truth = np.polyfit(years, np.log(birds.abundance.sum(axis=0)), 2)[:2]
    assert (np.abs(drawn.mean(axis=1) - truth) < 3 * drawn.std(axis=1)).all()
    assert (drawn < 0).mean() > 0.99
    sds = fit.coefficients[:, -4:]
    assert (np.abs(sds.mean(axis=0) - birds.sds[-4:]) < 3.5 * sds.std(axis=0)).all()


def lone(shape, value):
    counts = np.zeros(shape)
    counts[0, shape[1] // 2] = value
    return counts


AWKWARD = {
    "flocks": np.where(RNG.random((12, 12)) < 0.1, RNG.integers(1, 100_000, (12, 12)), 0),
    "one flock": lone((5, 12), 100_000),
    "one bird": lone((5, 12), 1),
    "a single route": RNG.poisson(5, (1, 15)),
    "two years": RNG.poisson(5, (12, 2)),
    "two counts": [[3, 0]],
    "all equal": np.full((8, 10), 7),
    "all equal and huge": np.full((20, 10), 100_000),
    "all equal at a million": np.full((20, 10), 1_000_000),
    "each route constant": RNG.integers(1, 100_000, (40, 1)).repeat(15, axis=1),
    "a collapse": np.repeat([[50_000] * 5 + [0] * 10], 6, axis=0),
    "a count a route": np.where(np.eye(8), 4, np.nan),
    "over a century": RNG.poisson(3, (2, 120)),
    "a long extrapolation": np.pad(
        [[1.0, 900], [2, 700]], [(0, 0), (0, 90)], constant_values=np.nan
    ),
    "many strata": RNG.poisson(3, (350, 3)),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("labelled", [False, True])
def test_awkward_counts_give_finite_answers(name, labelled):
    counts, rng = np.array(AWKWARD[name], float), np.random.default_rng(4)
    labels = {
        "stratum": np.arange(len(counts)).astype(str),  # a route each
        "latitude": rng.uniform(30, 50, len(counts)),
        "longitude": np.full(len(counts), -90),
        "observer": draw_observers(*counts.shape, rng).astype(str),
    }
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        fit = fitted(survey_of(counts, **(labels if labelled else {})), draws=20)[1]
        drawn = fit.posterior.abundance(), fit.predicted_counts(), fit.coefficients
    assert fit.status == "converged", fit.reason
    assert all(np.isfinite(values).all() for values in (*drawn, list(fit.diagnostics.values())))
    if name.startswith("all equal"):
        assert np.median(drawn[0], axis=2) == pytest.approx(counts, rel=0.2)


@pytest.mark.parametrize(
    ("counts", "reason"),
    [([[0, 0], [0, 0]], "0 non-zero"), ([[4, np.nan], [0, 0]], "only in 2000")],
)
def test_too_little_is_sparse_with_its_reason(counts, reason):
    fit = fitted(survey_of(counts))[1]
    assert (fit.status, fit.coefficients) == ("sparse", None) and reason in fit.reason
    with pytest.raises(InputError, match=reason):
        fit.predicted_counts()


def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(propagation, "MAX_ROUNDS", 2)
    survey = varied_survey()
    fit = fit_species(survey.observed[0].values, build_design(survey), 10, 0)
    assert fit.status == "unconverged" and "after 2 rounds" in fit.reason


def test_the_variances_of_a_scarce_species_do_not_swing():
    rng = np.random.default_rng(5)
    counts = rng.poisson(0.02 * rng.lognormal(0, 1, (120, 40))).astype(float)
    design = build_design(survey_of(counts, observer=draw_observers(120, 40, rng).astype(str)))
    fit = fit_species(counts, design, 2, 0)
    assert fit.status == "converged" and fit.diagnostics["rounds"] <= 25
