"""The store's rules, with a scripted job in this process."""

import itertools
import json
import shutil
import threading

import numpy as np
import pytest
import xarray as xr

import wingbeat
from tests.cluster import scripted
from tests.cluster.helpers import stored_objects
from tests.cluster.scripted import DRAWS, SPECIES, new_job, run_here
from wingbeat.demography.errors import InputError
from wingbeat.storage import locations
from wingbeat.storage.backends import Folder
from wingbeat.storage.locations import DiskFull, Location, StorageError
from wingbeat.storage.store.layout import Layout
from wingbeat.storage.store.reader import Store
from wingbeat.storage.store.records import Outcome
from wingbeat.storage.store.species import Damaged, SpeciesWriter
from wingbeat.storage.store.status import describe
from wingbeat.storage.store.verify import find_damage, unfinished
from wingbeat.storage.store.writer import StoreWriter


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def job(tmp_path):
    return new_job(tmp_path)


def fitted_by(job):
    return [name for name in SPECIES for _ in job.pids(name)]


def stamps(store):
    """Each stage's record, which holds its time and so changes whenever the stage runs."""
    return {path.stem: path.read_bytes() for path in (store / "records/stages").iterdir()}


def redone(before, store):
    return {stage for stage, stamp in stamps(store).items() if before.get(stage) != stamp}


def everything(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_second_run_redoes_nothing(job, store, undisturbed):
    run_here(job, store)
    before = stamps(store)
    run_here(job, store)
    assert fitted_by(job) == SPECIES and not redone(before, store)
    assert stored_objects(store) == undisturbed


def test_the_costliest_species_goes_first(job, store):
    run_here(job, store)
    order = [json.loads(line)[0] for line in (job.folder / "log").read_text().splitlines()]
    assert order == ["warm-up", "Crake", "Bittern", "Avocet"]


class PowerCut(BaseException):
    pass


@pytest.mark.parametrize(("start", "step"), [("empty", 2), ("one species done", 5)])
def test_dying_between_writes_loses_no_species(tmp_path, monkeypatch, undisturbed, start, step):
    origin, allowed, lock = tmp_path / "origin", [np.inf], threading.Lock()
    origin.mkdir()
    if start != "empty":
        run_here(new_job(tmp_path), origin, species=["Bittern"])

    def mortal(action):
        def change(folder, key, *arguments, **options):
            if "claims" not in key:
                with lock:
                    allowed[0] -= 1
                    if allowed[0] < 0:
                        raise PowerCut
            return action(folder, key, *arguments, **options)

        return change

    monkeypatch.setattr(Folder, "put", mortal(Folder.put))
    monkeypatch.setattr(Folder, "delete", mortal(Folder.delete))
    for writes in itertools.count(0, step):
        store, job = tmp_path / f"store-{writes}", new_job(tmp_path)
        shutil.copytree(origin, store)
        allowed[0] = writes
        try:
            run_here(new_job(tmp_path), store)
            break
        except PowerCut:
            _join_writers()
        allowed[0] = np.inf
        finished = {SPECIES[int(path.stem)] for path in store.glob("records/species/*.json")}
        resumed = run_here(job, store)
        assert set(fitted_by(job)) == set(SPECIES) - finished
        assert not find_damage(resumed) and not unfinished(resumed)
        assert stored_objects(store) == undisturbed
    assert writes > 50


def _join_writers():
    for thread in threading.enumerate():
        if thread.name.startswith(locations.THREAD_NAME):
            thread.join()


def test_further_species_are_fitted_alone_and_totals_follow(tmp_path, job, store, undisturbed):
    first = run_here(new_job(tmp_path), store, species=["Bittern"])
    assert list(first.fits().status) == ["pending", "converged", "pending"]
    assert xr.open_zarr(store, group="posterior").abundance.sel(species="Crake").isnull().all()
    before = stamps(store)
    run_here(job, store, species=["Avocet", "Crake"])
    assert fitted_by(job) == ["Avocet", "Crake"]
    assert redone(before, store) == {"fit", "aggregate", "scale"}
    assert stored_objects(store) == undisturbed


def test_totals_that_lack_a_new_species_are_removed(job, store):
    run_here(job, store, species=["Bittern"])
    run_here(job, store, until="fit")
    assert not list(store.glob("totals/**/zarr.json"))
    assert set(xr.open_datatree(store, engine="zarr")) == {
        "survey",
        "posterior",
        "parameters",
        "fits",
    }


def test_a_later_setting_redoes_only_its_stage(job, store):
    once = run_here(job, store).load_group("scaled").birds
    before = stamps(store)
    assert run_here(job, store, {"scale": 2}).load_group("scaled").birds == 2 * once
    assert redone(before, store) == {"scale"}
    assert xr.open_zarr(store).attrs["settings"]["scale"] == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [({"seed": 5}, "seed was 0 and is now 5"), ({"checksum": "x"}, "counts.csv has changed")],
)
def test_changed_input_or_fit_settings_are_refused(finished, job, store, change, message):
    before = everything(store)
    with pytest.raises(InputError, match=message):
        run_here(job, store, change)
    assert everything(store) == before


