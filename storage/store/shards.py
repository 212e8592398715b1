"""Encode a block of draws as one Zarr object.

Zarr's own pipeline copies every cell several times, which at 10^10 cells costs more than the
compression. Chunks here are whole rows, so they can be compressed where they lie.
"""

from typing import Any

import numpy as np

from wingbeat.storage.store.encoding import encode_chunk, with_checksum

_ABSENT = 2**64 - 1  # the index entry of a chunk beyond the array's end


def shapes_of(metadata: dict[str, Any], axis: int) -> tuple[list[int], list[int]]:
    """The shape of a stored object and that of its chunks, from the chunked `axis` on."""
    stored = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    inner = (
        metadata["codecs"][0]["configuration"]["chunk_shape"] if is_sharded(metadata) else stored
    )
    return stored[axis:], inner[axis:]


def is_sharded(metadata: dict[str, Any]) -> bool:
    return bool(metadata["codecs"][0]["name"] == "sharding_indexed")


def encode_rows(metadata: dict[str, Any], axis: int, values: np.ndarray) -> list[bytes]:
    """The chunks that hold `values` (row, ...), which begin where a chunk does."""
    stored, shape = shapes_of(metadata, axis)
    if list(values.shape[1:]) != stored[1:] or not 0 < len(values) <= stored[0]:
        raise ValueError(f"values of shape {values.shape} do not fit an object of {stored}")
    values = values.astype(metadata["data_type"], casting="safe", copy=False)
    return [
        encode_chunk(values[start : start + shape[0]], shape, metadata["fill_value"])
        for start in range(0, len(values), shape[0])
    ]


def join_chunks(metadata: dict[str, Any], axis: int, chunks: list[bytes]) -> bytes:
    """The object that holds these chunks."""
    if not is_sharded(metadata):
        return chunks[0]
    stored, shape = shapes_of(metadata, axis)
    index = np.full((stored[0] // shape[0], 2), _ABSENT, "<u8")
    sizes = np.array([len(chunk) for chunk in chunks])
    index[: len(chunks)] = np.column_stack([sizes.cumsum() - sizes, sizes])
    return b"".join([*chunks, with_checksum(index.tobytes())])


def block_key(metadata: dict[str, Any], *position: int) -> str:
    """The key, within its array, of the object whose position begins with `position`."""
    return "/".join(map(str, ["c", *position, *[0] * (len(metadata["shape"]) - len(position))]))
