"""Datasets to Zarr objects and back, in memory, so that digests need no second read."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from pathlib import PurePosixPath
from typing import Any

import google_crc32c
import numpy as np
import xarray as xr
import zarr
from numcodecs import VLenUTF8, blosc
from xarray.backends.zarr import FillValueCoder, encode_zarr_variable
from xarray.conventions import encode_dataset_coordinates
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore

from wingbeat.demography.errors import InputError
from wingbeat.storage.store.records import Metadata

CHUNK_BYTES = 2**20
Objects = dict[str, bytes]
# Large blocks make the zeros of absent species, and the empty high bytes of counts, nearly free.
BLOSC: dict[str, Any] = {"cname": "zstd", "clevel": 1, "blocksize": CHUNK_BYTES}
COMPRESSORS = (BloscCodec(**BLOSC, shuffle="shuffle"), Crc32cCodec())
_TEXT = np.dtypes.StringDType()


def memory_store(objects: Mapping[str, bytes]) -> MemoryStore:
    return MemoryStore({key: cpu.Buffer.from_bytes(data) for key, data in objects.items()})


def encode_group(path: str, dataset: xr.Dataset) -> Objects:
    """Every object of the group at `path`, with the metadata of its parents below the root.

    They are those that `to_zarr` would write. It takes 6 ms for each variable, however small, and
    a run has hundreds.
    """
    variables, attributes = encode_dataset_coordinates(dataset.drop_encoding())
    objects = {f"{path}/zarr.json": _group(attributes)}
    for parent in PurePosixPath(path).parents[:-1]:
        objects[f"{parent}/zarr.json"] = _group({})
    for name, variable in variables.items():
        if "/" in str(name) or str(name).strip(".") in ("", "zarr.json"):
            raise InputError(f"{name!r} cannot be the name of a stored variable", "Rename it.")
        for key, data in _array(variable, dataset.variables[name].encoding):
            objects[f"{path}/{name}/{key}"] = data
    return dict(sorted(objects.items()))


def _group(attributes: Mapping[Any, Any]) -> bytes:
    return _json({"attributes": attributes, "zarr_format": 3, "node_type": "group"})


def _json(node: Mapping[str, Any]) -> bytes:
    return json.dumps(node, indent=2, default=lambda numpy_value: numpy_value.tolist()).encode()


def _array(variable: xr.Variable, encoding: Mapping[str, Any]) -> Iterator[tuple[str, bytes]]:
    """An array's objects by key. Of `encoding`, only the fill value counts."""
    chunks = _chunks(variable)
    if variable.dtype.kind in "UOT":  # fixed-width strings are not in the Zarr specification
        values, attributes = np.asarray(variable.values, object).astype(_TEXT), variable.attrs
    else:
        if encoding.get("_FillValue") is not None:
            variable.encoding = {"_FillValue": encoding["_FillValue"]}
        variable = encode_zarr_variable(variable)
        values, attributes = variable.values, dict(variable.attrs)
        if (missing := attributes.pop("_FillValue", None)) is not None:
            attributes["_FillValue"] = FillValueCoder.encode(missing, values.dtype)
    fill, node = _blank(values.dtype)
    grid = {"name": "regular", "configuration": {"chunk_shape": chunks}}
    node = node | {"shape": values.shape, "chunk_grid": grid, "attributes": attributes}
    node["dimension_names"] = variable.dims
    if not variable.dims:
        del node["dimension_names"]
    yield "zarr.json", _json(node)
    for position in np.ndindex(*(-(-n // c) for n, c in zip(values.shape, chunks, strict=True))):
        part = tuple(slice(i * c, (i + 1) * c) for i, c in zip(position, chunks, strict=True))
        key = "/".join(map(str, ["c", *position]))
        yield key, encode_chunk(np.asarray(values[part], values.dtype), chunks, fill)


@cache
def _blank(dtype: np.dtype) -> tuple[Any, dict[str, Any]]:
    """The fill value and the metadata that Zarr gives an array of this type."""
    missing = np.nan if dtype.kind == "f" else None
    fill, node = empty_array(shape=(1,), dtype=dtype, fill_value=missing, dimension_names=[""])
    return fill, json.loads(node)


def empty_array(**options: Any) -> tuple[Any, bytes]:
    """The fill value and zarr.json of a new array with our compressors."""
    buffers: dict[str, Any] = {}
    array = zarr.create_array(MemoryStore(buffers), compressors=COMPRESSORS, **options)
    return array.fill_value, buffers["zarr.json"].to_bytes()


def encode_chunk(values: np.ndarray, shape: Sequence[int], fill: Any) -> bytes:
    """A chunk of `shape` that begins with `values`, as COMPRESSORS would encode it."""
    if values.shape != tuple(shape):
        whole = np.full(shape, fill, values.dtype)
        whole[tuple(map(slice, values.shape))] = values
        values = whole
    if values.dtype == _TEXT:
        data = VLenUTF8().encode(values.astype(object).ravel())
    else:
        data = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
        # Beyond a species' range, whole chunks are zero. As bools, the search ends early.
        if data.nbytes > CHUNK_BYTES / 4 and not data.reshape(-1).view(bool).any():
            return _zeros(data.dtype, data.size)
    return _compress(data)


@lru_cache(maxsize=8)
def _zeros(dtype: np.dtype, size: int) -> bytes:
    return _compress(np.zeros(size, dtype))


def _compress(data: Any) -> bytes:
    name, level, block = BLOSC["cname"].encode(), BLOSC["clevel"], BLOSC["blocksize"]
    return with_checksum(blosc.compress(data, name, level, blosc.SHUFFLE, block))


def with_checksum(data: bytes) -> bytes:
    return data + google_crc32c.value(data).to_bytes(4, "little")


def _chunks(variable: xr.Variable) -> tuple[int, ...]:
    """Split the first axis longer than 1 into chunks of a few megabytes."""
    chunks = [max(length, 1) for length in variable.shape]
    for axis, length in enumerate(chunks):
        if length > 1:
            row = math.prod(chunks[axis + 1 :]) * variable.dtype.itemsize
            chunks[axis] = min(length, max(1, 4 * CHUNK_BYTES // row))
            break
    return tuple(chunks)


def metadata_of(objects: Mapping[str, bytes]) -> Metadata:
    return {
        key.removesuffix("/zarr.json"): json.loads(data)
        for key, data in objects.items()
        if key.endswith("/zarr.json")
    }


def decode_group(path: str, objects: Mapping[str, bytes]) -> xr.Dataset:
    store = memory_store(objects)
    return xr.open_zarr(store, group=path, consolidated=False, chunks=None, zarr_format=3).load()


def content_digest(dataset: xr.Dataset) -> str:
    """A digest of a Dataset's values, which no change of codec or library alters."""
    digest = hashlib.sha256()
    for name in sorted(map(str, dataset.variables)):
        variable = dataset[name].variable
        digest.update(json.dumps([name, variable.dims, variable.shape]).encode())
        if variable.dtype.kind in "biuf":
            for part in variable.values if variable.ndim > 1 else [variable.values]:
                digest.update(np.where(np.isnan(part), np.nan, part).astype("<f8").tobytes())
        else:
            digest.update(json.dumps(list(map(str, np.ravel(variable.values)))).encode())
    return digest.hexdigest()
