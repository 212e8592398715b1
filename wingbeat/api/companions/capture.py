"""Vital rates from mark-recapture data, and the tests of the vital-rates mechanism."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from wingbeat.api.arguments import File, Settings, Species, species_names
from wingbeat.api.companions import sampled
from wingbeat.cluster.methods.capture import CaptureJob, plan_capture
from wingbeat.cluster.options import CaptureSettings, Placement
from wingbeat.cluster.pipeline.execution import execute
from wingbeat.demography.capture.correlation import variability, vital_rates_tests
from wingbeat.demography.capture.estimates import COLUMNS, per_capita_decrease, point_estimates
from wingbeat.demography.capture.records import SpeciesData, prepare_species
from wingbeat.demography.capture.yearly import yearly_survival
from wingbeat.demography.errors import InputError, did_you_mean
from wingbeat.settings import load_settings
from wingbeat.storage.capture.captures import read_captures
from wingbeat.storage.capture.network import read_network
from wingbeat.storage.capture.stations import Stations, read_stations, station_names
from wingbeat.storage.capture.values import read_population_values, read_species_values
from wingbeat.storage.exports.files import prepare_results
from wingbeat.storage.exports.tables import write_csv
from wingbeat.storage.tables import positions
from wingbeat.storage.tables.ledger import Ledger, account, amount, examples

_YEARLY = {
    "survival": ["species", "year", "survival", "se"],
    "survival_covariance": ["species", "year", "other_year", "covariance"],
}
_POPULATIONS = [
    "species",
    "population",
    "r",
    "abundance",
    "stations",
    "operated_years",
    "span_years",
]


class VitalRatesTests(NamedTuple):
    correlations: pd.DataFrame
    variability: pd.DataFrame


class CaptureResult(NamedTuple):
    species: pd.DataFrame
    populations: pd.DataFrame
    parameters: pd.DataFrame
    correlations: pd.DataFrame
    variability: pd.DataFrame
    exclusions: pd.DataFrame
    notes: list[str]


def capture(
    captures: File | Sequence[File],
    *,
    effort: File,
    stations: File,
    out: File,
    weather: File | None = None,
    species: Species = None,
    config: File | None = None,
    settings: Settings = None,
    workers: int | None = None,
    ray: str | None = None,
    quiet: bool = False,
) -> CaptureResult:
    """Fit CJS-pop to each species, or resume doing so, and test the vital-rates mechanism.

    The arguments are those of `wingbeat capture`. The folder `out` gets the figures, the store
    draws.zarr, the returned tables as CSV files, and yearly adult survival in survival.csv and
    survival_covariance.csv. A fit that fails or does not converge gives a warning, and stays out
    of the tests.
    """
    files = [captures] if isinstance(captures, str | os.PathLike) else list(captures)
    chosen, placement = load_settings(CaptureSettings, config, settings), Placement(workers, ray)
    options, ledger = chosen.capture, Ledger()
    places = read_stations(stations, ledger)
    network = read_network(places, effort, weather, options, ledger)
    records = read_captures(files, places, ledger)
    wanted = _find_species(species_names(species), list(records))
    leave_out = _find_species(options.leave_out, list(records))
    data = {name: prepare_species(rows, network, options) for name, rows in records.items()}
    job = CaptureJob(data, options, chosen.seed)
    _require_a_fit(job, wanted or job.species)
    inputs = [*files, effort, stations, weather]
    folder = prepare_results(out, inputs, [*CaptureResult._fields, *_YEARLY])

    plan = plan_capture(job, network, chosen, ledger.checksums)
    store = execute(plan, folder / sampled.STORE, species=wanted, placement=placement, quiet=quiet)
    draws, fits = sampled.stored_draws(store), sampled.fit_table(store, "species")
    estimates, populations = _species_table(data, draws).merge(fits), _population_table(draws)
    parameters = pd.DataFrame(
        [(name, *row) for name in draws for row in sampled.parameter_rows(draws[name])],
        columns=["species", *sampled.PARAMETER_COLUMNS],
    )
    statuses = fits[["species", "status"]]
    exclusions = _exclusions(data, ledger)
    _note_missing_effort(data, places, ledger)
    result = CaptureResult(
        estimates,
        populations.merge(statuses),
        parameters.merge(statuses),
        *_run_tests(estimates, populations, leave_out),
        exclusions,
        account(ledger.exclusions, ledger.notes),
    )
    _write_yearly_survival({name: data[name] for name in draws}, folder)
    _write(result, estimates, folder)
    sampled.warn_of_faults(fits)
    return result


def capture_tests(
    species: File,
    populations: File | None = None,
    *,
    out: File | None = None,
    config: File | None = None,
    settings: Settings = None,
) -> VitalRatesTests:
    """The correlation tests alone, on a table of species' values and one of their populations'.

    The tables are laid out as the species.csv and populations.csv of `capture`. With `out`, the
    results and the figures are written to that folder.
    """
    options = load_settings(CaptureSettings, config, settings).capture
    values = read_species_values(species)
    values["mu"] = per_capita_decrease(values.r, values.abundance)
    within = pd.DataFrame(columns=_POPULATIONS)
    if populations is not None:
        within = read_population_values(populations, values.species)
    tests = _run_tests(values, within, _find_species(options.leave_out, list(values.species)))
    if out is not None:
        _write(tests, values, prepare_results(out, [species, populations], tests._fields))
    return tests


def _find_species(names: Sequence[str], known: list[str]) -> list[str]:
    found = positions(names, known)
    if (found < 0).any():
        name = names[int(found.argmin())]
        remedy = did_you_mean(name, known) or f"They have {examples(known)}."
        raise InputError(f"The data have no species {name!r}", remedy)
    return [known[position] for position in dict.fromkeys(found)]


def _exclusions(data: dict[str, SpeciesData], ledger: Ledger) -> pd.DataFrame:
    """What the filters left out of each species. The ledger gets the sums."""
    rows = [(name, *entry, "captures") for name in data for entry in data[name].left_out.items()]
    table = pd.DataFrame(rows, columns=["species", "what", "count", "unit"])
    for what, count in table.groupby("what")["count"].sum().items():
        ledger.exclude(str(what), count, "captures")
    return table


def _note_missing_effort(data: dict[str, SpeciesData], stations: Stations, ledger: Ledger) -> None:
    idle = pd.concat([one.idle for one in data.values() if one.idle is not None])
    years = idle[idle.all_year].drop_duplicates()
    for rows, when in (
        (idle[idle.all_year], f"{amount(len(years), 'station-years')} without effort"),
        (idle[~idle.all_year], "months without effort at their station"),
    ):
        names = examples(station_names(stations.table)[np.unique(rows.station)], 20)
        ledger.note(f"in {when}, kept with an effort of 0, at {names}", len(rows), "captures")
    unworked = sum(one.unworked for one in data.values())
    ledger.note("in months for which their population has no effort", unworked, "captures")


def _require_a_fit(job: CaptureJob, names: list[str]) -> None:
    if all(job.too_few(name) for name in names):
        best = max(names, key=lambda name: job.data[name].sizes["individuals"])
        lost = [f"{count:,} {why}" for why, count in job.data[best].left_out.items()]
        raise InputError(
            f"No species has enough data. {best} has the most, but {job.too_few(best)}"
            + (f". Its captures that were left out: {'; '.join(lost)}" if lost else ""),
            "Add data, or lower the settings capture.min_years and capture.min_share_to_fit.",
        )


def _species_table(data: dict[str, SpeciesData], draws: dict[str, xr.Dataset]) -> pd.DataFrame:
    fitted = pd.DataFrame(map(point_estimates, draws.values()), list(draws), COLUMNS, float)
    given = [{"extent_km2": one.extent, **one.sizes} for one in data.values()]
    table = fitted.reindex(list(data)).join(pd.DataFrame(given, list(data)))
    return table.rename_axis("species").reset_index()


def _population_table(draws: dict[str, xr.Dataset]) -> pd.DataFrame:
    variables = ["population", "population_r", "population_abundance", *_POPULATIONS[4:]]
    rows = [
        (name, *values)
        for name, one in draws.items()
        for values in zip(*(one[variable].to_numpy() for variable in variables), strict=True)
    ]
    return pd.DataFrame(rows, columns=_POPULATIONS)


def _write_yearly_survival(data: dict[str, SpeciesData], folder: Path) -> None:
    """From the captures and not the draws, so that a store of any age gives it without a refit."""
    rates: list[tuple] = []
    pairs: list[tuple] = []
    for name, one in data.items():
        assert one.returns is not None
        fit = yearly_survival(one.returns, np.array(one.years))
        rates += [(name, *row) for row in zip(fit.years, fit.survival, fit.se, strict=True)]
        pairs += [(name, *fit.years[[*at]], value) for at, value in np.ndenumerate(fit.covariance)]
    for (table, columns), rows in zip(_YEARLY.items(), (rates, pairs), strict=True):
        write_csv(pd.DataFrame(rows, columns=columns), folder / f"{table}.csv")


def _run_tests(
    species: pd.DataFrame, populations: pd.DataFrame, leave_out: list[str]
) -> VitalRatesTests:
    return VitalRatesTests(
        vital_rates_tests(species, populations, leave_out), variability(species, leave_out)
    )


def _write(result: CaptureResult | VitalRatesTests, species: pd.DataFrame, folder: Path) -> None:
    from wingbeat.figures.capture import correlation_figures, vital_rates
    from wingbeat.figures.style import save

    sampled.write_tables(result, folder)
    for name, figure in correlation_figures(species, result.correlations).items():
        save(figure, folder / name)
    if isinstance(result, CaptureResult):
        save(vital_rates(species), folder / "vital_rates")