def test_a_store_resumes_after_a_release_adds_a_setting(job, store, monkeypatch):
    class Later(scripted.Settings):
        thinning: int = 1

    run_here(job, store, species=["Bittern"])
    monkeypatch.setattr(scripted, "Settings", Later)
    with pytest.raises(InputError, match="thinning was 1 and is now 2"):
        run_here(job, store, {"thinning": 2})
    run_here(job, store)
    assert sorted(fitted_by(job)) == SPECIES


def test_fit_settings_may_change_until_a_species_is_fitted(job, store, undisturbed):
    run_here(job, store, {"seed": 5}, until="survey")
    run_here(job, store)
    assert stored_objects(store) == undisturbed


SPOIL = {
    "missing": lambda path: path.unlink(),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-3]),
    "altered": lambda path: path.write_bytes(path.read_bytes()[:-3] + b"~~~"),
}


@pytest.mark.parametrize("problem", SPOIL)
@pytest.mark.parametrize(
    ("key", "owner", "stages"),
    [
        ("posterior/abundance/c/1/0/0", "Bittern", {"fit"}),
        ("records/species/1.json", "Bittern", {"fit"}),
        ("posterior/abundance/zarr.json", "fit", {"fit"}),
        ("fits/status/c/0", "fit", {"fit"}),
        ("records/stages/fit.json", "fit", {"fit"}),
        ("survey/effort/c/0", "survey", {"survey"}),
        ("totals/species/birds/c/0", "aggregate", {"aggregate"}),
        ("records/stages/aggregate.json", "aggregate", {"aggregate"}),
        ("zarr.json", "metadata", set()),
        ("records/run.json", "metadata", set()),
    ],
)
def test_damage_is_named_and_just_that_is_repaired(
    finished, job, store, undisturbed, problem, key, owner, stages
):
    before = stamps(store)
    SPOIL[problem](store / key)
    [damage] = find_damage(Store(store))
    assert (damage.owner, damage.key) == (owner, key)
    assert damage.problem == problem or key.startswith("records/s")

    assert not find_damage(run_here(job, store, species=["Avocet"]))
    assert fitted_by(job) == [owner] * (owner in SPECIES)
    assert redone(before, store) == stages
    assert stored_objects(store) == undisturbed


@pytest.mark.parametrize("problem", SPOIL)
def test_damaged_draws_are_never_read_as_numbers(finished, store, problem):
    opened = Store(finished)
    SPOIL[problem](store / "posterior/abundance/c/1/0/0")
    with pytest.raises(Damaged, match=problem):
        opened.draws("Bittern").read(DRAWS)
    with pytest.raises(Damaged):
        wingbeat.open_run(store)["posterior/abundance"].load()


def test_litter_that_one_listing_misses_is_still_swept(finished, store, undisturbed, monkeypatch):
    writer, listed, sizes = StoreWriter(Store(store)), set(), Folder.sizes
    writer.location.put(f"{DRAWS}/c/0/0.left.partial", b"litter")

    def blind_at_first(folder, key):
        if key in writer.stages["fit"].folders and key not in listed:
            listed.add(key)
            return {}
        return sizes(folder, key)

    monkeypatch.setattr(Folder, "sizes", blind_at_first)
    writer.sweep()
    assert listed and stored_objects(store) == undisturbed


def test_a_lost_attempt_that_one_listing_misses_is_still_cleared(finished, store, monkeypatch):
    writer, listed, sizes = StoreWriter(Store(store)), set(), Folder.sizes

    def blind_at_first(folder, key):
        found = sizes(folder, key) if key in listed else {}
        listed.add(key)
        return found

    written = writer.fitted["Bittern"].objects
    monkeypatch.setattr(Folder, "sizes", blind_at_first)
    writer.clear_species("Bittern")
    assert written and not set(written) & set(stored_objects(store))


def test_a_cut_off_worker_cannot_change_a_finished_species(finished, job, store, undisturbed):
    opened = Store(finished)
    late = SpeciesWriter(Location(store), 1, opened.shared_arrays())
    with pytest.raises(StorageError, match="an earlier attempt wrote"):
        late.write(DRAWS, job.values("Bittern") + 1)
    assert stored_objects(store) == undisturbed


