"""A store written by a release opens whole, verifies, reports, exports and resumes."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import wingbeat
from tests.helpers import exit_status
from tests.released import stores
from wingbeat import figures

ARCHIVES = sorted(Path(__file__).parent.glob("format*.zip"))
FITTED_IN_HALF = ["Simulated bird 01", "Simulated bird 03"]


@pytest.fixture(autouse=True, params=ARCHIVES, ids=lambda archive: archive.stem)
def released(request, tmp_path, monkeypatch):
    shutil.unpack_archive(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)


def plain(store):
    return xr.open_datatree(store, engine="zarr").load()


def species_records(store):
    """These hold each fit's time and its objects' digests, so a refit would change them."""
    return {path.name: path.read_bytes() for path in Path(store, "records/species").iterdir()}


def assert_keeps(old, new):
    """Every variable of `old` is in `new`, with the same values under the same labels."""
    for group in old.subtree:
        labels = dict(group.indexes)
        later = new[group.path].to_dataset().sel(labels)
        for name, variable in group.to_dataset().variables.items():
            assert variable.equals(later[name].variable), f"{group.path}/{name}"


@pytest.mark.parametrize("store", ["finished.zarr", "half.zarr", "capture/draws.zarr"])
def test_it_verifies_and_gives_its_status(store):
    assert exit_status("verify", store) == 0
    assert exit_status("status", store, "--json") == 0


@pytest.mark.parametrize("store", ["finished.zarr", "half.zarr"])
def test_it_opens_whole(store):
    assert_keeps(plain(store), wingbeat.open_run(store).load())


@pytest.mark.parametrize("store", ["finished.zarr", "half.zarr"])
def test_it_reports(store):
    assert exit_status("report", store, "--out", "report.html") == 0
    assert FITTED_IN_HALF[1] in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("opened", [str, wingbeat.open_run])
def test_figures_of_the_main_analysis_refuse_a_capture_store(opened):
    with pytest.raises(wingbeat.InputError, match="a run of `wingbeat capture`"):
        figures.species(opened("capture/draws.zarr"), "Wren")


def test_its_export_keeps_every_released_column_in_place():
    assert exit_status("export", "finished.zarr", "--out", "again") == 0
    tables = sorted(Path("exported").glob("*.csv"))
    assert tables
    for file in tables:
        old, new = pd.read_csv(file), pd.read_csv(Path("again", file.name))
        assert list(new.columns[: old.shape[1]]) == list(old.columns), file.name
        assert len(new) >= len(old)


def test_a_half_finished_run_exports():
    assert exit_status("export", "half.zarr", "--out", "again") == 0
    assert any(FITTED_IN_HALF[1] in file.read_text() for file in Path("again").glob("*.csv"))


def test_resuming_a_finished_run_changes_no_result():
    before, records = plain("finished.zarr"), species_records("finished.zarr")
    stores.run("finished.zarr")
    assert species_records("finished.zarr") == records
    assert_keeps(before, plain("finished.zarr"))


def test_a_half_finished_run_keeps_its_draws_and_finishes():
    before, records = plain("half.zarr"), species_records("half.zarr")
    stores.run("half.zarr")
    after = plain("half.zarr")
    assert records.items() < species_records("half.zarr").items()
    for group in ("posterior", "parameters"):
        old, new = (
            tree[group].to_dataset().sel(species=FITTED_IN_HALF) for tree in (before, after)
        )
        xr.testing.assert_equal(old, new)
    assert list(after["fits"].status.values) == ["converged"] * 3
    assert after["trends/species"].slope.sel(metric="abundance").notnull().all()
    assert exit_status("verify", "half.zarr") == 0


def test_a_capture_run_resumes_to_the_same_tables():
    tables = {file.name: pd.read_csv(file) for file in Path("capture").glob("*.csv")}
    before, records = plain("capture/draws.zarr"), species_records("capture/draws.zarr")
    stores.capture("capture")
    assert species_records("capture/draws.zarr") == records
    assert_keeps(before, plain("capture/draws.zarr"))
    for name, old in tables.items():
        new = pd.read_csv(Path("capture", name)).iloc[:, : old.shape[1]]
        # The release wrote parameters in no fixed order.
        new, old = (x.sort_values(list(old.columns), ignore_index=True) for x in (new, old))
        pd.testing.assert_frame_equal(new, old)
