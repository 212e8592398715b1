"""The aggregate stage: totals and rates of routes, species, families and habitats.

The driver holds the totals of routes, families and habitats, and those of one batch of species,
which it stores before it turns to the next. So its memory does not grow with the species.
"""

from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial
from itertools import chain

import dask
import numpy as np
import xarray as xr

from wingbeat.cluster.analysis.membership import (
    UNFINISHED,
    inclusion,
    level_frame,
    members_by_label,
)
from wingbeat.cluster.analysis.summaries import (
    EXPECTED,
    MAX_ROWS,
    OBSERVED,
    RateTable,
    block_rows,
    row_blocks,
)
from wingbeat.cluster.analysis.sums import ARRAYS, Tile, TileSums, sum_type
from wingbeat.cluster.analysis.variables import attributes, described
from wingbeat.cluster.pipeline.context import StageContext
from wingbeat.cluster.runtime.background import in_order
from wingbeat.demography.count_model import CountModel
from wingbeat.storage.store.layout import MISSING_COUNT, ArraySpec
from wingbeat.storage.store.names import LEVELS

MAX_TILES_AT_ONCE = 16  # the driver receives about 70 MB from each


def run(context: StageContext, model: CountModel) -> None:
    if context.runtime.is_local:
        context.watch(lambda _: _aggregate(context, model))
    else:
        _aggregate(context, model)  # a cluster's tasks have their own deadline


def _aggregate(context: StageContext, model: CountModel) -> None:
    store, settings = context.store, context.settings
    survey, fits = store.read_group("survey").coords.to_dataset().compute(), store.fits()
    survivors, constant_rates = not model.without_recruits, model.constant_rates
    shape = (survey.sizes["year"], settings.fit.draws)
    attrs = dict(store.read_group("posterior").attrs)
    if not survivors:
        attrs["without_recruits"] = model.without_recruits
        context.note(f"Recruitment, loss and the classes are missing. {model.without_recruits}")
    levels = {
        level: _Level(context, level_frame(survey, fits, level, attrs), shape, model)
        for level in LEVELS
    }
    members = {level: members_by_label(survey[level].values)[1] for level in ("family", "habitat")}
    totals = {level: levels[level].zeros() for level in ("route", *members)}

    size = MAX_ROWS - MAX_ROWS % block_rows(*shape)
    included = set(fits.species.values[fits.included.values])
    batches = {}
    for start in range(0, len(store.species), size):
        names = [name for name in store.species[start : start + size] if name in included]
        species = {name: store.draws(name) for name in names}
        blocks = species[names[0]].blocks(ARRAYS[0]) if names else []
        batches[start] = [
            Tile(species, routes, survivors, constant_rates, settings.seed) for routes in blocks
        ]

    with closing(_computed(context, [*chain(*batches.values())])) as results:
        for start, tiles in batches.items():
            batch = levels["species"].zeros(min(size, len(store.species) - start))
            if tiles:
                rows = [store.index[name] - start for name in tiles[0].species]
                batch[:, rows] = _sum_batch(tiles, results, totals["route"], len(batch))
            for level, belongs in members.items():
                for group, row in np.argwhere(belongs[:, start : start + size]):
                    totals[level][:, group] += batch[:, row]
            levels["species"].write(start, batch)
    for level, summed in totals.items():
        levels[level].write(0, summed)
    for level in LEVELS:
        context.write_group(f"rates/{level}", levels[level].rates.dataset())
    _note_missing(context, fits)


def _computed(context: StageContext, tiles: list[Tile]) -> Generator[TileSums, None, None]:
    """The tiles' sums in order, computed a few at a time so that they cannot pile up."""
    runtime, done = context.runtime, 0
    if runtime.is_local:  # threads need no starting, and hand their sums over without a copy
        alone = partial(dask.compute, scheduler="synchronous")
        for (sums,) in in_order(alone, (tile.task() for tile in tiles), runtime.threads):
            context.advance(done := done + 1, len(tiles))
            yield sums
    while done < len(tiles):
        wave = tiles[done : done + min(3 * runtime.slots(), MAX_TILES_AT_ONCE)]
        yield from runtime.compute(*(tile.task() for tile in wave))
        done += len(wave)
        context.advance(done, len(tiles))


def _sum_batch(
    tiles: list[Tile], results: Iterator[TileSums], by_route: np.ndarray, arrays: int
) -> np.ndarray:
    """Add a batch to `by_route`; return its totals and any replay (array, species, year, draw)."""
    totals = np.zeros((arrays, len(tiles[0].species), *by_route.shape[2:]), by_route.dtype)
    for tile in tiles:
        sums = next(results)
        by_route[: len(sums.by_route), tile.routes] += sums.by_route
        totals[: len(sums.by_species)] += sums.by_species
        if sums.replayed is not None:
            totals[2:] += sums.replayed
    if tiles[0].constant_rates and tiles[0].constant_rates.poolable:
        for row, name in enumerate(tiles[0].species):
            totals[2:, row] = tiles[0].replay_pooled(name, totals[:2, row])
    return totals


class _Level:
    """Stores one level's totals as they arrive, and collects its rates."""

    def __init__(
        self, context: StageContext, frame: xr.Dataset, shape: tuple[int, int], model: CountModel
    ) -> None:
        self.shape, self.survivors = shape, not model.without_recruits
        self.dtype = sum_type(context.store.shared_arrays())
        # Seven digits are plenty for sums of draws that have three.
        self.stored_as = "int64" if self.dtype is np.int64 else "float32"
        level = str(frame.species_included.dims[0])
        self.empty = frame.species_included.values == 0
        self.rates = RateTable(frame)
        path, dims = f"totals/{level}", (level, "year", "draw")
        context.write_group(path, described(frame.assign_coords(draw=np.arange(shape[1]))))
        rows = max(1, min(block_rows(*shape), len(self.empty)))
        replayed = model.constant_rates is not None and level != "route"
        create = partial(context.store.create_array, context.stage)
        self.arrays = [
            create(f"{path}/{name}", ArraySpec(dims, self.stored_as, **attributes(name)), rows)
            for name in (OBSERVED + EXPECTED if replayed else OBSERVED)
        ]
        if not (self.survivors or replayed):
            del self.arrays[1]  # left unwritten, recruits read as missing

    def zeros(self, groups: int | None = None) -> np.ndarray:
        return np.zeros((len(self.arrays), groups or len(self.empty), *self.shape), self.dtype)

    def write(self, start: int, totals: np.ndarray) -> None:
        """Store totals (array, group, year, draw) from row `start`, marking what is undefined."""
        missing = MISSING_COUNT if self.dtype is np.int64 else np.nan
        totals[:, self.empty[start : start + totals.shape[1]]] = missing
        totals[1::2, :, : 1 if self.survivors else None] = missing
        for rows in row_blocks(*totals.shape[1:]):
            stored = slice(start + rows.start, start + rows.stop)
            block = totals[:, rows].astype(self.stored_as, copy=False)
            for array, values in zip(self.arrays, block, strict=True):
                array.write(stored, values)
            self.rates.add(stored, block[0], block[1] if self.survivors else np.array(np.nan))


def _note_missing(context: StageContext, fits: xr.Dataset) -> None:
    record = inclusion(fits)
    left_out = record["left_out_species"]
    if not record["included_species"]:
        context.note("No species is included, so totals, rates and trends are all missing.")
    elif not record["complete"]:
        counts = [
            f"{len(left_out[status])} {status}" for status in UNFINISHED if status in left_out
        ]
        context.note(f"Totals, trends and maps lack {' and '.join(counts)} species.")
