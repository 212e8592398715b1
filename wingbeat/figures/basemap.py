"""Equal-area maps with coasts and borders, and the marks that go on them."""

from functools import lru_cache

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.colors import Colormap, Normalize
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from pyproj import CRS

from demography.projection import choose_crs, project
from storage.exports.results import Results
from wingbeat.figures.style import INK

ASPECT = 1.3  # width over height
LAND, WATER = "#E4E4E4", "#FFFFFF"
MIN_SPAN = 150e3  # metres, so that a single place has surroundings


class Basemap:
    """The frame and outlines that all maps of a run share. Some route must have coordinates."""

    def __init__(self, results: Results) -> None:
        from storage import boundaries  # GeoPandas is slow to import, and most figures need none

        self.maps = maps = results.maps
        located = results.located
        latitude, longitude = (results.survey[name].values for name in ("latitude", "longitude"))
        if maps is None:
            crs = choose_crs(latitude[located], longitude[located])
        else:
            crs = CRS.from_wkt(maps.attrs["crs_wkt"])
        self.places = np.full((len(located), 2), np.nan)
        self.places[located] = project(latitude[located], longitude[located], crs)
        self.bounds = self._frame(self.places[located])
        if maps is None:
            outlines = boundaries.outlines(crs, self.bounds)
        else:
            outlines = boundaries.stored_outlines(maps, self.bounds)
        width = self.bounds[2] - self.bounds[0]
        # Finer detail, and smaller lakes and islands, would only print as specks.
        land, countries, states = (shapely.simplify(part, width / 1500) for part in outlines)
        rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(land)))
        self.coast = _lines(rings[shapely.area(shapely.polygons(rings)) > (width / 130) ** 2])
        self.countries, self.states = _lines(countries), _lines(states)
        self.marker_area = float(np.clip(5000 / located.sum(), 6, 18))

    def _frame(self, points: np.ndarray) -> tuple[float, float, float, float]:
        if self.maps is not None:
            rows, columns = np.nonzero(self.maps.grid_smooth.notnull().any("metric").values)
            cells = np.column_stack([self.maps.x.values[columns], self.maps.y.values[rows]])
            points = np.concatenate([points, cells])
        low, high = points.min(axis=0), points.max(axis=0)
        x, y = (low + high) / 2
        half = 0.54 * max((high - low)[0] / ASPECT, (high - low)[1], MIN_SPAN)
        return x - half * ASPECT, y - half, x + half * ASPECT, y + half

    def draw(self, axes: Axes) -> None:
        west, south, east, north = self.bounds
        if self.coast:
            shape = Path.make_compound_path(*(Path(ring, closed=True) for ring in self.coast))
            axes.add_artist(PathPatch(shape, facecolor=LAND, linewidth=0, zorder=0))
        for lines, width in ((self.coast, 0.25), (self.countries, 0.45), (self.states, 0.25)):
            borders = LineCollection(lines, colors="#666666", linewidths=width, zorder=2)
            axes.add_collection(borders, autolim=False)
        axes.set(xlim=(west, east), ylim=(south, north), xticks=[], yticks=[], aspect="equal")
        axes.set_facecolor(WATER)
        axes.spines[:].set(visible=True, color="#999999")
        self._scale_bar(axes)

    def _scale_bar(self, axes: Axes) -> None:
        width_km = (self.bounds[2] - self.bounds[0]) / 1000
        power = 10 ** np.floor(np.log10(width_km / 5))
        length = max(step * power for step in (1, 2, 5) if step * power <= width_km / 5)
        ends = [0.04, 0.04 + length / width_km]
        axes.plot(ends, [0.04, 0.04], color=INK, linewidth=1, transform=axes.transAxes, zorder=5)
        axes.text(0.04, 0.06, f"{length:,.0f} km", size=6, transform=axes.transAxes, zorder=5)


@lru_cache(maxsize=1)
def basemap_of(results: Results) -> Basemap:
    return Basemap(results)


def _lines(geometry: shapely.Geometry | np.ndarray) -> list[np.ndarray]:
    lines = [shapely.get_coordinates(part) for part in shapely.get_parts(geometry)]
    return [line for line in lines if len(line) > 1]


def draw_grid(axes: Axes, grid: xr.DataArray, colours: Colormap, norm: Normalize) -> QuadMesh:
    values = np.ma.masked_invalid(grid.values)
    return axes.pcolormesh(
        grid.x, grid.y, values, cmap=colours, norm=norm, zorder=1, rasterized=True
    )


def stipple(axes: Axes, cells: xr.DataArray, marker: str = "o", offset: float = 0) -> None:
    """Mark the true `cells` of a grid on a lattice, as evenly on a fine grid as on a coarse one."""
    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    step = (east - west) / (70 if marker == "o" else 35)
    x, y = (
        np.arange(low + offset * step, high, step) for low, high in ((west, east), (south, north))
    )
    half_cell = 0.5 * max(np.diff(cells[axis]).max(initial=0) for axis in ("x", "y"))
    lattice = cells.reindex(x=x, y=y, method="nearest", tolerance=half_cell, fill_value=False)
    rows, columns = np.nonzero(lattice.values)
    area, colour = (0.7, INK) if marker == "o" else (9, "white")
    axes.scatter(x[columns], y[rows], area, colour, marker=marker, linewidths=0, zorder=1.5)
