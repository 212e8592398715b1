import numpy as np
import pytest

from tests.demography.dail_madsen.model_cases import build_design, survey_of
from wingbeat.demography.dail_madsen.fitting.options import FitOptions
from wingbeat.demography.dail_madsen.fitting.species import expected_cost
from wingbeat.demography.dail_madsen.options import WITH_IMMIGRATION, ModelOptions


@pytest.mark.parametrize("dynamics", WITH_IMMIGRATION)
def test_scarce_and_common_species_are_both_dear_under_density_dependence(dynamics):
    """Or the scarce ones are left to the end, where the time left does not foresee them."""
    shape = (60, 35, 1)
    design = build_design(survey_of(np.zeros(shape)), ModelOptions(dynamics=dynamics))

    def cost(detections):
        counts = (np.arange(60 * 35) < detections).reshape(shape).astype(float)
        return expected_cost(counts, design, FitOptions())

    assert cost(250) < min(cost(30), cost(2000))
    assert np.isfinite(cost(0))
