"""What several parts of the report need to know about a run."""

import re

import numpy as np
import xarray as xr

from wingbeat.api.arguments import SPECIES_PREFIX
from wingbeat.cluster.options import CountModelOptions
from wingbeat.demography.analysis.projection import MIN_PLACES, distinct_places, project
from wingbeat.demography.analysis.rates import Interval, interval
from wingbeat.demography.dail_madsen.options import STEP_PROCESSES
from wingbeat.storage.exports.results import Results


def model_of(results: Results) -> CountModelOptions:
    return CountModelOptions(**results.tree.attrs["settings"]["model"])


def model_name(results: Results) -> str:
    return "Trajectory" if results.is_trajectory else "Dail-Madsen"


def changing_processes(results: Results) -> dict[str, set[str]]:
    """The vital rates whose formulas let them change over the years, and by which covariates."""
    if results.is_trajectory:
        return {}
    model, survey = model_of(results), results.survey
    yearly = [str(name) for name in survey.variables if "year" in survey[name].dims]
    vital = (*STEP_PROCESSES[model.dynamics], "immigration")
    used = {
        process: {name for name in yearly if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)}
        for process, text in model.formulas().items()
        if process in vital and text
    }
    return {process: names for process, names in used.items() if names}


def is_simulated(results: Results) -> bool:
    return all(name.startswith(SPECIES_PREFIX) for name in results.survey.species.values)


def species_with(results: Results, status: str) -> list[str]:
    return list(results.fits.species.values[results.fits.status.values == status])


def missing_stages(results: Results) -> list[str]:
    """The stages whose results the store lacks, although the survey allows them."""
    groups = {"aggregate": "rates/route", "trends": "trends/route"}
    missing = [stage for stage, group in groups.items() if results.lazy(group) is None]
    if results.maps is None and is_mappable(results):
        missing.append("maps")
    return missing


def is_mappable(results: Results) -> bool:
    """Whether routes that have, or may yet have, a trend lie at enough places to smooth."""
    usable, trends = results.located, results.stored_trends("route")
    if trends is not None:
        usable = usable & trends.slope.notnull().any("metric").values
    places = project(results.survey.latitude.values, results.survey.longitude.values)
    return distinct_places(places[usable]) >= MIN_PLACES


def percent_change(totals: xr.DataArray) -> Interval:
    """From the first year to the last, within each draw of totals (..., year, draw)."""
    first, last = totals.values[..., 0, :], totals.values[..., -1, :]
    return interval(100 * (last / np.where(first > 0, first, np.nan) - 1))
