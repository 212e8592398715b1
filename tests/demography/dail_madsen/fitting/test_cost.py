import numpy as np
import pytest

from tests.demography.dail_madsen.model_cases import build_design, survey_of
from wingbeat.demography.dail_madsen.fitting.options import FitOptions
from wingbeat.demography.dail_madsen.fitting.species import expected_cost
from wingbeat.demography.dail_madsen.options import WITH_IMMIGRATION, ModelOptions

SHAPE = (60, 35, 1)


def cost(detections, **model):
    design = build_design(survey_of(np.zeros(SHAPE)), ModelOptions(**model))
    counts = (np.arange(np.prod(SHAPE)) < detections).reshape(SHAPE).astype(float)
    return expected_cost(counts, design, FitOptions())


@pytest.mark.parametrize("dynamics", WITH_IMMIGRATION)
def test_scarce_and_common_species_are_both_dear_under_density_dependence(dynamics):
    """Or the scarce ones are left to the end, where the time left does not foresee them."""
    none, scarce, middling, common = (cost(n, dynamics=dynamics) for n in (0, 30, 250, 2000))
    assert middling < min(scarce, common)
    assert np.isfinite(none)


@pytest.mark.parametrize("model", [{"mixture": "negative_binomial"}, {"route_effect": True}])
def test_scarce_species_are_cheap_under_a_gamma_multiplier(model):
    """Or the commonest, which go first, make the time left too long."""
    scarce, common = (cost(n, **model) for n in (30, 2000))
    assert 6 < common / scarce < 14
