"""Blue Jay on the paper's 1,033 routes, against independently computed values."""

import numpy as np
import pandas as pd
import pytest

import wingbeat
from tests.helpers import ROOT

PAPER = ROOT / "configs" / "paper.toml"


@pytest.fixture(scope="module")
def survey(shared_data):
    return wingbeat.read_survey(shared_data / "bbs" / "jay-and-crow.csv", config=PAPER)


def test_likelihood(survey, shared_data):
    counts = survey["observed"].sel(species="Blue Jay")
    reference = pd.read_csv(shared_data / "bbs" / "reference" / "blue_jay_likelihood.csv")
    values = [wingbeat.log_likelihood(counts, *row[:4]).sum() for row in reference.to_numpy()]
    np.testing.assert_allclose(values, reference["log_likelihood"], 0, 1e-3)


def test_posterior(shared_data):
    reference = pd.read_csv(shared_data / "bbs" / "reference" / "blue_jay_posterior.csv")
    reference = reference.set_index("term")
    draws = wingbeat.fit(shared_data / "bbs" / "jay-and-crow.csv", "Blue Jay", config=PAPER).draws
    assert list(draws) == list(reference.index)
    assert ((draws.mean() - reference["mean"]).abs() < 0.3 * reference["sd"]).all()
    np.testing.assert_allclose(draws.std(), reference["sd"], rtol=0.15)
