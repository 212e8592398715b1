"""Collins' annual index of every species of a survey, as labelled data."""

import os
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from wingbeat.api.arguments import File, Settings, Species, species_names
from wingbeat.api.companions.labelled import labelled
from wingbeat.cluster.options import IndexSettings, Placement
from wingbeat.cluster.runtime.mapping import map_species
from wingbeat.demography.annual_index.fit import YearStatus
from wingbeat.demography.annual_index.options import IndexOptions
from wingbeat.demography.annual_index.sampling import Sampling, Strata, sampling_of
from wingbeat.demography.annual_index.species import SpeciesIndex, index_species
from wingbeat.demography.errors import InputError
from wingbeat.settings import load_settings
from wingbeat.storage.annual_index.areas import strata_of
from wingbeat.storage.annual_index.run_dates import day_of_year
from wingbeat.storage.surveys.reading import read_survey, select_species
from wingbeat.storage.tables.ledger import describe_survey

MAX_BLOCK_YEARS = 20 * 10**6  # conditions blocks times years, the size of the working arrays
WORTH_A_CLUSTER = 30_000  # refits; fewer take less time in this process than starting Ray saves

_COUNT, _PERCENT = "birds per run", "% per year"
BY_YEAR = {
    "index": ("The annual index", _COUNT),
    "se": ("Its jackknife standard error", _COUNT),
    "year_effect": ("The year's effect, centred over the estimated years", "log"),
    "status": ("estimated, no birds, no surveys, unconnected or unconverged", ""),
    "routes_run": ("Routes run in this year", "routes"),
}
BY_SPECIES = {
    "first_year": ("First year of the period", "year"),
    "last_year": ("Last year of the period", "year"),
    "routes": ("Routes run in the period", "routes"),
    "routes_with_birds": ("Routes on which the species was counted", "routes"),
    "slope": ("Least-squares slope of the log index; see index.formulas", "log per year"),
    "slope_se": ("Its jackknife standard error", "log per year"),
    "percent_per_year": ("The trend, 100 (exp(slope) - 1)", _PERCENT),
    "percent_lower": ("Its lower 95% limit", _PERCENT),
    "percent_upper": ("Its upper 95% limit", _PERCENT),
    "years_without_birds": ("Years surveyed in which the species was not seen", "years"),
    "years_without_surveys": ("Years in which no route was run", "years"),
    "years_unconnected": ("Years with birds that cannot be compared with the rest", "years"),
    "altered_replicates": ("Jackknife replicates in which some year changed status", "routes"),
    "note": ("Cautions, or why a number is missing", ""),
}

Records = tuple[Sampling, np.ndarray]  # and one species' count on each run


def annual_index(
    source: File,
    *,
    species: Species = None,
    config: File | None = None,
    settings: Settings = None,
    workers: int | None = None,
    ray: str | None = None,
    quiet: bool = False,
) -> xr.Dataset:
    """Collins' annual index and its trend, with route jackknife errors, for each species.

    `source` is a BBS release or a tidy table. Variables lie over (species, year) or species, and
    each has a description. The attributes say which routes, blocks and weights were used.
    Species run in parallel on `workers` cores, or on the Ray cluster at the address `ray`.
    """
    chosen = load_settings(IndexSettings, config, settings)
    survey = read_survey(os.fspath(source), chosen.survey, whole_birds=False)
    wanted = species_names(species)
    names = sorted(select_species(survey, wanted) if wanted else survey.species.to_numpy())
    strata = strata_of(survey, chosen.index)
    records, blocks = _records(survey, names, strata, chosen.index, os.fspath(source))
    costs = {name: len(np.unique(s.route[counts > 0])) for name, (s, counts) in records.items()}
    is_small = sum(costs.values()) < WORTH_A_CLUSTER or not chosen.index.jackknife
    if ray is None and workers is None and is_small:
        workers = 1
    results = map_species(
        {name: partial(index_species, *own, chosen.index) for name, own in records.items()},
        placement=Placement(workers=workers, ray=ray),
        options=chosen.cluster,
        costs=costs,
        label="index",
        quiet=quiet,
    )
    rows = [_row(results[name], records[name][0]) for name in names]
    coords = {"species": np.array(names, dtype=object), "year": survey.year.to_numpy()}
    result = labelled(("species", "year"), coords, rows, BY_YEAR)
    return result.assign(labelled(("species",), coords, rows, BY_SPECIES)).assign_attrs(
        {key: survey.attrs[key] for key in ("exclusions", "checksums", "citation")},
        survey=describe_survey(survey),
        blocks=blocks,
        weights=strata.description,
        settings=chosen.model_dump(mode="json", include={"survey", "index"}),
    )


