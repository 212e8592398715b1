"""A made-up community whose species decline, recover and accelerate in different ways."""

import numpy as np

from wingbeat.demography.count_model import MAX_COUNT
from wingbeat.demography.inference.seeds import derive_seed
from wingbeat.demography.trajectory.simulation import Population, draw_observers, draw_population
from wingbeat.demography.trajectory.strata import assign_strata


def draw_community(
    labels: np.ndarray,
    latitude: np.ndarray,
    longitude: np.ndarray,
    years: int,
    species: int,
    seed: int,
) -> tuple[np.ndarray, list[Population]]:
    """Observers (route, year) for routes in these strata, and species, of which most decline."""
    strata, _ = assign_strata(labels, latitude, longitude)
    rng = np.random.default_rng(derive_seed(seed, "observers"))
    observers, community = draw_observers(len(labels), years, rng), []
    for index in range(species):
        rng = np.random.default_rng(derive_seed(seed, "trajectory", str(index)))
        typical = np.exp(rng.uniform(np.log(2), np.log(15)))
        trend = rng.uniform(0.005, 0.03) * (1 if index % 3 == 1 else -1)
        acceleration = rng.uniform(-0.05, 0.05) / years
        drawn = draw_population(strata, observers, rng, typical, trend, acceleration)
        community.append(drawn._replace(counts=np.minimum(drawn.counts, MAX_COUNT)))
    return observers, community
