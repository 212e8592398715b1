"""Arrays that all species share. Each stored object is one species wide, so it has one writer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
import zarr
from xarray.backends.zarr import FillValueCoder
from zarr.storage import MemoryStore

from storage.store.encoding import CHUNK_BYTES, Objects, compressors, encode_group

SHARD_BYTES = 32 * 2**20
MISSING_COUNT = -1
OWN_GROUPS = "draws"  # the parent of groups that belong to one species each


@dataclass(frozen=True)
class SpeciesArray:
    """An array whose first axis is the species. `dims` names the others."""

    dims: tuple[str, ...]
    dtype: str
    description: str
    units: str


@dataclass(frozen=True)
class Layout:
    """The arrays of a job by path, such as "posterior/abundance", and their coordinates."""

    arrays: Mapping[str, SpeciesArray] = field(default_factory=dict)
    coordinates: xr.Dataset = field(default_factory=xr.Dataset)

    def encode(self, species: xr.Variable) -> Objects:
        """The metadata and coordinates of the arrays, before any species is written."""
        if not self.arrays:
            return encode_group(OWN_GROUPS, xr.Dataset())
        objects: Objects = {}
        for group in dict.fromkeys(path.rpartition("/")[0] for path in self.arrays):
            arrays = {p: a for p, a in self.arrays.items() if p.rpartition("/")[0] == group}
            dims = dict.fromkeys(dim for array in arrays.values() for dim in array.dims)
            axes = {"species": species} | {dim: self.coordinates[dim].variable for dim in dims}
            objects |= encode_group(group, xr.Dataset(coords=axes))
            for path, array in arrays.items():
                shape = (species.size, *(axes[dim].size for dim in array.dims))
                objects[f"{path}/zarr.json"] = _array_metadata(array, shape)
        return objects


def _array_metadata(array: SpeciesArray, shape: tuple[int, ...]) -> bytes:
    dtype = np.dtype(array.dtype)
    missing = MISSING_COUNT if dtype.kind == "i" else math.nan
    chunks, shards = _chunking(shape[1:], dtype.itemsize)
    buffers: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(buffers),
        shape=shape,
        dtype=dtype,
        chunks=(1, *chunks),
        shards=None if shards == chunks else (1, *shards),
        compressors=compressors(dtype),
        fill_value=missing,
        dimension_names=("species", *array.dims),
        attributes={
            "description": array.description,
            "units": array.units,
            "_FillValue": FillValueCoder.encode(missing, dtype),
        },
    )
    return buffers["zarr.json"].to_bytes()


def _chunking(shape: tuple[int, ...], itemsize: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Chunks of a few rows, so that one route is cheap to read, in shards of many."""
    if not shape:
        return (), ()
    row_bytes = math.prod(shape[1:]) * itemsize
    rows = min(shape[0], max(1, CHUNK_BYTES // row_bytes))
    chunks_per_shard = min(math.ceil(shape[0] / rows), max(1, SHARD_BYTES // (rows * row_bytes)))
    return (rows, *shape[1:]), (rows * chunks_per_shard, *shape[1:])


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
