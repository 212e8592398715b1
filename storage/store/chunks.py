"""A species' draws one chunk at a time, for passes that must read them all."""

from collections.abc import Iterator

import numpy as np
from numcodecs import blosc

from wingbeat.storage.store.shards import block_key, is_sharded, shapes_of
from wingbeat.storage.store.species import SpeciesDraws, read_checked

CHECKSUM_BYTES = 4


def read_chunks(draws: SpeciesDraws, path: str, block: slice) -> Iterator[tuple[slice, np.ndarray]]:
    """The rows of one of `draws.blocks(path)`, counted from its start, and their values.

    The values are overwritten by the next chunk's. Staying in the processor's cache in this way
    is several times faster than letting Zarr assemble the whole block.
    """
    metadata = draws.arrays[path]
    stored, shape = shapes_of(metadata, 1)
    key = f"{path}/{block_key(metadata, draws.index, block.start // stored[0])}"
    data = memoryview(read_checked(draws.location, key, draws.objects[key]))
    index = [[0, len(data)]]
    if is_sharded(metadata):
        index_bytes = 16 * (stored[0] // shape[0]) + CHECKSUM_BYTES
        index = np.frombuffer(data[-index_bytes:-CHECKSUM_BYTES], "<u8").reshape(-1, 2).tolist()
    values = np.empty(shape, np.dtype(metadata["data_type"]).newbyteorder("<"))
    rows = block.stop - block.start
    for start, (offset, size) in zip(range(0, rows, shape[0]), index, strict=False):
        if offset < len(data):
            blosc.decompress(data[offset : offset + size - CHECKSUM_BYTES], values)
        else:  # Zarr's mark of a chunk that holds only the fill value
            values.fill(metadata["fill_value"])
        stop = min(start + shape[0], rows)
        yield slice(start, stop), values[: stop - start]
