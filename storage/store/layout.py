"""Arrays that all species share. Each stored object is one species wide, so it has one writer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends.zarr import FillValueCoder

from wingbeat.storage.store.encoding import CHUNK_BYTES, Objects, empty_array, encode_group

SHARD_BYTES = 32 * 2**20
MISSING_COUNT = -1
OWN_GROUPS = "draws"  # the parent of groups that belong to one species each
Shape = tuple[int, ...]


@dataclass(frozen=True)
class ArraySpec:
    """An array that is written in parts. Unwritten cells read as missing."""

    dims: tuple[str, ...]
    dtype: str
    description: str
    units: str

    def encode(self, shape: Shape, chunks: Shape, shards: Shape) -> bytes:
        """The array's zarr.json."""
        dtype = np.dtype(self.dtype)
        missing = MISSING_COUNT if dtype.kind == "i" else math.nan
        return empty_array(
            shape=shape,
            dtype=dtype,
            chunks=chunks,
            shards=None if shards == chunks else shards,
            fill_value=missing,
            dimension_names=self.dims,
            attributes={
                "description": self.description,
                "units": self.units,
                "_FillValue": FillValueCoder.encode(missing, dtype),
            },
        )[1]


@dataclass(frozen=True)
class Layout:
    """The arrays of a job by path, such as "posterior/abundance". Their first axis is species."""

    arrays: Mapping[str, ArraySpec] = field(default_factory=dict)
    coordinates: xr.Dataset = field(default_factory=xr.Dataset)
    attributes: Mapping[str, dict[str, Any]] = field(default_factory=dict)  # by group

    def encode(self, species: xr.Variable) -> Objects:
        """The metadata and coordinates of the arrays, before any species is written."""
        if not self.arrays:
            return encode_group(OWN_GROUPS, xr.Dataset())
        objects: Objects = {}
        for group in dict.fromkeys(path.rpartition("/")[0] for path in self.arrays):
            arrays = {p: a for p, a in self.arrays.items() if p.rpartition("/")[0] == group}
            dims = dict.fromkeys(dim for array in arrays.values() for dim in array.dims[1:])
            axes = {"species": species} | {dim: self.coordinates[dim].variable for dim in dims}
            along = {n: c.variable for n, c in self.coordinates.coords.items() if c.dims[0] in dims}
            empty = xr.Dataset(coords=axes | along, attrs=self.attributes.get(group))
            objects |= encode_group(group, empty)
            for path, array in arrays.items():
                shape = tuple(axes[dim].size for dim in array.dims)
                chunks, shards = _chunking(shape[1:], np.dtype(array.dtype).itemsize)
                objects[f"{path}/zarr.json"] = array.encode(shape, (1, *chunks), (1, *shards))
        return objects


def _chunking(shape: Shape, itemsize: int) -> tuple[Shape, Shape]:
    """Chunks of a few rows, so that one route is cheap to read, in shards of many."""
    row_bytes = math.prod(shape[1:]) * itemsize
    rows = min(shape[0], max(1, CHUNK_BYTES // row_bytes))
    chunks_per_shard = min(math.ceil(shape[0] / rows), max(1, SHARD_BYTES // (rows * row_bytes)))
    return (rows, *shape[1:]), (rows * chunks_per_shard, *shape[1:])


def chunk_rows(shard_rows: int, row_bytes: int) -> int:
    """The most rows per chunk that divide a shard evenly and keep chunks small."""
    most = min(shard_rows, max(1, CHUNK_BYTES // max(row_bytes, 1)))
    return next(rows for rows in range(most, 0, -1) if shard_rows % rows == 0)


def own_group(index: int) -> str:
    return f"{OWN_GROUPS}/{index}"


def species_index(key: str, arrays: set[str]) -> int | None:
    """The species that owns the object `key`, if one does. `arrays` are the shared paths."""
    path, _, rest = key.partition("/c/")
    if path not in arrays:
        path, _, rest = key.partition("/")
        if path != OWN_GROUPS:
            return None
    index = rest.replace(".", "/").partition("/")[0]
    return int(index) if index.isdecimal() else None
