"""The survey as an xarray Dataset, whatever it was read from."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from wingbeat.storage.surveys import limits
from wingbeat.storage.surveys.bbs.conditions import SKY

DIMS = ("route", "year", "visit")

_MEANINGS = {
    "observed": ("Birds counted; NaN where there was no survey", "birds"),
    "species": ("Name of the species", "1"),
    "route": ("Name of the route or site", "1"),
    "year": ("Year or period of the survey", "year"),
    "visit": ("Visit within the year", "1"),
    "latitude": ("Latitude of the route; NaN if unknown", "degrees_north"),
    "longitude": ("Longitude of the route; NaN if unknown", "degrees_east"),
    "region": ("State, province or other region of the route; empty if unknown", "1"),
    "family": ("Taxonomic family; empty if unknown", "1"),
    "habitat": ("Habitat class; empty if unknown", "1"),
    "aou": ("The species' code in the Breeding Bird Survey; 0 if unknown", "1"),
}
BBS_MEANINGS = {
    "time": ("Local time at the middle of the run", "hour of day"),
    "temperature": ("Mean of the temperatures at the start and end", "degrees Celsius"),
    "sky": ("Sky at the start of the run", "1"),
    "wind": ("Mean of the wind at the start and end, rounded half to even", "Beaufort force"),
    "day_of_year": ("Day of the run; 1 is 1 January", "day of year"),
    "observer": ("The observer's number", "1"),
    "first_year_observer": ("1 in the observer's first year on this route, else 0", "1"),
    "bcr": ("Bird Conservation Region", "1"),
    "stratum": ("Physiographic stratum", "1"),
}


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts "site 2" before "site 10"."""
    parts = re.split(r"([0-9]+)", name.casefold())
    digits = [part.lstrip("0") for part in parts]
    return [(len(digits[i]), digits[i]) if i % 2 else (0, part) for i, part in enumerate(parts)]


def is_missing(values: np.ndarray) -> np.ndarray:
    return values == "" if values.dtype == object else np.isnan(values)


def scatter(
    values: np.ndarray, index: tuple[np.ndarray, ...], shape: tuple[int, ...]
) -> np.ndarray:
    """An array that holds the known `values` at `index`, and is missing elsewhere."""
    cells = np.full(shape, "" if values.dtype == object else np.nan, dtype=values.dtype)
    known = ~is_missing(values)
    cells[tuple(axis[known] for axis in index)] = values[known]
    return cells


def empty_counts(shape: tuple[int, ...], source: str) -> np.ndarray:
    """Unsurveyed cells (species, route, year, visit), if the limits allow so many."""
    sizes = {
        "species": limits.MAX_SPECIES,
        "routes": limits.MAX_ROUTES,
        "years": limits.MAX_YEARS,
        "visits a year": limits.MAX_VISITS,
    }
    for size, (what, limit) in zip(shape, sizes.items(), strict=False):
        limits.check_limit(size, limit, what, source)
    what = "cells (species x routes x years x visits)"
    limits.check_limit(int(np.prod(shape)), limits.MAX_CELLS, what, source)
    return np.full(shape, np.nan, dtype=np.float32)


def build_dataset(
    observed: np.ndarray, species: pd.DataFrame, routes: pd.DataFrame, years: np.ndarray
) -> xr.Dataset:
    """Counts and coordinates. `species` and `routes` have a column for each coordinate."""
    coordinates = {
        "species": pd.Index(species.species.to_numpy(object), dtype=object),
        "route": pd.Index(routes.route.to_numpy(object), dtype=object),
        "year": years,
        "latitude": ("route", routes.latitude.to_numpy(float)),
        "longitude": ("route", routes.longitude.to_numpy(float)),
        "region": ("route", routes.region.to_numpy(object)),
        "family": ("species", species.family.to_numpy(object)),
        "habitat": ("species", species.habitat.to_numpy(object)),
        "aou": ("species", species.aou.to_numpy(np.int64)),
    }
    if observed.ndim == 4:
        coordinates["visit"] = np.arange(1, observed.shape[3] + 1)
    survey = xr.Dataset({"observed": (("species", *DIMS)[: observed.ndim], observed)}, coordinates)
    for name, variable in survey.variables.items():
        variable.attrs["description"], variable.attrs["units"] = _MEANINGS[str(name)]
    return survey


def add_covariate(
    survey: xr.Dataset, name: str, cells: np.ndarray, meaning: tuple[str, str] | None = None
) -> None:
    """Add cells over (route), (route, year) or (route, year, visit)."""
    description, units = meaning or (f"The covariate {name}, as given", "unknown")
    attrs: dict[str, object] = {"description": description, "units": units}
    if name in ("sky", "wind") and cells.dtype == object:
        present = set(cells.ravel()) - {""}
        usual = [level for level in ("calm", "none", *SKY.values()) if level in present]
        attrs["levels"] = usual + sorted(present - set(usual), key=natural_order)
    survey[name] = (DIMS[: cells.ndim], cells, attrs)


def set_aside(survey: xr.Dataset, name: str, new_name: str) -> None:
    """Free a covariate's name for another use. Formulas still know it by that name."""
    while new_name in survey.variables:
        new_name += "_"
    survey[new_name] = survey[name].assign_attrs(formula_name=name)
    del survey[name]
