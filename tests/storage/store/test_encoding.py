"""Groups are encoded directly, for speed. The bytes must be those of xarray and Zarr."""

import shutil
from unittest.mock import patch

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from zarr.storage import MemoryStore

from tests.helpers import ROOT
from wingbeat.demography.errors import InputError
from wingbeat.storage.store.encoding import COMPRESSORS, decode_group, encode_group
from wingbeat.storage.store.reader import Store

NUMBERS = st.sampled_from(["bool", "int8", "uint16", "int32", "int64", "float32", "float64"])


def by_xarray(path, dataset):
    buffers = {}
    encoding = {
        name: variable.encoding | {"compressors": COMPRESSORS}
        for name, variable in dataset.variables.items()
    }
    options = {"consolidated": False, "zarr_format": 3, "write_empty_chunks": True}
    dataset.drop_encoding().to_zarr(MemoryStore(buffers), group=path, encoding=encoding, **options)
    return {key: data.to_bytes() for key, data in buffers.items() if key != "zarr.json"}


@given(st.data(), array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=4), st.booleans())
def test_any_array_gets_the_bytes_that_xarray_gives_it(data, shape, is_text):
    if is_text:
        values = data.draw(arrays(np.dtypes.StringDType(), shape, elements=st.text(max_size=3)))
    else:
        values = data.draw(arrays(NUMBERS, shape))
    encoding = {"chunks": tuple(data.draw(st.integers(1, 5)) for _ in shape)}
    if values.dtype.kind in "if" and data.draw(st.booleans()):
        encoding["_FillValue"] = -1
    attrs = {"description": "Grèbe", "range": np.arange(2), "by": {"a": [1.5, None]}}
    dims = ["route", "year", "draw"][: len(shape)]
    variable = xr.Variable(dims, values, attrs, encoding)
    transposed = xr.Variable(dims[::-1], values.T, {}, encoding)
    dataset = xr.Dataset({"birds": variable}, {"seen": transposed}, {"year": np.float32(0.5)})
    # Arrays this small would otherwise be one chunk each.
    with patch("wingbeat.storage.store.encoding._chunks", return_value=encoding["chunks"]):
        assert encode_group("a/b/c", dataset) == by_xarray("a/b/c", dataset)


def test_every_group_of_a_released_store_is_encoded_to_the_same_objects(tmp_path):
    shutil.unpack_archive(ROOT / "tests/released/format1.zip", tmp_path)
    store = Store(tmp_path / "finished.zarr")
    for path in ("survey", "rates/route", "trends/species", "maps"):
        for key, data in encode_group(path, store.read_group(path, masked=False)).items():
            if "/c" in key and not key.endswith("zarr.json"):
                assert data == store.location.get(key), key


@pytest.mark.parametrize("last", [0.0, -0.0, 1e-30])
def test_a_large_chunk_is_taken_for_zeros_only_if_every_bit_is(last):
    values = np.zeros((300, 500), np.float32)
    values[-1, -1] = last
    stored = decode_group("group", encode_group("group", xr.Dataset({"x": (("a", "b"), values)})))
    assert stored.x.values.tobytes() == values.tobytes()


def test_labels_of_any_type_come_back_as_text_and_dates_as_dates():
    days = np.array(["2020-05-01", "NaT"], "datetime64[ns]")
    labels = {"fixed": ["a", "é"], "mixed": np.array(["a", 7], object), "day": days}
    dataset = xr.Dataset({name: ("row", values) for name, values in labels.items()})
    found = decode_group("table", encode_group("table", dataset))
    assert (list(found.fixed.values), list(found.mixed.values)) == (["a", "é"], ["a", "7"])
    np.testing.assert_array_equal(found.day, days)


@pytest.mark.parametrize("name", ["a/b", "..", "zarr.json"])
def test_a_name_that_is_no_folders_is_refused(name):
    with pytest.raises(InputError, match="cannot be the name"):
        encode_group("table", xr.Dataset({name: 1}))
