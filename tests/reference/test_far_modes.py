"""Real counts whose highest mode lies far from what is usual in birds."""

import numpy as np
import pytest

from wingbeat import read_survey
from wingbeat.cluster.options import RunSettings
from wingbeat.demography.dail_madsen.fitting.species import likelihood_for, posterior_modes
from wingbeat.demography.dail_madsen.formulas import build_design_with_notes
from wingbeat.settings import load_settings


@pytest.fixture(scope="module")
def states14(shared_data):
    return read_survey(shared_data / "bbs" / "states14")


def highest_mode(survey, name, config=None, overrides=None):
    design, _ = build_design_with_notes(survey, load_settings(RunSettings, config, overrides).model)
    mode = posterior_modes(likelihood_for(survey["observed"].sel(species=name).values, design))[0]
    return mode.log_density, dict(zip(design.terms, mode.coefficients, strict=True))


def test_chukars_are_many_on_few_routes(states14):
    height, at = highest_mode(states14, "Chukar", overrides={"model.mixture": "zero_inflated"})
    assert height == pytest.approx(-256.8, abs=0.2)  # the mode of the usual starts has -535.8
    assert at["zero_inflation:Intercept"] > 2


def test_on_many_routes_kingfishers_are_transient_and_obvious(states14):
    many = states14.isel(route=np.tile(np.arange(60), 5))
    height, at = highest_mode(many, "Belted Kingfisher", "varying-rates")
    assert height == pytest.approx(-5012.4, abs=0.2)  # that of the usual starts has -5020.8
    assert at["detection:Intercept"] > 2 and at["survival:Intercept"] < -1.5
