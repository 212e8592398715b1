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
from wingbeat.storage.store.shards import block_key, encode_rows, join_chunks, shapes_of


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
        return _cut(slice(0, node["shape"][1]), shapes_of(node, 1)[0][0])


def _cut(rows: slice, step: int) -> list[slice]:
    return [slice(at, min(at + step, rows.stop)) for at in range(rows.start, rows.stop, step)]


@dataclass
class SpeciesWriter(_Species):
    """Writes one attempt at one species.

    It never replaces an object. So once an attempt has written all of its objects, a cut-off
    worker that is still at the same species can change none of them.
    """

    metadata: Metadata = field(default_factory=dict)
    _begun: dict[str, list[bytes]] = field(default_factory=dict)  # chunks, by their object's key

    def parts(self, path: str, chunks: int) -> list[slice]:
        """The `blocks`, cut into runs of so many chunks."""
        step = chunks * shapes_of(self.arrays[path], 1)[1][0]
        return [part for block in self.blocks(path) for part in _cut(block, step)]

    def write(self, path: str, values: Any, rows: slice | None = None) -> None:
        """Store this species' share of an array: all of it, a block, or a block's next part."""
        metadata, blocks = self.arrays[path], self.blocks(path)
        if len(values) != len(range(metadata["shape"][1])[rows or slice(None)]):
            raise ValueError(f"values of shape {values.shape} do not fill their part of {path}")
        (size, *_), (step, *_) = shapes_of(metadata, 1)
        for part in [rows] if rows else blocks:
            block = blocks[part.start // size]
            key = f"{path}/{block_key(metadata, self.index, part.start // size)}"
            begun = self._begun.get(key, [])
            whole = part.stop == block.stop or (part.stop < block.stop and not part.stop % step)
            if not whole or part.start != block.start + step * len(begun):
                raise ValueError(f"{part} is not the next whole chunks of an object of {path}")
            self._begun[key] = begun + encode_rows(metadata, 1, values if rows else values[part])
            if part.stop == block.stop:
                self._create(key, join_chunks(metadata, 1, self._begun.pop(key)))

    def finish(self) -> Digests:
        """All the objects written, of which none may still lack a part."""
        if self._begun:
            raise ValueError(f"{min(self._begun)} lacks its last parts")
        return self.objects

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
