"""What the capture and migration methods share: their result folder, and tables of draws."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from wingbeat.demography.analysis.rates import TAILS
from wingbeat.demography.errors import InputError
from wingbeat.storage.exports.tables import write_csv
from wingbeat.storage.store.reader import Store

STORE = "draws.zarr"
PARAMETER_COLUMNS = ["parameter", "level", "mean", "sd", "median", "lower", "upper"]


def write_tables(result: NamedTuple, folder: Path) -> None:
    """Each of the result's tables as a CSV file of the same name."""
    for name, table in result._asdict().items():
        if isinstance(table, pd.DataFrame):
            write_csv(table, folder / f"{name}.csv")


def check_range(name: str, value: int, least: int, most: int) -> None:
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        remedy = f"Give a whole number from {least} to {most:,}."
        raise InputError(f"Cannot simulate with {name} = {value!r}", remedy)


def stored_draws(store: Store) -> dict[str, xr.Dataset]:
    """The draws of every species or season that has some."""
    fitted = [name for name in store.species if name in store.fitted]
    groups = {name: store.draws(name).read_group() for name in fitted}
    return {name: group for name, group in groups.items() if group.data_vars}


def fit_table(store: Store, label: str) -> pd.DataFrame:
    """How each fit ended. Without times, so that a run's tables are the same every time."""
    fits = store.fits().drop_vars(["seconds", "method", "gradients"], errors="ignore")
    return fits.to_dataframe().rename_axis(label).reset_index()


def parameter_rows(draws: xr.Dataset) -> list[tuple]:
    """A row of `PARAMETER_COLUMNS` for each element of each variable with draws."""
    rows = []
    # Zarr lists a group's arrays in no fixed order.
    for name, variable in sorted(draws.data_vars.items()):
        if "draw" in variable.dims:
            pooled = np.concatenate(variable.to_numpy())
            labels = [variable[dim].to_numpy() for dim in variable.dims[2:]]
            for index in np.ndindex(pooled.shape[1:]):
                values = pooled[:, *index]
                level = ", ".join(str(axis[at]) for axis, at in zip(labels, index, strict=True))
                quantiles = np.quantile(values, [0.5, *TAILS])
                rows.append((name, level, values.mean(), values.std(ddof=1), *quantiles))
    return rows


def warn_of_faults(fits: pd.DataFrame) -> None:
    for name, fit in fits.set_index(fits.columns[0]).iterrows():
        if fit.status in ("failed", "unconverged"):
            warnings.warn(f"{name} is {fit.status}: {fit.reason}", RuntimeWarning, stacklevel=3)
