"""Population trends from migration counts and breeding origins."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from wingbeat.api.arguments import File, Settings
from wingbeat.api.companions import sampled
from wingbeat.cluster.methods.migration import plan_migration
from wingbeat.cluster.options import MigrationSettings, Placement
from wingbeat.cluster.pipeline.execution import execute
from wingbeat.demography.migration.options import MigrationOptions
from wingbeat.demography.migration.trends import Abundance, cautions, summarise_slopes
from wingbeat.settings import load_settings
from wingbeat.storage.exports.files import prepare_results
from wingbeat.storage.migration.seasons import read_seasons
from wingbeat.storage.migration.strata import read_abundances
from wingbeat.storage.tables.ledger import Ledger, account


class MigrationResult(NamedTuple):
    trends: pd.DataFrame
    changes: pd.DataFrame
    trajectories: pd.DataFrame
    parameters: pd.DataFrame
    fit_check: pd.DataFrame
    curves: pd.DataFrame
    seasons: pd.DataFrame
    notes: list[str]


def migration(
    counts: File,
    *,
    origins: File | None,
    out: File,
    stations: File | None = None,
    abundance: File | None = None,
    species: str | None = None,
    config: File | None = None,
    settings: Settings = None,
    workers: int | None = None,
    ray: str | None = None,
    quiet: bool = False,
) -> MigrationResult:
    """Fit each season's counts, or resume doing so, and give the trends of the breeding strata.

    The arguments are those of `wingbeat migration`. The folder `out` gets the figures, the store
    draws.zarr, and the returned tables as CSV files. A fit that fails or does not converge gives
    a warning. With `origins=None`, all migrants are one population.
    """
    chosen, placement = load_settings(MigrationSettings, config, settings), Placement(workers, ray)
    ledger = Ledger()
    seasons = read_seasons(counts, origins, stations, species, chosen.migration, ledger)
    abundances = {}
    if abundance is not None:
        abundances = read_abundances(abundance, list(seasons.values()), ledger)
    inputs = [counts, origins, stations, abundance]
    folder = prepare_results(out, inputs, MigrationResult._fields)

    plan = plan_migration(seasons, chosen, ledger.checksums)
    store = execute(plan, folder / sampled.STORE, placement=placement, quiet=quiet)
    draws, fits = sampled.stored_draws(store), sampled.fit_table(store, "season")
    fits["p_value"] = fits.season.map(
        {name: one.overall_p_value.item() for name, one in draws.items()}
    )
    parts = {
        name: _season_tables(one, store.fitted[name].outcome.status, abundances, chosen.migration)
        for name, one in draws.items()
    }
    tables = {
        table: _stack({name: part[table] for name, part in parts.items()})
        for table in MigrationResult._fields[:-2]
    }
    result = MigrationResult(**tables, seasons=fits, notes=account(ledger.exclusions, ledger.notes))
    _write(result, folder)
    sampled.warn_of_faults(fits)
    return result


def _stack(by_season: dict[str, pd.DataFrame]) -> pd.DataFrame:
    if not by_season:
        return pd.DataFrame(columns=["season"])
    return pd.concat(by_season, names=["season"]).reset_index("season").reset_index(drop=True)


def _season_tables(
    draws: xr.Dataset, status: str, abundances: dict[str, Abundance], options: MigrationOptions
) -> dict[str, pd.DataFrame]:
    slope, strata = np.concatenate(draws.slope.to_numpy()), tuple(draws.stratum.to_numpy())
    years = draws.year.to_numpy()
    changes, trajectories = summarise_slopes(slope, strata, years, abundances, options.scaling)
    changes["status"] = status
    trends = changes[changes.first_year == years[0]]
    doubts = cautions(draws, options.centre_rates)
    notes = [
        "; ".join(text for stratum, text in doubts if stratum in ("", row.stratum) or row.weights)
        for row in trends.itertuples()
    ]
    totals = {
        "station": draws.station.to_numpy()[draws.row_station],
        "year": draws.row_year,
        **{name: draws[name] for name in ("observed", "expected", "p_value")},
    }
    curves = draws[["daily_observed", "daily_expected"]].to_dataframe(["station", "day"]).dropna()
    parameters = sampled.parameter_rows(draws.drop_vars("log_total"))
    return {
        "trends": trends.assign(note=notes),
        "changes": changes,
        "trajectories": trajectories.assign(status=status),
        "parameters": pd.DataFrame(parameters, columns=sampled.PARAMETER_COLUMNS).assign(
            status=status
        ),
        "fit_check": pd.DataFrame(totals).astype({"observed": int}),
        "curves": curves.rename(columns=lambda name: name.removeprefix("daily_")).reset_index(),
    }


def _write(result: MigrationResult, folder: Path) -> None:
    from wingbeat.figures.migration import fit_check, seasonal_curves, trajectories
    from wingbeat.figures.style import save

    sampled.write_tables(result, folder)
    if len(result.trends):
        save(trajectories(result.trajectories, result.trends), folder / "trajectories")
        save(seasonal_curves(result.curves), folder / "curves")
        save(fit_check(result.fit_check), folder / "fit_check")
