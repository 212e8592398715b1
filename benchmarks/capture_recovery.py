"""Bias and coverage of CJS-pop on simulated captures.

    python benchmarks/capture_recovery.py --replicates 100 [--keep-outliers]

Chains are shorter than the default, to afford many replicates.
"""

import argparse

import numpy as np
from recovery import Recovered, study

from demography.capture.fit import sample
from demography.capture.histories import tally
from demography.capture.simulate import Truth, draw_effort, simulate_histories
from demography.nuts_options import SamplerOptions

SHORT_CHAINS = SamplerOptions(chains=2, warmup=120, draws=400, max_draws=400)
POPULATIONS, YEARS, COMPONENTS, ADULTS = 20, 15, 2, 25


def replicate(number: int, drop_outliers: bool) -> Recovered:
    rng, truth = np.random.default_rng(number), Truth()
    weather = rng.standard_normal((POPULATIONS, YEARS, COMPONENTS))
    histories = simulate_histories(
        truth, draw_effort(POPULATIONS, YEARS, rng), weather, ADULTS, rng
    )
    posterior = sample(tally(histories, drop_outliers), SHORT_CHAINS, number)
    recovered = {}
    for name in ("juvenile_survival", *Truth._fields):
        draws = posterior.draws[name]
        true = np.broadcast_to(getattr(truth, name), draws.shape[2:])
        for index in np.ndindex(true.shape):
            recovered[f"{name}{list(index) or ''}"] = draws[..., *index], true[index]
    return recovered


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--keep-outliers", action="store_true")
    arguments = parser.parse_args()
    study(lambda number: replicate(number, not arguments.keep_outliers), arguments.replicates)


if __name__ == "__main__":
    main()
