"""The main analysis as a plan: from survey files to maps."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np
import xarray as xr

from wingbeat.cluster.methods.counts import count_job
from wingbeat.cluster.options import Placement, RunSettings
from wingbeat.cluster.pipeline.context import StageContext
from wingbeat.cluster.pipeline.execution import execute
from wingbeat.cluster.pipeline.plan import Plan, Stage, check_stage
from wingbeat.cluster.pipeline.preload import preload
from wingbeat.cluster.runtime.progress import Reporter
from wingbeat.cluster.runtime.worker import keep_kernel_cache
from wingbeat.demography.analysis.options import MapOptions
from wingbeat.demography.analysis.projection import MIN_PLACES, distinct_places, lay_grid, project
from wingbeat.storage.boundaries import check_boundaries
from wingbeat.storage.locations import Location, read_bytes
from wingbeat.storage.store.names import COUNT_METHODS
from wingbeat.storage.store.reader import NoRun, Store, read_run
from wingbeat.storage.store.records import digest
from wingbeat.storage.surveys.reading import read_survey, select_species
from wingbeat.storage.tables.ledger import describe_survey

STAGES = ("survey", "fit", "aggregate", "trends", "maps")
# What may change without making a fit stale. Files count by their checksums, wherever they lie.
_FREE = (
    *("checks", "trends", "maps", "fit.max_abundance_cv", "fit.min_detections", "habitat table"),
    *("survey.habitats", "survey.covariates", "survey.visits"),
)
_SMALL = 100_000_000  # species x routes x years x draws
_BYTES_PER_TOTAL = 2  # abundance and recruits of one group, year and draw, compressed


def run_survey(
    source: object,
    out: object,
    settings: RunSettings,
    species: Sequence[str] | None = None,
    until: str | None = None,
    placement: Placement | None = None,
    quiet: bool = False,
) -> Store:
    check_stage(until or STAGES[-1], STAGES)
    plan, names = prepare(source, out, settings, species, quiet)
    if until in (None, "maps") and plan.survey["observed"].size * settings.fit.draws <= _SMALL:
        # A large run would hold these libraries in memory for long, and gain little.
        plan = replace(plan, meanwhile=partial(preload, plan))
    return execute(plan, out, species=names, until=until, placement=placement, quiet=quiet)


def prepare(
    source: object,
    out: object,
    settings: RunSettings,
    species: Sequence[str] | None = None,
    quiet: bool = True,
) -> tuple[Plan, list[str]]:
    """Read and check everything, writing nothing. Gives the plan and the species to fit now."""
    with suppress(NoRun):
        read_run(Location(out))  # a wrong store is refused before a long read
    check_boundaries(settings.maps.boundaries)
    with Reporter(settings.cluster.log_format, quiet) as reporter:
        reporter.begin("read")
        survey = read_survey(str(source), settings.reading, reporter.advance)
    _check_grid(survey, settings.maps)
    keep_kernel_cache()
    job = count_job(survey, settings)
    names = select_species(survey, species) if species else job.species
    reporter.event("survey_read", "\n".join([describe_survey(survey), *job.model.notes]))

    groups = job.routes.size + 2 * len(names)
    plan = Plan(
        method=COUNT_METHODS[settings.model.family],
        settings=settings,
        job=job,
        survey=survey,
        checksums=survey.attrs["checksums"],
        citation=survey.attrs["citation"],
        later=[
            Stage("aggregate", _imported("aggregate", job.model)),
            Stage("trends", _watched("trends"), settings.trends.model_dump(mode="json")),
            Stage("maps", _watched("maps"), _map_settings(settings)),
        ],
        free=_FREE,
        review=job.review,
        job_for=lambda stored: count_job(stored, settings),
        later_bytes=groups * job.years.size * settings.fit.draws * _BYTES_PER_TOTAL,
    )
    return plan, names


def _check_grid(survey: xr.Dataset, options: MapOptions) -> None:
    """Refuse now a grid that the maps stage would refuse after the fits."""
    places = project(survey["latitude"].values, survey["longitude"].values)
    places = places[np.isfinite(places[:, 0])]
    if distinct_places(places) >= MIN_PLACES:
        lay_grid(places, options)


def _imported(stage: str, *given: object) -> Callable[[StageContext], None]:
    """A stage that loads its libraries, such as Torch, only if it has to run."""
    module = f"wingbeat.cluster.pipeline.stages.{stage}"
    return lambda context: import_module(module).run(context, *given)


def _watched(stage: str) -> Callable[[StageContext], None]:
    """A stage that works in the driver, where no worker's deadline applies."""
    return lambda context: context.watch(_imported(stage))


def _map_settings(settings: RunSettings) -> dict[str, object]:
    values = settings.maps.model_dump(mode="json")
    if settings.maps.boundaries:
        values["boundaries"] = [digest(read_bytes(settings.maps.boundaries))[1]]
    return values
