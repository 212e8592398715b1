import shutil
import warnings
from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Transformer

import wingbeat
from tests.cluster.helpers import run_in_process, stored_objects
from tests.cluster.pipeline.unfitted import run_unfitted, survey_of
from tests.released import stores
from wingbeat.cluster.analysis import summaries
from wingbeat.cluster.pipeline.stages import aggregate
from wingbeat.cluster.runtime.machines import Runtime
from wingbeat.demography.analysis.options import TrendOptions
from wingbeat.storage.boundaries import stored_outlines
from wingbeat.storage.store import layout
from wingbeat.storage.store.names import LEVELS, SLOPES, WITHIN_DRAWS
from wingbeat.storage.store.reader import Store

INCLUDED = ["bird a", "bird b", "bird c", "bird d", "swarm a", "swarm b"]
LEFT_OUT = ["failed", "imprecise", "pending", "sparse", "unconverged"]
VITAL = ["recruitment", "loss"]


def small_pieces(patch, batch=4):
    """Shards of 4 routes in chunks of 2, and small batches of species."""
    patch.setattr(layout, "CHUNK_BYTES", 2 * 6 * 8 * 4)
    patch.setattr(layout, "SHARD_BYTES", 4 * 6 * 8 * 4)
    patch.setattr(summaries, "MAX_ROWS", 2)
    patch.setattr(aggregate, "MAX_ROWS", batch)


def group(store, path):
    with warnings.catch_warnings(action="error"):
        return xr.open_zarr(store, group=path, chunks=None).load()


def notes(store):
    return " ".join(note for stage in Store(store).stages.values() for note in stage.notes)


def run_mixed(folder):
    table = survey_of(INCLUDED + LEFT_OUT)
    table.loc[table.species == "bird a", "habitat"] = ""
    table.loc[table.route == "R001", ["latitude", "longitude"]] = np.nan
    wanted = [name for name in INCLUDED + LEFT_OUT if name != "pending"]
    with pytest.MonkeyPatch.context() as patch:
        small_pieces(patch)
        return run_unfitted(table, folder, species=wanted)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return run_mixed(tmp_path_factory.mktemp("mixed"))


def test_threads_change_no_byte(store, tmp_path, monkeypatch):
    monkeypatch.setattr(Runtime, "threads", 3)
    assert stored_objects(run_mixed(tmp_path)) == stored_objects(store)


@pytest.mark.parametrize("level", LEVELS)
def test_totals_equal_a_plain_sum_over_included_species(store, level):
    posterior, survey = group(store, "posterior"), group(store, "survey")
    totals = group(store, f"totals/{level}")
    assert len(Store(store).draws("bird a").blocks("posterior/abundance")) == 2
    included = np.isin(survey.species, INCLUDED)
    for name in ("abundance", "recruits"):
        draws = posterior[name].values.astype(float)
        if level == "route":
            expected = draws[included].sum(axis=0)
        else:
            members = [included & (survey[level].values == label) for label in totals[level].values]
            expected = [draws[m].sum(axis=(0, 1)) * (1 if m.any() else np.nan) for m in members]
        assert_array_equal(totals[name], expected)
    assert totals.abundance.max() > 2**31
    assert "" not in totals[level].values


@pytest.mark.parametrize("level", LEVELS)
def test_rates_and_slopes_follow_from_the_totals(store, level):
    totals, rates, trends = (
        group(store, f"{top}/{level}") for top in ("totals", "rates", "trends")
    )
    before = totals.abundance.shift(year=1)
    loss = (before - totals.abundance + totals.recruits) / before
    assert_allclose(rates.estimate.sel(metric="loss"), loss.values.mean(axis=-1))
    assert_allclose(rates.sd.sel(metric="loss"), loss.values.std(axis=-1, ddof=1))
    slopes = xr.cov(loss, loss.year, "year") / loss.year[1:].var(ddof=1)
    assert_allclose(trends.draw_slope.sel(metric="loss"), slopes.values.mean(axis=-1), atol=1e-12)
    assert_array_equal(trends.slope.notnull().all("metric"), trends.species_included > 0)
    assert_array_equal(trends.trend_class != "", trends.species_included > 0)
    if level != "route":
        assert_allclose(trends.excess, trends.draw_slope - trends.expected_slope, atol=1e-6)