def _records(
    survey: xr.Dataset, names: list[str], strata: Strata, options: IndexOptions, source: str
) -> tuple[dict[str, Records], str]:
    """Each species' runs and counts, and a description of the conditions blocks."""
    observed = survey.observed
    observed = observed if "visit" in observed.dims else observed.expand_dims("visit", axis=-1)
    grid = observed.isel(species=0, drop=True)

    def on_grid(values: xr.DataArray) -> np.ndarray:
        return values.broadcast_like(grid).transpose(*grid.dims).to_numpy()

    observer, day = np.full(grid.shape, -1), np.full(grid.shape, np.nan)
    if "observer" in options.split_by and "observer" in survey:
        observers = pd.Series(on_grid(survey.observer).ravel())
        observer = pd.factorize(observers.mask(observers == ""))[0].reshape(grid.shape)
    if "date" in options.split_by:
        day = on_grid(day_of_year(survey, source))
    years, window_days = survey.year.to_numpy(), options.window_days
    records, samplings, ever = {}, {}, np.zeros(grid.shape, dtype=bool)
    for name in names:
        counts = observed.sel(species=name).to_numpy()
        surveyed = ~np.isnan(counts)
        # Nearly always, all species share their runs.
        if (key := np.packbits(surveyed).tobytes()) not in samplings:
            samplings[key] = sampling_of(surveyed, observer, day, years, strata, window_days)
            ever |= surveyed
        records[name] = samplings[key], counts[surveyed]
    blocks = max(len(sampling.block_route) for sampling in samplings.values())
    if blocks * len(years) > MAX_BLOCK_YEARS:
        raise InputError(
            f"{blocks:,} conditions blocks times {len(years)} years is over the limit of "
            f"{MAX_BLOCK_YEARS:,}",
            "Use fewer routes or years.",
        )
    split_by, lacking = ["route"], []
    for what, unknown in ("observer", observer[ever] < 0), ("date", np.isnan(day[ever])):
        if not unknown.all():
            split_by.append(what if what == "observer" else f"{window_days}-day window")
        if unknown.any() and what in options.split_by:
            lacking.append(f"; {unknown.sum():,} of {ever.sum():,} runs have no {what}")
    return records, f"{blocks:,}, by {' and '.join(split_by)}{''.join(lacking)}"


def _row(result: SpeciesIndex, sampling: Sampling) -> dict[str, Any]:
    was_run = sampling.by_route() > 0
    years_with = np.bincount(result.status, minlength=len(YearStatus))
    percent, lower, upper = result.percent_per_year
    return vars(result) | {
        "status": [YearStatus(code).label for code in result.status],
        "routes_run": was_run.sum(axis=0),
        "first_year": sampling.years[0],
        "last_year": sampling.years[-1],
        "routes": was_run.any(axis=1).sum(),
        "percent_per_year": percent,
        "percent_lower": lower,
        "percent_upper": upper,
        "years_without_birds": years_with[YearStatus.NO_BIRDS],
        "years_without_surveys": years_with[YearStatus.NO_SURVEYS],
        "years_unconnected": years_with[YearStatus.UNCONNECTED],
    }
