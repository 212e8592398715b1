"""Compare runs of one survey by how well each predicts counts that it has not seen."""

from collections.abc import Callable
from functools import partial

import pandas as pd
import xarray as xr

from wingbeat.api.arguments import File, Species, species_names
from wingbeat.api.results import require_survey_run
from wingbeat.cluster.methods.counts import CountJob, count_job
from wingbeat.cluster.options import Placement, RunSettings
from wingbeat.cluster.runtime.mapping import map_species
from wingbeat.demography.count_model import RouteScores, summarise_scores
from wingbeat.demography.errors import InputError
from wingbeat.storage.store.reader import Store
from wingbeat.storage.surveys.reading import select_species

_CORE_SECONDS_WORTH_RAY = 30


def compare(
    *stores: File,
    species: Species = None,
    workers: int | None = None,
    ray: str | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Predictive scores of runs of one family, with a row for each species and run.

    Dail-Madsen runs leave out a route at a time. Trajectory runs leave out a count at a time, and
    have no `effective_parameters`.
    A higher `score` is better. `difference` is a run's score less that of the first run, and
    `difference_se` its standard error. The scores of `unreliable_routes` tend to be too high.
    Only species that converged in every run are compared; `attrs["left_out"]` counts the others.
    """
    if len(stores) < 2:
        raise InputError("A comparison needs at least two runs", "Name two or more stores.")
    placement = Placement(workers, ray)
    runs = [Store(store) for store in stores]
    surveys = [_survey_of(run) for run in runs]
    if len(families := sorted({run.run.method for run in runs})) > 1:
        raise InputError(
            f"A {families[0]} run and a {families[1]} run cannot be compared: one is scored on "
            "whole routes that are left out, and the other on single counts, which is easier",
            "Empty some counts, fit both with wingbeat.fit, and score Fit.predicted_counts().",
        )
    names, left_out = _comparable(runs, surveys, species_names(species))
    for name in names:
        _require_same_counts(name, runs, surveys)
    jobs = [_job_of(run, survey) for run, survey in zip(runs, surveys, strict=True)]
    tasks = {}
    for name in names:
        scorings = [job.scoring(name, run.draws(name)) for job, run in zip(jobs, runs, strict=True)]
        tasks[name] = partial(_score, scorings)
    costs = {name: jobs[0].cost(name) for name in names}
    fitting = sum(run.fitted[name].seconds for run in runs for name in names)
    if jobs[0].scores_are_stored or (
        ray is None and workers is None and fitting < _CORE_SECONDS_WORTH_RAY
    ):
        placement = Placement(1)
    scores = map_species(tasks, placement=placement, costs=costs, label="compare", quiet=quiet)
    table = pd.DataFrame(
        {"species": name, "run": str(run.location), **summarise_scores(mine, scores[name][0])}
        for name in names
        for run, mine in zip(runs, scores[name], strict=True)
    )
    table.attrs["left_out"] = left_out
    return table


def _survey_of(run: Store) -> xr.Dataset:
    require_survey_run(run.run.method, "survey" in run.groups(), run.location)
    if "parameters" not in run.groups():
        raise InputError(
            "This store holds no fits of counts", "Make them with `wingbeat run`.", run.location
        )
    return run.load_group("survey")


def _comparable(
    runs: list[Store], surveys: list[xr.Dataset], species: list[str]
) -> tuple[list[str], int]:
    """The species that converged in every run, and how many others were fitted in some."""
    statuses = [{name: fit.outcome.status for name, fit in run.fitted.items()} for run in runs]
    tried = {name for found in statuses for name, status in found.items() if status != "sparse"}
    shared = {name for name in tried if all(found.get(name) == "converged" for found in statuses)}
    if species:
        names = select_species(surveys[0], species)
        for run, found in zip(runs, statuses, strict=True):
            for name in names:
                if (status := found.get(name, "pending")) != "converged":
                    remedy = "Only converged fits can be compared."
                    raise InputError(f"{name} is {status} in this run", remedy, run.location)
        return names, 0
    if not shared:
        raise InputError("No species converged in all of these runs", "See `wingbeat status`.")
    return sorted(shared), len(tried - shared)


def _require_same_counts(name: str, runs: list[Store], surveys: list[xr.Dataset]) -> None:
    first, *others = (
        survey["observed"].sel(species=name).reset_coords(drop=True) for survey in surveys
    )
    for run, counts in zip(runs[1:], others, strict=True):
        if not counts.equals(first):
            raise InputError(
                f"The routes, years or counts of {name} differ from those in {runs[0].location}",
                "Scores can be compared only on the same counts.",
                run.location,
            )


def _job_of(run: Store, survey: xr.Dataset) -> CountJob:
    job = count_job(survey, RunSettings.model_validate(run.run.settings))
    if list(job.model.terms) != run.read_group("parameters")["term"].values.tolist():
        remedy = "Compare with the version of Wingbeat that made it."
        raise InputError("The stored terms are not those of the stored model", remedy, run.location)
    return job


def _score(runs: list[Callable[[], RouteScores]]) -> list[RouteScores]:
    return [score() for score in runs]