def test_a_familys_constant_rate_totals_are_those_of_its_species(store):
    species, families = group(store, "totals/species"), group(store, "totals/family")
    labelled = species.expected_abundance.assign_coords(family=group(store, "survey").family)
    assert_array_equal(labelled.groupby("family").sum(min_count=1), families.expected_abundance)
    assert_array_equal(species.expected_abundance[:, 0], species.abundance[:, 0])
    assert_array_equal(species.expected_recruits.sum("year"), species.recruits.sum("year"))


def test_every_aggregate_is_described_and_says_what_is_missing(store):
    paths = [f"{top}/{level}" for top in ("totals", "rates", "trends") for level in LEVELS]
    for path in [*paths, "maps"]:
        dataset = group(store, path)
        assert dataset.attrs["included_species"] == INCLUDED
        assert dataset.attrs["left_out_species"] == {name: [name] for name in LEFT_OUT}
        assert dataset.attrs["complete"] is False
        assert all({"description", "units"} <= v.attrs.keys() for v in dataset.variables.values())
    families = group(store, "totals/family")
    assert (families.species_included.sum(), families.species_left_out.sum()) == (6, 5)
    assert "lack 1 pending and 1 failed species" in notes(store)


def test_maps_agree_between_routes_regions_and_the_grid(store):
    maps, survey, trends = (group(store, path) for path in ("maps", "survey", "trends/route"))
    assert_array_equal(maps.smooth.isnull().any("metric"), survey.route == "R001")
    assert "Maps lack 1 " in notes(store)
    by_region = maps.smooth.assign_coords(region=survey.region).groupby("region").mean()
    assert_allclose(maps.region_smooth, by_region.transpose("metric", "region"), rtol=1e-6)
    assert maps.region_routes.sum() == 6
    assert (maps.region_smooth_sd >= trends.grand_slope_draws.std("sample")).all()
    assert_array_equal(maps.grid_class.isnull(), maps.grid_smooth.isnull().all("metric"))
    assert 0 < maps.grid_class.notnull().mean() < 1
    to_plane = Transformer.from_crs(4326, maps.attrs["crs_wkt"], always_xy=True)
    x, y = to_plane.transform(maps.longitude.values[1:], maps.latitude.values[1:])
    at = maps.grid_smooth.sel(x=xr.Variable("at", x), y=xr.Variable("at", y), method="nearest")
    assert (abs(at.values - maps.smooth.values[:, 1:]) < 0.2 * maps.smooth_sd.values[:, 1:]).all()


@pytest.mark.parametrize("survival", ["~ year", "~ scale(latitude)"])
def test_batches_and_task_order_change_no_byte(tmp_path, monkeypatch, survival):
    settings = {"model.survival": survival, "model.route_effect": True}
    table, compute, stored = survey_of(INCLUDED[:3]), Runtime.compute, []
    for slots, batch in ((1, 2), (5, 8)):
        small_pieces(monkeypatch, batch)
        monkeypatch.setattr(Runtime, "slots", lambda self, slots=slots: slots)
        monkeypatch.setattr(Runtime, "is_local", slots == 1)
        (folder := tmp_path / str(slots)).mkdir()
        store = run_unfitted(table, folder, settings, until="aggregate")
        stored.append(stored_objects(store))
        monkeypatch.setattr(
            Runtime, "compute", lambda self, *tasks: compute(self, *tasks[::-1])[::-1]
        )
    assert stored[0] == stored[1]
    totals = group(store, "totals/species")
    assert_array_equal(totals.expected_abundance[:, 0], totals.abundance[:, 0])
    assert_array_equal(totals.expected_recruits.sum("year"), totals.recruits.sum("year"))
    assert_allclose(totals.expected_abundance[:, -1].mean(), totals.abundance[:, -1].mean(), 0.15)


def test_without_survivors_recruitment_and_loss_are_missing(tmp_path):
    store = run_unfitted(survey_of(["bird"]), tmp_path, {"model.dynamics": "trend"})
    for level in LEVELS:
        assert group(store, f"totals/{level}").recruits.isnull().all()
        assert group(store, f"rates/{level}").estimate.sel(metric=VITAL).isnull().all()
    trends, maps = group(store, "trends/species"), group(store, "maps")
    for values in (trends.slope, trends.draw_slope, trends.excess, maps.smooth):
        assert values.sel(metric=VITAL).isnull().all()
        assert values.drop_sel(metric=VITAL).notnull().all()
    assert (trends.trend_class == "").all() and (maps.trend_class == "").all()
    assert trends.accelerating_decline.notnull().all()


