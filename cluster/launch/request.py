"""A run as the user asked for it, restated so that it means the same on another machine."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from wingbeat.cluster.options import Placement, RunSettings
from wingbeat.cluster.pipeline.plan import check_stage
from wingbeat.cluster.survey_run import STAGES
from wingbeat.demography.errors import InputError
from wingbeat.demography.options import dotted
from wingbeat.storage.locations import SECRET_VARIABLE, Location, is_url

# These say where the bucket is, so the job needs what this machine has.
REGIONS = ("AWS_REGION", "AWS_DEFAULT_REGION")
FORWARDED = ("AWS_ENDPOINT_URL", *REGIONS)
_FILE_SETTINGS = ("survey.habitats", "survey.covariates", "survey.visits", "maps.boundaries")


@dataclass(frozen=True)
class Request:
    source: str
    store: str
    settings: RunSettings
    species: Sequence[str] = ()
    workers: int | None = None
    dask: str | None = None
    until: str | None = None

    def __post_init__(self) -> None:
        check_stage(self.until or STAGES[-1], STAGES)
        Placement(self.workers, dask=self.dask)  # refuses what `run` would
        if self.settings.cluster.in_process:
            raise InputError(
                "cluster.in_process would fit every species on the cluster's head",
                "Leave it out, or use `wingbeat run`.",
            )

    def arguments(self) -> list[str]:
        """The arguments of `wingbeat run`. The settings file is spelt out, so need not travel."""
        options = {"workers": self.workers, "dask": self.dask, "until": self.until}
        return [
            portable(self.source),
            f"--out={portable(self.store)}",
            *(f"--set={key}={_toml(value)}" for key, value in self._changed_settings().items()),
            *(f"--species={name}" for name in self.species),
            *(f"--{option}={value}" for option, value in options.items() if value is not None),
        ]

    def locations(self) -> list[str]:
        """Every path or URL that the job will open."""
        found = [portable(self.source), portable(self.store)]
        for value in map(self._changed_settings().get, _FILE_SETTINGS):
            found += [value] if isinstance(value, str) else value or []
        return found

    def paths(self) -> list[str]:
        return [location for location in self.locations() if not is_url(location)]

    def require_visible(self, mount: str | None) -> None:
        """Refuse a path that pods would not see: they share only the volume at `mount`."""
        for path in self.paths():
            if mount is None or not PurePosixPath(path).is_relative_to(mount):
                remedy = (
                    f"Put it on the volume, under {mount}, or in a bucket."
                    if mount
                    else "Put it in a bucket and give its s3:// or gs:// URL, or use --volume."
                )
                raise InputError("The cluster's pods cannot see this path", remedy, path)

    def is_unreachable(self, error: InputError) -> bool:
        """Whether the error may only mean that this machine cannot see what the cluster can."""
        absent = [path for path in self.paths() if path != self.store and not os.path.exists(path)]
        return bool(absent) or error.cause.startswith(("Cannot list", "Cannot read"))

    def _changed_settings(self) -> dict[str, Any]:
        changed = dict(dotted(self.settings.model_dump(mode="json", exclude_unset=True)))
        for key in _FILE_SETTINGS:
            if value := changed.get(key):
                many = isinstance(value, list)
                changed[key] = list(map(portable, value)) if many else portable(value)
        return changed


def portable(location: str) -> str:
    """A URL as it is, or a path that does not depend on the working folder."""
    return Location(location).url


def job_environment(assignments: Sequence[str], inherited: Mapping[str, str]) -> dict[str, str]:
    """The job's own variables: those that locate the bucket, and then each NAME=VALUE."""
    given = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals or not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            raise InputError("--env takes NAME=VALUE", "Write it as in --env AWS_REGION=eu-west-1.")
        given[name] = value
    environment = {name: inherited[name] for name in FORWARDED if inherited.get(name)} | given
    # AWS's libraries differ in which name they heed, so both get the one region.
    if regions := [one[name] for one in (given, inherited) for name in REGIONS if one.get(name)]:
        environment |= dict.fromkeys(REGIONS, regions[0])
    for name, value in environment.items():
        if SECRET_VARIABLE.search(name) or re.search(r"://[^/]*@", value):
            raise InputError(
                f"{name} looks like a credential, and anyone who can see the job could read it",
                "Use --secret, or give the cluster an identity of its own.",
            )
        if "$" in value:
            raise InputError(f"{name} holds a $, which Ray expands", "Give the value in full.")
    return environment


def _toml(value: Any) -> str:
    return "none" if value is None else json.dumps(value, ensure_ascii=False)
