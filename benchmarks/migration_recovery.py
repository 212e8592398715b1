"""Bias and coverage of the stratum slopes, on counts simulated at the real stations.

    python -m benchmarks.migration_recovery DATA spring --replicates 100

DATA holds the Blackpoll Warbler study's stations.csv, origins.csv and posterior_parameters.csv.
Slopes are drawn from Uniform(-0.1, 0.1), as in the authors' study. Origins are drawn afresh for
the real station-years and sample sizes. Chains are shorter than the default.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.blackpoll_design import STRATA, blackpoll_design
from benchmarks.recovery import Recovered, study
from demography.migration.fit import sample
from demography.migration.options import MigrationOptions
from demography.migration.simulate import simulate_season

SHORT_CHAINS = MigrationOptions(chains=2, warmup=80, draws=250, max_draws=250)


def replicate(folder: Path, season: str, number: int) -> Recovered:
    rng = np.random.default_rng([number, season == "fall"])
    plan, truth = blackpoll_design(folder, season, slope=rng.uniform(-0.1, 0.1, len(STRATA)))
    posterior = sample(simulate_season(plan, truth, rng), SHORT_CHAINS, number)
    slopes = np.concatenate(posterior.draws["slope"])
    return {
        **{f"slope {name}": (slopes[:, j], truth.slope[j]) for j, name in enumerate(STRATA)},
        "year_sd": (posterior.draws["year_sd"], truth.year_sd),
        "overdispersion": (posterior.draws["overdispersion"], truth.overdispersion),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("season", choices=["spring", "fall"])
    parser.add_argument("--replicates", type=int, default=100)
    arguments = parser.parse_args()
    study(lambda number: replicate(arguments.data, arguments.season, number), arguments.replicates)


if __name__ == "__main__":
    main()
