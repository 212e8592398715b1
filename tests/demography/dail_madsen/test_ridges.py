import numpy as np
import pytest

from demography.dail_madsen.dynamics import simulate
from demography.dail_madsen.importance import around_modes
from demography.dail_madsen.mode import find_mode
from demography.dail_madsen.ridges import Straightening, sample_straightened
from demography.dail_madsen.species import likelihood_for
from tests.demography.dail_madsen.model_cases import varied_model


@pytest.fixture(scope="module")
def fitted():
    rng = np.random.default_rng(4)
    design, coefficients = varied_model("constant", "poisson", (30, 9, 1), rng)
    likelihood = likelihood_for(simulate(design, coefficients, rng).counts, design)
    return likelihood, find_mode(likelihood, design.prior_mean, design.prior_sd)


def test_the_map_inverts_and_knows_its_jacobian(fitted):
    straightening = Straightening(*fitted)
    terms = len(fitted[1].coefficients)
    for coefficients in np.random.default_rng(0).normal(0, 2, (5, 1, terms)):
        point = straightening.forward(coefficients)
        back, log_jacobian = straightening.back(point)
        assert back == pytest.approx(coefficients)
        jacobian = (straightening.back(point + 1e-7 * np.eye(terms))[0] - back) / 1e-7
        assert log_jacobian[0] == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-4)


def test_the_weighted_draws_have_the_density_asked_for(fitted):
    likelihood, mode = fitted
    sd, rng = 0.4, np.random.default_rng(0)

    def normal(points):
        return -(((points - mode.coefficients) / sd) ** 2).sum(axis=1) / 2

    proposal = around_modes([(mode.coefficients, sd**2 * np.eye(len(mode.coefficients)))], [0.0])
    straightening = Straightening(likelihood, mode)
    found = sample_straightened(straightening, normal, proposal, 4000, 100_000, rng)
    errors = (found.points - mode.coefficients) / sd
    assert found.weights @ errors == pytest.approx(0, abs=0.07)
    assert found.weights @ errors**2 == pytest.approx(1, abs=0.1)
