"""A quick per-species job whose attempts can be told to misbehave.

`python -m tests.cluster.scripted STORE FOLDER [OPTION]...` runs it as a command does.
"""

import json
import os
import signal
import sys
import time
import uuid
from dataclasses import dataclass, field
from pathlib import Path

import dask
import numpy as np
import typer
import xarray as xr

from wingbeat.cluster.options import MethodSettings, Placement
from wingbeat.cluster.pipeline.execution import execute
from wingbeat.cluster.pipeline.plan import Plan, Stage
from wingbeat.commands import shared
from wingbeat.commands.stopping import stoppable
from wingbeat.demography.errors import InputError, Unfittable
from wingbeat.demography.inference.seeds import derive_seed
from wingbeat.settings import load_settings
from wingbeat.storage.store.layout import ArraySpec, Layout
from wingbeat.storage.store.records import Outcome

SPECIES = ["Avocet", "Bittern", "Crake"]
DRAWS = "posterior/abundance"


class Settings(MethodSettings):
    scale: int = 1


@dataclass
class ScriptedJob:
    """`script[name][n]` is what attempt n does between its two writes."""

    folder: Path
    script: dict = field(default_factory=dict)
    species: list = field(default_factory=lambda: SPECIES)
    seed: int = 0
    routes: int = 4
    diagnostics = {"birds": "All birds"}

    def layout(self):
        arrays = {
            DRAWS: ArraySpec(("species", "route", "draw"), "int32", "Birds", "birds"),
            "parameters/mean": ArraySpec(("species", "route"), "float64", "Mean birds", "birds"),
        }
        return Layout(arrays, xr.Dataset(coords={"route": range(self.routes), "draw": range(5)}))

    def inputs(self, name):
        return {"counts": self.values(name)}

    def cost(self, name):
        return 1 + self.species.index(name)

    def stored_bytes(self, name):
        return 100

    def warm_up(self):
        self.log("warm-up")
        if "warm-up" in self.script:
            raise ImportError("no kernel here")

    def log(self, what):
        with open(self.folder / "log", "a") as file:
            print(json.dumps([what, os.getpid()]), file=file)

    def pids(self, what):
        """The process of each attempt at `what` so far."""
        log = self.folder / "log"
        lines = map(json.loads, log.read_text().splitlines()) if log.exists() else []
        return [pid for name, pid in lines if name == what]

    def values(self, name):
        rng = np.random.default_rng(derive_seed(self.seed, name))
        return rng.integers(0, 2**20, (self.routes, 5), dtype=np.int32)

    def fit(self, name, writer):
        action = dict(enumerate(self.script.get(name, []))).get(len(self.pids(name)))
        values = self.values(name)
        writer.write("parameters/mean", values.mean(axis=1))
        self.log(name)
        if action == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if action == "raise":
            raise ArithmeticError(f"no mode; key {os.environ.get('AWS_SECRET_ACCESS_KEY')}")
        if action == "refuse":
            raise InputError("The counts are too large")
        if action == "unfittable":
            raise Unfittable("its flocks are too large")
        while action == "wait" and not (self.folder / "go").exists():
            time.sleep(0.05)
        writer.write(DRAWS, values)
        diagnostics = {"birds": float(values.sum())}
        return Outcome(status="converged", included=True, diagnostics=diagnostics)


def _total(draws):
    return int(draws.read(DRAWS).sum())


def aggregate(context):
    store = context.store
    names = [name for name in store.species if name in store.fitted and name not in store.failed()]
    tasks = [dask.delayed(_total)(dask.delayed(store.draws(n), traverse=False)) for n in names]
    birds = list(context.runtime.compute(*tasks))
    totals = xr.Dataset({"birds": ("species", birds)}, {"species": names})
    context.write_group("totals/species", totals)


def scale(context):
    birds = context.store.load_group("totals/species").birds.sum() * context.settings.scale
    context.write_group("scaled", xr.Dataset({"birds": birds}))


def plan_for(job, checksum="abc", **settings):
    settings = load_settings(Settings, None, settings)
    return Plan(
        method="scripted",
        settings=settings,
        job=job,
        survey=xr.Dataset({"effort": ("route", np.arange(job.routes))}),
        checksums={"counts.csv": checksum},
        later=[Stage("aggregate", aggregate), Stage("scale", scale, {"scale": settings.scale})],
        free=["scale"],
    )


def run_here(job, store, settings=None, **options):
    plan = plan_for(job, **{"cluster.in_process": True, **(settings or {})})
    return execute(plan, store, **{"quiet": True, **options})


def new_job(parent, script=None, **fields):
    folder = parent / uuid.uuid4().hex
    folder.mkdir()
    return ScriptedJob(folder, script or {}, **fields)


def command(
    store: str,
    folder: Path,
    script: str = "{}",
    overrides: shared.Overrides = None,
    workers: shared.Workers = None,
    ray: shared.RayAddress = None,
):
    from tests.cluster import scripted  # workers find the job under this name, not as __main__

    with stoppable(resumes=True):
        settings = load_settings(Settings, None, overrides).model_dump()
        plan = scripted.plan_for(scripted.ScriptedJob(folder, json.loads(script)), **settings)
        execute(plan, store, until="fit", placement=Placement(workers, ray))


if __name__ == "__main__":
    try:
        typer.run(command)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