def test_one_route_in_two_years_with_nothing_else_known(tmp_path):
    table = survey_of(["bird"], routes=1, years=2)[["route", "year", "count"]]
    store = run_unfitted(table, tmp_path)
    assert group(store, "trends/route").slope.notnull().values.ravel().tolist() == [
        1,
        1,
        0,
        0,
        0,
        0,
    ]
    assert group(store, "trends/family").sizes["family"] == 0
    assert "maps" not in wingbeat.open_run(store).children
    assert "no maps: the survey has no coordinates" in notes(store)


def test_no_included_species_gives_missing_values_and_says_so(tmp_path):
    store = run_unfitted(survey_of(["sparse", "unconverged"]), tmp_path)
    for level in LEVELS:
        assert group(store, f"totals/{level}").abundance.isnull().all()
        assert group(store, f"trends/{level}").slope.isnull().all()
    assert "No species is included" in notes(store)
    assert "no maps" in notes(store)


def test_a_users_boundary_masks_the_grid_and_stays_in_the_store(tmp_path):
    table = survey_of(["bird"], routes=3, years=2)
    centre = shapely.Point(table.longitude.mean(), table.latitude.mean())
    area, path = geopandas.GeoSeries([centre.buffer(0.7)], crs=4326), tmp_path / "area.gpkg"
    area.to_file(path)
    store = run_unfitted(table, tmp_path, {"maps.boundaries": str(path), "maps.reach_km": 400})
    path.unlink()
    maps = group(store, "maps")
    size = area.to_crs(maps.attrs["crs_wkt"]).area[0]
    bounds = maps.x.values[0], maps.y.values[0], maps.x.values[-1], maps.y.values[-1]
    assert stored_outlines(maps, bounds).land.area == pytest.approx(size, rel=0.02)
    covered = maps.grid_smooth[0].count().item() * (1000 * maps.attrs["cell_km"]) ** 2
    assert covered == pytest.approx(size, rel=0.1)


def excess_flags(folder, species, settings=None, routes=30, **change):
    table, _ = wingbeat.simulate(species=species, routes=routes, years=16, seed=1, **change)
    table.to_csv(folder / "survey.csv", index=False)
    settings = {
        "fit.draws": 200,
        "checks.replicates": 1,
        "model.detection": "~ time",
        **(settings or {}),
    }
    run = run_in_process(folder / "survey.csv", folder / "store", settings, until="aggregate")
    totals, rates = (run[f"{top}/species"].to_dataset().compute() for top in ("totals", "rates"))
    rates.attrs[SLOPES] = WITHIN_DRAWS  # the mixed model has no part in the excess
    return summaries.trends_dataset(totals, rates, TrendOptions(), seed=0)


def test_constant_true_rates_are_seldom_flagged_although_recruitment_seems_to_fall(tmp_path):
    trends = excess_flags(tmp_path, 9)
    assert trends.excess.notnull().all()
    assert trends.excess_significant.mean() <= 0.05
    increasing = trends.isel(species=trends.draw_slope.sel(metric="abundance").values > 0)
    assert increasing.sizes["species"] >= 3
    assert (increasing.expected_slope.sel(metric="recruitment") < 0).all()


@pytest.mark.parametrize(
    ("process", "change", "metric", "sign"),
    [("survival", -0.15, "loss", 1), ("recruitment", -0.1, "recruitment", -1)],
)
def test_a_real_change_is_found(tmp_path, process, change, metric, sign):
    settings = {f"model.{process}": "~ year"}
    # On 30 routes the interval ends at zero, so that the sampler's noise would decide.
    trends = excess_flags(tmp_path, 2, settings, routes=120, **{f"{process}_trend": change})
    trends = trends.sel(metric=metric)
    assert trends.excess_significant.all()
    assert (sign * trends.excess > 0).all()


def test_the_class_to_report_is_the_most_probable(store):
    for path in ("trends/route", "maps"):
        found = group(store, path).dropna("route", subset=["class_probability"])
        shown = np.fmin(found.class_probability, found.get("draw_class_probability", np.inf))
        assert_array_equal(found.likeliest_class_probability, shown.max("class"))
        assert_array_equal(shown.sel({"class": found.likeliest_class}), shown.max("class"))


def test_later_stages_are_redone_on_a_released_stores_five_metrics(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(stores.__file__).with_name("format1.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)
    before = group("finished.zarr", "trends/route")
    Path("finished.zarr/records/stages/trends.json").unlink()
    stores.run("finished.zarr")
    after = group("finished.zarr", "trends/route")
    xr.testing.assert_allclose(after[list(before)], before)
    assert "wide_lower" in after and group("finished.zarr", "maps").sizes["metric"] == 5
