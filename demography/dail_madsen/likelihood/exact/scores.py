"""The gradient: each score is a posterior mean count less its expectation under the model."""

from typing import Any

import numpy as np

from wingbeat.demography.dail_madsen.likelihood.exact.compilation import compiled
from wingbeat.demography.dail_madsen.likelihood.exact.forward import PAD, convolve, pad
from wingbeat.demography.dail_madsen.likelihood.exact.lanes import Lanes, maximum, repeat
from wingbeat.demography.dail_madsen.likelihood.exact.tilt import TINY, entrants
from wingbeat.demography.dail_madsen.likelihood.exact.workspace import Workspace


@compiled
def _step_back(record: Any, before: Any, work: Workspace) -> tuple[Lanes, Lanes]:
    """Run one record's convolutions backwards. Gives the mean kept, and the mean seen before.

    The chance of the later counts, given the number seen, lies in the tape's lower half.
    """
    tape, quarter = work.tape, work.tape_length // 4
    low, high = record.seen_low, record.seen_high
    later = tape + (PAD - low)
    for seen in range(low, high + 1):
        later[seen] *= tape[record.count_weight + seen]
    pad(later, low, high)

    kept = (tape + (quarter + PAD - record.kept_low), record.kept_low, record.kept_high)
    new = (tape + record.new_weight, record.new_low, record.new_high)
    convolve(kept, new, (later, low, high), 1)
    total, mean_kept = repeat(0.0), repeat(0.0)
    for birds in range(record.kept_low, record.kept_high + 1):
        chance = kept[0][birds] * tape[record.kept_chance + birds]
        total += chance
        mean_kept += birds * chance

    low, high = before.seen_low, before.seen_high
    later = tape + (PAD - low)
    died = (tape + record.died_weight, record.died_low, record.died_high)
    convolve((later, low, high), died, kept, -1)
    scale, mean_seen = 1.0 / total, repeat(0.0)
    for seen in range(low, high + 1):
        later[seen] *= scale
        mean_seen += seen * (later[seen] * tape[before.seen_chance + seen])
    return mean_kept * scale, mean_seen


@compiled
def reset_scores(steps: int, work: Workspace) -> None:
    for scores in work.scores:
        for step in range(steps):
            scores[step] = repeat(0.0)


@compiled
def scale_scores(steps: int, factor: Lanes, work: Workspace) -> None:
    for scores in work.scores:
        for step in range(steps):
            scores[step] *= factor


@compiled
def add_scores(
    counts: np.ndarray, last: int, multiplier: Lanes, weight: Lanes, work: Workspace
) -> None:
    """Add `weight` times the scores of the forward pass just kept; `last` is 0 without birds."""
    rates, tilted, scores, steps = work.rates, work.tilted, work.scores, len(counts)
    if last:
        work.tape[PAD] = repeat(1.0)
    else:
        unseen = repeat(0.0)
        for step in range(steps):
            work.unseen[step] = unseen = unseen + tilted.enter[step]
            work.dying[step] = repeat(0.0)
            unseen *= tilted.survive[step]

    # `present` turns the mean of birds not yet seen into its posterior mean.
    present, survivors = repeat(1.0), repeat(0.0)
    seen, seen_before, deaths = repeat(0.0), repeat(0.0), repeat(0.0)
    if last:
        seen, seen_before = _step_back(work.records[last], work.records[last - 1], work)
        deaths = seen_before / maximum(work.dead[steps - 1], TINY)
    for step in range(steps - 1, -1, -1):
        present = tilted.die[step] + tilted.survive[step] * present
        if counts[step] > 0:
            last -= 1
            seen_now = seen_before
            seen, seen_before = _step_back(work.records[last], work.records[last - 1], work)
            first_seen = (seen_now - seen) / maximum(work.unseen[step], TINY)
            present = tilted.miss[step] * present + first_seen
            if step:
                deaths = (seen_before - seen) / maximum(work.dead[step - 1], TINY)
        else:
            seen += deaths * work.dying[step]
        abundance = work.unseen[step] * present + seen
        recruits = tilted.enter[step] * present
        scores.enter[step] += weight * (recruits - entrants(step, multiplier, work))
        scores.survive[step] += weight * (survivors - rates.survive[step] * abundance)
        scores.detect[step] += weight * (counts[step] - rates.detect[step] * abundance)
        survivors = abundance - recruits
