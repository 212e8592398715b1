"""Completion records: small JSON objects, written after the data that they vouch for."""

import hashlib
import json
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict

from wingbeat.storage.locations import LOOKS, Location

FORMAT_VERSION = 1
FOLDER = "records"
RUN_KEY = f"{FOLDER}/run.json"
ROOT_KEY = "zarr.json"

Status = Literal["pending", "converged", "unconverged", "sparse", "failed"]
Digests = dict[str, tuple[int, str]]  # by key: size and SHA-256
Metadata = dict[str, dict[str, Any]]  # by node path: its zarr.json


def stage_key(stage: str) -> str:
    return f"{FOLDER}/stages/{stage}.json"


def species_key(index: int) -> str:
    return f"{FOLDER}/species/{index}.json"


def digest(data: bytes) -> tuple[int, str]:
    return len(data), hashlib.sha256(data).hexdigest()


def fingerprint(value: object) -> str:
    """A digest of anything that JSON can hold."""
    return digest(json.dumps(value, sort_keys=True).encode())[1]


class Record(BaseModel):
    """Stored with its own digest, so that a damaged record reads as no record."""

    model_config = ConfigDict(ser_json_inf_nan="constants")

    def encode(self) -> bytes:
        return _wrap(json.loads(self.model_dump_json()))

    @classmethod
    def decode(cls, data: bytes | None) -> Self | None:
        try:
            content = json.loads(data or b"")["record"]
            return cls.model_validate(content) if _wrap(content) == data else None
        except (ValueError, KeyError, TypeError):
            return None

    @classmethod
    def read(cls, location: Location, key: str) -> tuple[Self | None, bool]:
        """The record if it is sound, and whether there is an object. Neither rests on one look."""
        present = False
        for _ in range(LOOKS):
            data = location.get(key)
            if record := cls.decode(data):
                return record, True
            present |= data is not None
        return None, present


def _wrap(content: object) -> bytes:
    return json.dumps({"record": content, "sha256": fingerprint(content)}).encode()


class RunRecord(Record):
    """What the store is a run of, and how far the latest command was asked to take it."""

    format_version: int = FORMAT_VERSION
    method: str
    settings: dict[str, Any]
    checksums: dict[str, Any]
    survey_digest: str
    software: dict[str, str]
    citation: str
    species: list[str]
    unit: str = "species"  # what those are called: a migration run fits "seasons"
    stages: list[str]
    until: str


class StageRecord(Record):
    """What a stage has written. It is current while `after` matches the stage before it."""

    finished: bool = False
    after: str = ""  # the `result` of the stage before
    result: str = ""  # a digest of all that later stages can read from this one and earlier ones
    settings: dict[str, Any] = {}
    folders: list[str] = []  # top-level groups, noted before they are written
    objects: Digests = {}
    metadata: Metadata = {}
    species: dict[str, str] = {}  # the fit stage only: each finished species' `result`
    diagnostics: dict[str, str] = {}  # the fit stage only: names and descriptions
    seconds: float = 0.0
    notes: list[str] = []
    software: dict[str, str] = {}  # that wrote it; if empty, the run's


class Outcome(Record):
    """How one species' fit ended."""

    status: Status
    included: bool = False
    reason: str = ""
    method: str = ""
    diagnostics: dict[str, float] = {}


class SpeciesRecord(Record):
    species: str
    outcome: Outcome
    objects: Digests = {}
    metadata: Metadata = {}
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    peak_memory_bytes: int = 0  # of the worker, up to the end of this species
    setbacks: list[str] = []  # why earlier attempts were lost
    inputs: dict[str, str] = {}  # digests of the data fitted, by part; the first release has none
    software: dict[str, str] = {}  # that fitted it; if empty, the run's

    @property
    def failed(self) -> bool:
        return self.outcome.status == "failed"

    @property
    def result(self) -> str:
        """A digest of the fit itself, whatever it took to get it."""
        return fingerprint([self.outcome.model_dump(), self.objects])
