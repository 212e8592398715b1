"""One species' objects: written once each by a worker, and read only against their digests."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
import zarr

from wingbeat.storage.locations import LOOKS, Location, StorageError
from wingbeat.storage.store.encoding import (
    decode_group,
    encode_group,
    memory_store,
    metadata_of,
)
from wingbeat.storage.store.layout import own_group
from wingbeat.storage.store.records import Digests, Metadata, digest
from wingbeat.storage.store.shards import block_key, encode_block


class Damaged(StorageError):
    """An object differs from what its completion record says."""


def _damage(data: bytes | None, expected: tuple[int, str]) -> str:
    if data is None:
        return "missing"
    if len(data) < expected[0]:
        return "truncated"
    return "" if digest(data) == expected else "altered"


def inspect(location: Location, key: str, expected: tuple[int, str]) -> tuple[bytes, str]:
    """An object, and what is wrong with it at a second look; "" if nothing is."""
    for _ in range(LOOKS):
        data = location.get(key)
        if not (problem := _damage(data, expected)):
            break
    return data or b"", problem


def read_checked(location: Location, key: str, expected: tuple[int, str]) -> bytes:
    data, problem = inspect(location, key, expected)
    if problem:
        remedy = "Running the command that made the store again repairs it."
        raise Damaged(f"{key} in {location} is {problem}. {remedy}")
    return data


@dataclass
class _Species:
    location: Location
    index: int
    arrays: Metadata
    objects: Digests = field(default_factory=dict)

    def blocks(self, path: str) -> list[slice]:
        """The slices along the array's second axis that are stored as one object each."""
        node = self.arrays[path]
        rows, step = node["shape"][1], node["chunk_grid"]["configuration"]["chunk_shape"][1]
        return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


@dataclass
class SpeciesWriter(_Species):
    """Writes one attempt at one species.

    It never replaces an object. So once an attempt has written all of its objects, a cut-off
    worker that is still at the same species can change none of them.
    """

    metadata: Metadata = field(default_factory=dict)

    def write(self, path: str, values: Any, block: slice | None = None) -> None:
        """Store this species' part of a shared array: one of its `blocks`, or all of it."""
        metadata, blocks = self.arrays[path], self.blocks(path)
        if len(values) != len(range(metadata["shape"][1])[block or slice(None)]):
            raise ValueError(f"values of shape {values.shape} do not fill their part of {path}")
        for part in [block] if block else blocks:
            key = block_key(metadata, self.index, blocks.index(part))
            data = encode_block(metadata, 1, values if block else values[part])
            self._create(f"{path}/{key}", data)

    def write_group(self, dataset: xr.Dataset) -> None:
        """Store a Dataset that is this species' alone, whatever its dimensions."""
        path = own_group(self.index)
        objects = {k: v for k, v in encode_group(path, dataset).items() if k.startswith(f"{path}/")}
        for key, data in objects.items():
            self._create(key, data)
        self.metadata |= metadata_of(objects)

    def _create(self, key: str, data: bytes) -> None:
        if not self.location.create(key, data):
            raise StorageError(f"an earlier attempt wrote {key} meanwhile")
        self.objects[key] = digest(data)


class SpeciesDraws(_Species):
    """Reads one finished species. Small enough to send with every task."""

    def read(self, path: str) -> np.ndarray:
        """This species' part of a shared array as it is stored, with -1 for a missing count."""
        objects = {f"{path}/zarr.json": json.dumps(self.arrays[path]).encode(), **self._fetch(path)}
        array = zarr.open_array(memory_store(objects), path=path, mode="r", zarr_format=3)
        return np.asarray(array[self.index])

    def read_group(self) -> xr.Dataset:
        """The Dataset that this species wrote with `write_group`; empty if it wrote none."""
        path = own_group(self.index)
        objects = self._fetch(path)
        return decode_group(path, objects) if objects else xr.Dataset()

    def _fetch(self, path: str) -> dict[str, bytes]:
        keys = [key for key in self.objects if key.startswith(f"{path}/")]
        return {key: read_checked(self.location, key, self.objects[key]) for key in keys}
