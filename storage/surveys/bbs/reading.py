"""A Breeding Bird Survey release as a survey."""

import numpy as np
import pandas as pd
import xarray as xr

from wingbeat.demography.count_model import MAX_COUNT
from wingbeat.demography.errors import InputError
from wingbeat.storage.surveys import dataset
from wingbeat.storage.surveys.bbs import tables as bbs_tables
from wingbeat.storage.surveys.bbs.files import Release
from wingbeat.storage.surveys.bbs.releases import citation_for
from wingbeat.storage.surveys.bbs.species_list import read_species_list
from wingbeat.storage.surveys.bbs.tables import Progress, state_of
from wingbeat.storage.surveys.bbs.taxa import HYBRID, UNIDENTIFIED, classify_taxa
from wingbeat.storage.surveys.limits import check_limit
from wingbeat.storage.surveys.options import SurveyOptions
from wingbeat.storage.surveys.selection import BBS_YEARS, choose_routes, choose_years
from wingbeat.storage.tables.ledger import Ledger, examples

FIFTY_STOP_START = 1997  # earlier runs are mostly absent from the 50-stop files


def read_bbs(
    release: Release, source: str, options: SurveyOptions, ledger: Ledger, progress: Progress | None
) -> xr.Dataset:
    taxa = classify_taxa(read_species_list(release.species))
    routes = bbs_tables.read_routes(release.routes)
    runs = bbs_tables.read_runs(release.runs, needs_run_type=options.run_type is not None)
    counts, fifty_stop = bbs_tables.read_counts(release.counts, ledger, progress)
    ledger.read = {"count rows": len(counts), "runs": len(runs), "routes": len(routes)}
    citation = release.citation or citation_for(int(runs.year.max()))

    counts = _with_known_runs(counts, runs, routes, ledger)
    runs = _usable_runs(runs, counts, routes, fifty_stop, ledger)
    if runs.empty:
        cause = "No count belongs to a run in the weather file and a route in the routes file"
        raise InputError(cause, "Take all the files from one release.", source)
    years = choose_years(runs.year.to_numpy(), options, source, BBS_YEARS)
    runs, routes = _chosen(runs, routes, years, options, ledger, source)
    counts = _by_species(counts, runs, taxa, ledger)
    if counts.empty:
        cause = "The kept runs have no count of a species on the species list"
        raise InputError(cause, "Take all the files from one release.", source)
    check_limit(counts.birds.max(), MAX_COUNT, "birds of one species on one run", source)

    species = taxa.loc[counts.aou.unique()].sort_values("species").assign(habitat="")
    cell = routes.index.get_indexer(runs.route), runs.year.to_numpy() - years[0]
    observed = dataset.empty_counts((len(species), len(routes), len(years)), source)
    observed[:, *cell] = 0
    run = runs.index.get_indexer(counts.run)
    where = species.index.get_indexer(counts.aou), cell[0][run], cell[1][run]
    np.maximum.at(observed, where, counts.birds.to_numpy(np.float32))

    survey = dataset.build_dataset(observed, species, routes, years)
    _add_covariates(survey, runs, routes, ledger)
    forms = taxa[taxa.aou.isin(species.index) & (taxa.aou != taxa.index)]
    survey.attrs["forms"] = {str(code): name for code, name in forms.species.items()}
    return survey.assign_attrs(source_kind="bbs", citation=citation)


def _with_known_runs(
    counts: pd.DataFrame, runs: pd.DataFrame, routes: pd.DataFrame, ledger: Ledger
) -> pd.DataFrame:
    run = runs.index.get_indexer(counts.run)
    no_run = run < 0
    no_route = ~no_run & ~runs.route.isin(routes.index).to_numpy()[run]
    names = bbs_tables.run_names(counts.run[no_run].unique())
    what = f"their run is missing from the weather file ({examples(names, 3)})"
    ledger.exclude(what, no_run.sum(), "count rows")
    absent = bbs_tables.route_names(np.unique(runs.route.to_numpy()[run[no_route]]))
    what = f"their route is missing from the routes file ({examples(absent)})"
    ledger.exclude(what, no_route.sum(), "count rows")
    return counts[~(no_run | no_route)]


