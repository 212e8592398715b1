"""How often the search for modes misses a higher one that scattered starts reach.

Usage: python -m benchmarks.calibration.missed_modes SURVEY MODEL [EVERY [FIRST]]

MODEL is as in `benchmarks.speed.models`, such as `constant` or `varying-rates`. EVERY and FIRST
choose among the species that are not sparse.
"""

import sys
from contextlib import suppress

import numpy as np
from scipy.special import expit

import wingbeat
from benchmarks.species_data import prepare
from benchmarks.speed.models import settings_of
from wingbeat.demography.dail_madsen.fitting.species import posterior_modes
from wingbeat.demography.dail_madsen.likelihood.starts import Guess, matching
from wingbeat.demography.inference.mode import term_sizes
from wingbeat.demography.inference.seeds import derive_seed
from wingbeat.demography.inference.threads import one_thread

STARTS = 12
JITTER = 0.5  # of each term's effect, on the link scale
HIGHER = 1.0  # in log density


def scattered_modes(likelihood, rng):
    rates = expit(rng.uniform([-3, -3.5], [4.5, 3], (STARTS, 2)))
    starts = matching(likelihood.counts, likelihood.design, map(Guess, *rates.T))
    starts += rng.normal(0, JITTER / term_sizes(likelihood.design), starts.shape)
    likelihood.starts = lambda: starts
    return posterior_modes(likelihood)


def main(path, model, every=1, first=0):
    survey, gaps = wingbeat.read_survey(path), []
    detections = (survey["observed"] > 0).sum(["route", "year"]).to_series()
    for name in detections.index[detections >= 30][int(first) :: int(every)]:
        likelihood, settings = prepare(survey, name, *settings_of(model))
        with one_thread(), suppress(ArithmeticError):
            found = posterior_modes(likelihood)[0]
            best = scattered_modes(
                likelihood, np.random.default_rng(derive_seed(settings.seed, name))
            )
            gaps.append(best[0].log_density - found.log_density)
            if gaps[-1] > HIGHER:
                print(f"{name}, {detections[name]} detections: {gaps[-1]:.1f} higher", flush=True)
    print(f"{model}: missed in {sum(gap > HIGHER for gap in gaps)} of {len(gaps)} species")


if __name__ == "__main__":
    main(*sys.argv[1:])
