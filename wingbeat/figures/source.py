"""From what a user passes as a run to the summaries that a figure needs."""

import os
from pathlib import Path

import xarray as xr

from wingbeat.api.results import open_run, open_survey_run, require_survey_run, tree_of
from wingbeat.demography.errors import InputError
from wingbeat.storage.exports.results import Results

Run = str | os.PathLike[str] | xr.DataTree | Results


class Unavailable(InputError):
    """The run lacks what a figure shows."""


def results_of(run: Run) -> Results:
    if isinstance(run, Results):
        return run
    results = Results(run if isinstance(run, xr.DataTree) else open_run(run))
    method = results.tree.attrs.get("method", "")
    require_survey_run(method, results.lazy("survey") is not None, results.store)
    return results


def open_results(store: str, out: Path) -> Results:
    """The results of a main analysis, provided that writing to `out` cannot harm its store."""
    opened = open_survey_run(store)
    if out.expanduser().resolve().is_relative_to(Path(store).expanduser().resolve()):
        raise InputError("The output would lie inside the store", "Choose another --out.", out)
    return Results(tree_of(opened, chunked=False), opened)


def trends_of(results: Results, metric: str, level: str = "route") -> xr.Dataset:
    """The trends of a level, if they have slopes of `metric`."""
    trends = results.trends(level)
    if trends is None:
        raise Unavailable("This run has no trends", "See `wingbeat status`.")
    if results.has_slopes(metric, level):
        return trends
    if metric in ("recruitment", "loss") and results.has_slopes("growth", level):
        if results.is_trajectory:
            cause = "The trajectory model does not split change into recruitment and loss"
            raise Unavailable(cause, "`wingbeat processes` does, with survival from marked birds.")
        raise Unavailable("This run's dynamics do not define recruitment and loss")
    raise Unavailable("This run has too few years with birds for this trend")


def maps_of(results: Results, metric: str) -> xr.Dataset:
    """The maps, if they have smoothed slopes of `metric`."""
    trends_of(results, metric)
    if results.maps is None or results.maps.smooth.sel(metric=metric).isnull().all():
        cause = "This run has no smoothed maps"
        raise Unavailable(cause, "They need the maps stage and routes at three or more places.")
    return results.maps
