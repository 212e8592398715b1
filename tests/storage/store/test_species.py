"""Our own shard encoder, against Zarr's reader."""

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st

from wingbeat.storage.locations import Location
from wingbeat.storage.store import layout
from wingbeat.storage.store.encoding import metadata_of
from wingbeat.storage.store.layout import ArraySpec, Layout
from wingbeat.storage.store.species import SpeciesDraws, SpeciesWriter

PATH = "posterior/abundance"


def lay_out(folder, routes, draws=6, dtype="int32", chunk=100, shard=400):
    spec = ArraySpec(("species", "route", "draw"), dtype, "Birds", "birds")
    coordinates = xr.Dataset(coords={"route": range(routes), "draw": range(draws)})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "CHUNK_BYTES", chunk)
        patch.setattr(layout, "SHARD_BYTES", shard)
        objects = Layout({PATH: spec}, coordinates).encode(xr.Variable("species", ["a", "b"]))
    location = Location(folder)
    for key, data in objects.items():
        location.put(key, data)
    return SpeciesWriter(location, 1, metadata_of(objects))


@given(
    routes=st.integers(1, 40),
    draws=st.integers(1, 9),
    dtype=st.sampled_from(["int32", "int64", "float64"]),
    streamed=st.booleans(),
)
def test_zarr_reads_what_was_written(tmp_path_factory, routes, draws, dtype, streamed):
    folder = tmp_path_factory.mktemp("store")
    writer = lay_out(folder, routes, draws, dtype)
    values = np.random.default_rng(routes).integers(-1, 2**31, (draws, routes)).astype(dtype).T
    for block in writer.blocks(PATH) if streamed else [None]:
        writer.write(PATH, values[block or slice(None)], block)

    stored = zarr.open_array(folder / PATH, mode="r")[:]
    np.testing.assert_array_equal(stored[1], values)
    np.testing.assert_array_equal(stored[0], np.nan if dtype == "float64" else -1)
    reader = SpeciesDraws(writer.location, 1, writer.arrays, writer.objects)
    np.testing.assert_array_equal(reader.read(PATH), values)


@given(routes=st.integers(1, 40), draws=st.integers(1, 9), chunks=st.integers(1, 5))
def test_objects_written_in_parts_have_the_same_bytes(tmp_path_factory, routes, draws, chunks):
    whole, parted = (lay_out(tmp_path_factory.mktemp("store"), routes, draws) for _ in range(2))
    values = np.random.default_rng(routes).integers(0, 1000, (routes, draws), np.int32)
    whole.write(PATH, values)
    for part in parted.parts(PATH, chunks):
        parted.write(PATH, values[part], part)
    assert parted.finish() == whole.finish()


def test_an_object_that_lacks_parts_cannot_be_finished(tmp_path):
    writer = lay_out(tmp_path, 40)
    first = writer.parts(PATH, 1)[0]
    writer.write(PATH, np.ones((40, 6), np.int32)[first], first)
    with pytest.raises(ValueError, match="lacks its last parts"):
        writer.finish()


@pytest.mark.parametrize("order", [[1], [0, 0], [0, 2]])
def test_a_part_out_of_turn_is_refused(tmp_path, order):
    writer = lay_out(tmp_path, 40)
    *fine, wrong = (writer.parts(PATH, 1)[place] for place in order)
    values = np.ones((40, 6), np.int32)
    for part in fine:
        writer.write(PATH, values[part], part)
    with pytest.raises(ValueError, match="not the next whole chunks"):
        writer.write(PATH, values[wrong], wrong)
    assert not writer.objects


def test_a_flipped_bit_raises_in_plain_zarr(tmp_path):
    lay_out(tmp_path, 10).write(PATH, np.ones((10, 6), np.int32))
    shard = tmp_path / PATH / "c/1/0/0"
    data = bytearray(shard.read_bytes())
    data[20] ^= 1
    shard.write_bytes(data)
    with pytest.raises(ValueError, match="checksum"):
        zarr.open_array(tmp_path / PATH, mode="r")[:]


@pytest.mark.parametrize(
    ("values", "block"),
    [
        (np.ones((3, 6), np.int32), slice(0, 3)),
        (np.ones((39, 6), np.int32), None),
        (np.ones((40, 5), np.int32), None),
        (np.ones((40, 6), np.int64), None),
    ],
)
def test_part_of_an_object_or_a_narrowing_cast_is_refused(tmp_path, values, block):
    writer = lay_out(tmp_path, 40)
    with pytest.raises((ValueError, TypeError)):
        writer.write(PATH, values, block)
    assert not writer.objects