def _usable_runs(
    runs: pd.DataFrame, counts: pd.DataFrame, routes: pd.DataFrame, fifty_stop: bool, ledger: Ledger
) -> pd.DataFrame:
    """The runs whose counts are at hand. Any other would pass for a run that found no birds."""
    runs = runs.assign(rows=counts.run.value_counts().reindex(runs.index, fill_value=0))
    covered = np.unique(state_of(runs.route[runs.rows > 0].to_numpy()))
    unlisted = ~runs.route.isin(routes.index)
    runs = ledger.drop(runs, unlisted, "on routes that the routes file lacks", "runs")
    elsewhere = ~np.isin(state_of(runs.route.to_numpy()), covered)
    runs = ledger.drop(runs, elsewhere, "in states and provinces without counts", "runs")
    if fifty_stop:
        early = (runs.rows == 0) & (runs.year < FIFTY_STOP_START)
        runs = ledger.drop(
            runs, early, f"before {FIFTY_STOP_START}, without 50-stop counts", "runs"
        )

    # The weather file says how many taxa each run found. If most runs have that many rows, one
    # with far fewer has lost them. If not, the user has cut the files down to some species.
    counted = runs[runs.rows > 0]
    if (counted.rows >= counted.taxa).sum() > len(counted) / 2:
        lost = runs.rows < runs.taxa / 2
        names = examples(bbs_tables.run_names(runs.index[lost].to_numpy()), 3)
        what = f"most or all of their count rows are missing; is a file cut short? ({names})"
        runs = ledger.drop(runs, lost, what, "runs")
    ledger.note("no count row, so every species is zero", (runs.rows == 0).sum(), "runs")
    return runs


def _chosen(
    runs: pd.DataFrame,
    routes: pd.DataFrame,
    years: np.ndarray,
    options: SurveyOptions,
    ledger: Ledger,
    source: str,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    span = f"{years[0]}-{years[-1]}"
    runs = ledger.drop(runs, ~runs.year.isin(years), f"outside {span}", "runs")
    if options.run_type is not None:
        other = runs.run_type != options.run_type
        runs = ledger.drop(runs, other, f"RunType is not {options.run_type}", "runs")
        if runs.empty:
            cause = f"No run in {span} has RunType {options.run_type}"
            raise InputError(cause, "Leave survey.run_type unset.", source)
    never_run = ~routes.index.isin(runs.route)
    routes = ledger.drop(routes, never_run, f"no usable run in {span}", "routes")
    surveyed = np.zeros((len(routes), len(years)), dtype=bool)
    surveyed[routes.index.get_indexer(runs.route), runs.year - years[0]] = True
    routes = routes[choose_routes(surveyed, years, options, True, ledger, source)]
    return ledger.drop(runs, ~runs.route.isin(routes.index), "on excluded routes", "runs"), routes


def _by_species(
    counts: pd.DataFrame, runs: pd.DataFrame, taxa: pd.DataFrame, ledger: Ledger
) -> pd.DataFrame:
    """The birds of each species on each kept run, with its forms added up."""
    listed = counts.aou.isin(taxa.index)
    unknown = examples(np.unique(counts.aou[~listed]), 20)
    what = f"their AOU code is missing from the species list ({unknown})"
    counts = ledger.drop(counts, ~listed, what, "count rows")
    codes = taxa.loc[counts.aou.unique()]
    counted = set(codes.aou[codes.reason == ""])

    counts = ledger.drop(counts, ~counts.run.isin(runs.index), "on excluded runs", "count rows")
    taxon = taxa.index.get_indexer(counts.aou)
    for reason in (UNIDENTIFIED, HYBRID):
        ledger.exclude(
            reason, counts.birds[(taxa.reason == reason).to_numpy()[taxon]].sum(), "birds"
        )
    is_species = (taxa.reason == "").to_numpy()[taxon]
    is_form = (
        is_species & ((taxa.name != taxa.species) | (taxa.aou != taxa.index)).to_numpy()[taxon]
    )
    ledger.note("forms lumped into their species", counts.birds[is_form].sum(), "birds")
    counts = counts.assign(aou=taxa.aou.to_numpy()[taxon])[is_species & (counts.birds > 0)]
    ledger.exclude("not seen on a kept run", len(counted - set(counts.aou.unique())), "species")
    return counts.groupby(["run", "aou"], as_index=False, sort=False).birds.sum()


def _add_covariates(
    survey: xr.Dataset, runs: pd.DataFrame, routes: pd.DataFrame, ledger: Ledger
) -> None:
    repeats = runs.duplicated(["route", "year"])
    what = "repeats within a year; each species takes its larger count"
    ledger.note(what, repeats.sum(), "runs")
    runs = runs[~repeats]
    cell = routes.index.get_indexer(runs.route), runs.year.to_numpy() - survey.year.values[0]
    for name, meaning in dataset.BBS_MEANINGS.items():
        if name in routes:
            dataset.add_covariate(survey, name, routes[name].to_numpy(object), meaning)
        elif name in runs:
            values = runs[name].to_numpy()
            missing = dataset.is_missing(values)
            if (recorded := runs.get(f"{name}_recorded")) is not None:
                ledger.note(f"{name} not recorded", (missing & ~recorded).sum(), "surveys")
                ledger.note(f"impossible {name} set missing", (missing & recorded).sum(), "surveys")
            cells = dataset.scatter(values, cell, survey.observed.shape[1:])
            dataset.add_covariate(survey, name, cells, meaning)