def test_a_cut_off_worker_that_writes_first_costs_only_a_retry(job, store, undisturbed):
    fit, raced = job.fit, []

    def overtaken(name, writer):
        if name == "Bittern" and not raced:
            raced.append(SpeciesWriter(writer.location, writer.index, writer.arrays))
            raced[0].write(DRAWS, job.values(name) + 1)
        return fit(name, writer)

    job.fit = overtaken
    assert "an earlier attempt wrote" in describe(run_here(job, store))["retried"]["Bittern"][0]
    assert stored_objects(store) == undisturbed


def test_draws_without_a_record_read_as_missing(job, store):
    opened = run_here(job, store, species=["Avocet"])
    SpeciesWriter(Location(store), 1, opened.shared_arrays()).write(DRAWS, job.values("Bittern"))
    abundance = wingbeat.open_run(store)["posterior/abundance"]
    assert abundance.sel(species="Bittern").isnull().all()
    np.testing.assert_array_equal(abundance.sel(species="Avocet"), job.values("Avocet"))


def test_a_species_that_always_raises_fails_and_can_be_retried(tmp_path, store, undisturbed):
    job = new_job(tmp_path, {"Bittern": ["raise"] * 3, "Crake": ["refuse"]})
    status = describe(run_here(job, store))
    assert fitted_by(job) == ["Avocet", "Bittern", "Bittern", "Bittern", "Crake"]
    assert status["state"] == "finished_with_failures"
    assert status["failed"]["Bittern"].startswith("ArithmeticError: no mode")
    written = xr.open_zarr(store, group="parameters")["mean"].notnull().any("route")
    assert written.values.tolist() == [1, 0, 0]
    assert describe(run_here(job, store))["state"] == "finished"
    assert stored_objects(store) == undisturbed


def test_counts_that_a_model_cannot_fit_are_tried_once(tmp_path, store):
    job = new_job(tmp_path, {"Bittern": ["unfittable"]})
    status = describe(run_here(job, store))
    assert fitted_by(job) == ["Avocet", "Bittern", "Crake"]
    assert status["failed"] == {"Bittern": "its flocks are too large"}


def test_a_newer_format_is_refused_and_left_untouched(finished, job, store):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 2
    (store / "zarr.json").write_text(json.dumps(root))
    before = everything(store)
    for use in (lambda: run_here(job, store), lambda: wingbeat.open_run(store)):
        with pytest.raises(InputError, match="format 2.*only format 1"):
            use()
    assert everything(store) == before


@pytest.mark.parametrize("name", ["thesis.docx", "zarr.json", "records/birds.csv"])
def test_a_folder_that_is_not_ours_is_refused_and_left_untouched(job, store, name):
    (store / name).parent.mkdir(parents=True)
    (store / name).write_text('{"attributes": {"format_version": 1}}')
    with pytest.raises(InputError, match="not a Wingbeat store"):
        run_here(job, store)
    assert list(everything(store)) == [store / name]


def test_an_unwritable_store_is_refused_before_any_fit(tmp_path, job, small_disk):
    disk, remount = small_disk
    remount("ro")
    (tmp_path / "file").touch()
    for place in (disk / "store", tmp_path / "file", tmp_path / "file" / "store"):
        with pytest.raises(InputError, match="Cannot (write to|list)"):
            run_here(job, place)
    assert not fitted_by(job)


def test_a_disk_that_is_too_small_is_refused(job, small_disk):
    job.stored_bytes = lambda name: 1e6
    with pytest.raises(InputError, match="needs about 3.0 MB, and the disk has 1.0 MB free"):
        run_here(job, small_disk[0] / "store")
    assert not list(small_disk[0].iterdir())


def test_a_full_disk_stops_the_run_and_it_resumes(tmp_path, small_disk):
    disk, remount = small_disk
    job = new_job(tmp_path, routes=30_000)
    with pytest.raises(DiskFull, match="is full"):
        run_here(job, disk / "store")
    finished = list(Store(disk / "store").fitted)
    assert "Crake" in finished and "Avocet" not in finished
    remount("size=8m")
    run_here(job, disk / "store")
    assert all(len(job.pids(name)) == 1 for name in finished)
    run_here(job, tmp_path / "roomy")
    assert stored_objects(disk / "store") == stored_objects(tmp_path / "roomy")


def test_a_species_may_store_a_group_of_its_own_shape(tmp_path, store):
    def own(name):
        return xr.Dataset({"phi": ("year", np.ones(len(name)))}, attrs={"species": name})

    def fit(name, writer):
        writer.write_group(own(name))
        return Outcome(status="converged")

    job = new_job(tmp_path, species=["../a b", "<wren>"])
    job.layout, job.fit = Layout, fit
    opened = run_here(job, store, until="fit")
    for index, name in enumerate(job.species):
        xr.testing.assert_identical(opened.draws(name).read_group(), own(name))
        xr.testing.assert_identical(xr.open_zarr(store, group=f"draws/{index}"), own(name))
    assert not find_damage(opened)
