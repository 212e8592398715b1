"""The equal-area plane on which routes are smoothed and mapped, and the grid laid on it."""

from typing import NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from scipy.spatial import KDTree

from wingbeat.demography.analysis.options import MapOptions
from wingbeat.demography.errors import InputError

MIN_PLACES = 3  # for a map to be smoothed
NORTH_AMERICA = "+proj=aea +lon_0=-108.457 +lat_1=34.3 +lat_2=64.519 +lat_0=49.41"
CELLS_ACROSS = 120
MAX_DEFAULT_REACH = 300_000.0
MAX_CELLS = 1_000_000


class Grid(NamedTuple):
    """Square cells on the plane. All lengths are in metres."""

    x: np.ndarray  # cell centres, ascending
    y: np.ndarray
    cell: float
    reach: float
    near: np.ndarray  # (y, x): within reach of a route
    surveyed: np.ndarray  # (y, x): holds a route


def choose_crs(latitude: np.ndarray, longitude: np.ndarray) -> CRS:
    """Albers for North America; elsewhere an equal-area projection centred on the routes."""
    located = np.isfinite(latitude) & np.isfinite(longitude)
    latitude, longitude = np.asarray(latitude)[located], np.asarray(longitude)[located]
    east = longitude % 360  # the Aleutians cross the date line
    if np.all((latitude >= 22) & (latitude <= 80) & (east >= 170) & (east <= 310)):
        definition = NORTH_AMERICA
    else:
        north, around = np.radians(latitude), np.exp(1j * np.radians(longitude))
        level, height = np.mean(np.cos(north) * around), np.mean(np.sin(north))
        middle, meridian = np.arctan2(height, abs(level)), np.angle(level)
        nearness = np.sin(north) * np.sin(middle)
        nearness += np.cos(north) * np.cos(middle) * np.cos(np.radians(longitude) - meridian)
        definition = f"+lon_0={np.degrees(meridian):.2f} "
        if nearness.min() > 0.5:  # all within 60 degrees of the centre
            definition += f"+proj=laea +lat_0={np.degrees(middle):.2f}"
        else:
            definition += "+proj=eqearth"
    return CRS.from_proj4(f"{definition} +datum=WGS84 +units=m")


def project(latitude: np.ndarray, longitude: np.ndarray, crs: CRS | None = None) -> np.ndarray:
    """Places as (place, 2) metres east and north; NaN where a coordinate is missing."""
    crs = crs or choose_crs(latitude, longitude)
    transformer = Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    # Lists, because pyproj takes an array of one element for a scalar.
    east, north = (np.asarray(degrees, float).tolist() for degrees in (longitude, latitude))
    places = np.column_stack(transformer.transform(east, north))
    places[~np.isfinite(places).all(axis=1)] = np.nan
    return places


def lay_grid(places: np.ndarray, options: MapOptions) -> Grid:
    """The grid around places (route, 2), of which at least two differ."""
    distinct = np.unique(places, axis=0)
    tree = KDTree(distinct)
    extent = np.ptp(distinct, axis=0).max()
    spacing = np.median(tree.query(distinct, k=2)[0][:, 1])
    reach = min(max(2 * spacing, extent / 25), MAX_DEFAULT_REACH)
    reach = 1000 * options.reach_km if options.reach_km else _two_digits(reach)
    across = extent + 2 * reach
    cell = 1000 * options.cell_km if options.cell_km else _two_digits(across / CELLS_ACROSS)

    first = np.floor((distinct.min(axis=0) - reach) / cell)
    sizes = np.maximum(np.floor((distinct.max(axis=0) + reach) / cell) - first + 1, 2)
    if not sizes.prod() <= MAX_CELLS:
        raise InputError(
            f"The map would have {sizes.prod():,.0f} cells, and the limit is {MAX_CELLS:,}",
            "Raise maps.cell_km or lower maps.reach_km.",
        )
    x, y = ((first[axis] + np.arange(sizes[axis]) + 0.5) * cell for axis in range(2))
    near = tree.query(np.stack(np.meshgrid(x, y), axis=-1))[0] <= reach
    surveyed = np.zeros_like(near)
    column, row = (np.floor(distinct / cell) - first).astype(int).T
    surveyed[row, column] = True
    return Grid(x, y, cell, reach, near, surveyed)


def _two_digits(length: float) -> float:
    return float(f"{length:.2g}")


def distinct_places(places: np.ndarray) -> int:
    """How many different points there are among `places` (route, x and y), to the metre."""
    return len(np.unique(np.round(places), axis=0))
