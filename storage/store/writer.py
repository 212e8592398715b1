"""The driver's changes to a store, each ordered so that a crash at any point can be resumed."""

import json
import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import xarray as xr

from wingbeat.storage.locations import LOOKS, Location, in_threads
from wingbeat.storage.store import records
from wingbeat.storage.store.encoding import Objects, encode_group, metadata_of
from wingbeat.storage.store.layout import (
    OWN_GROUPS,
    ArraySpec,
    chunk_rows,
    own_group,
    species_index,
)
from wingbeat.storage.store.reader import FIT, Store
from wingbeat.storage.store.records import RunRecord, SpeciesRecord, StageRecord
from wingbeat.storage.store.shards import block_key, encode_rows, join_chunks

# Zarr warns of any folder in a group that is no Zarr node, so the records pose as an array.
PLACEHOLDER_KEY = f"{records.FOLDER}/zarr.json"
_PLACEHOLDER = {
    "zarr_format": 3,
    "node_type": "array",
    "shape": [],
    "data_type": "int8",
    "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": []}},
    "chunk_key_encoding": {"name": "default"},
    "fill_value": 0,
    "codecs": [{"name": "bytes"}],
    "attributes": {"description": "No data: this folder holds completion records", "units": "1"},
}


def root_objects(store: Store) -> Objects:
    """The objects that follow from the records, with the metadata that xarray looks for first."""
    nested = {"kind": "inline", "must_understand": False, "metadata": {}}
    nodes = {
        path: node | {"consolidated_metadata": nested} if node["node_type"] == "group" else node
        for path, node in sorted(store.metadata().items())
    }
    root = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": store.attributes(),
        "consolidated_metadata": nested | {"metadata": nodes},
    }
    return {
        records.RUN_KEY: store.run.encode(),
        records.ROOT_KEY: json.dumps(root, indent=1).encode(),
        PLACEHOLDER_KEY: json.dumps(_PLACEHOLDER).encode(),
    }


class StoreWriter(Store):
    """A store whose claim this process holds. The snapshot follows each change."""

    def __init__(self, snapshot: Store) -> None:
        """`snapshot` must have been taken under the claim."""
        vars(self).update(vars(snapshot))
        self.location.delete(self.unreadable)
        self.unreadable = []

    @classmethod
    def create(cls, location: Location, run: RunRecord) -> "StoreWriter":
        location.put(records.RUN_KEY, run.encode())
        return cls(Store(location))

    def adopt(self, run: RunRecord) -> None:
        """Make this a store of `run`. What does not hold for `run` must be withdrawn first."""
        if run.software != self.run.software:
            for stage in [name for name, record in self.stages.items() if not record.software]:
                self.update(stage, software=self.run.software)
        self.run = run
        self.publish()

    def publish(self) -> None:
        """Bring the root into line with the records."""
        for key, data in root_objects(self).items():
            if self.location.get(key) != data:
                self.location.put(key, data)

    def save(self, stage: str, record: StageRecord) -> None:
        self.location.put(records.stage_key(stage), record.encode())
        self.stages[stage] = record

    def update(self, stage: str, **changes: object) -> None:
        self.save(stage, self.stages[stage].model_copy(update=changes))

    def drop(self, stage: str) -> None:
        """Remove a stage and everything in its folders."""
        if stage in self.stages:
            self.update(stage, finished=False)
            self.publish()
            for folder in self.stages[stage].folders:
                self.location.delete(self.location.sizes(folder))
            self.location.delete([records.stage_key(stage)])
            del self.stages[stage]

    def write_group(self, stage: str, path: str, dataset: xr.Dataset) -> None:
        self.write_objects(stage, encode_group(path, dataset))

    def create_array(self, stage: str, path: str, spec: ArraySpec, rows: int) -> "RowWriter":
        """Add an array to a group just written, to be filled `rows` at a time."""
        group, nodes = path.rpartition("/")[0], self.stages[stage].metadata
        shape = tuple(nodes[f"{group}/{dim}"]["shape"][0] for dim in spec.dims)
        chunk = chunk_rows(rows, math.prod(shape[1:]) * np.dtype(spec.dtype).itemsize)
        metadata = spec.encode(shape, (chunk, *shape[1:]), (rows, *shape[1:]))
        self.write_objects(stage, {f"{path}/zarr.json": metadata})
        return RowWriter(self, stage, path, rows)

    def write_objects(self, stage: str, objects: Objects) -> None:
        """Write objects of a stage under way. They count once its record is next saved."""
        record = self.stages[stage]
        new = sorted({key.partition("/")[0] for key in objects} - set(record.folders))
        for other, theirs in self.stages.items():
            if taken := set(new) & set(theirs.folders):
                raise ValueError(f"{stage} cannot write to {taken}, which belongs to {other}")
        if new:
            self.update(stage, folders=[*record.folders, *new])
            if stage != FIT:
                self.location.delete(key for folder in new for key in self.location.sizes(folder))
        # A parent that comes along with a nested group must not replace one written in full.
        objects = {
            key: data
            for key, data in objects.items()
            if key not in record.objects or not _is_bare_group(key, data)
        }
        list(in_threads(lambda key: self.location.put(key, objects[key]), objects))
        self.stages[stage] = self.stages[stage].model_copy(
            update={
                "objects": record.objects | {k: records.digest(v) for k, v in objects.items()},
                "metadata": record.metadata | metadata_of(objects),
            }
        )

    def finish(
        self, stage: str, seconds: float, notes: list[str], software: dict[str, str]
    ) -> None:
        record = self.stages[stage]
        species = self.species_results() if stage == FIT else {}
        content = [record.after, record.settings, species if stage == FIT else record.objects]
        self.update(
            stage,
            finished=True,
            result=records.fingerprint(content),
            species=species,
            seconds=record.seconds + seconds,
            notes=notes,
            software=software,
        )
        self.publish()

    def commit_species(self, record: SpeciesRecord) -> None:
        self.location.put(records.species_key(self.index[record.species]), record.encode())
        self.fitted[record.species] = record

    def forget_species(self, names: Collection[str]) -> None:
        """Withdraw the species' records. Their objects are litter from then on."""
        self.location.delete(records.species_key(self.index[name]) for name in names)
        for name in names:
            self.fitted.pop(name, None)

    def clear_species(self, name: str) -> None:
        """Remove what a lost attempt left, as workers never replace an object."""
        index = self.index[name]
        folders = [own_group(index), *(f"{path}/c/{index}" for path in self.shared_arrays())]
        self.location.delete(self._listed(folders))

    def sweep(self) -> None:
        """Remove every object in the fit stage's folders that no record vouches for."""
        fit, arrays = self.stages[FIT], set(self.shared_arrays())
        vouched = set(fit.objects).union(*(record.objects for record in self.fitted.values()))
        self.location.delete(
            key
            for key in self._listed([*{*fit.folders, OWN_GROUPS}]) - vouched
            if key.endswith(".partial") or species_index(key, arrays) is not None
        )

    def _listed(self, folders: list[str]) -> set[str]:
        """Their keys, looked for twice, since one listing may miss an object."""
        return {key for folder in folders * LOOKS for key in self.location.sizes(folder)}


@dataclass(frozen=True)
class RowWriter:
    """Fills an array of a stage in blocks along its first axis."""

    store: StoreWriter
    stage: str
    path: str
    rows: int

    def write(self, block: slice, values: np.ndarray) -> None:
        metadata = self.store.stages[self.stage].metadata[self.path]
        start, stop, _ = block.indices(metadata["shape"][0])
        partial = start % self.rows or (stop % self.rows and stop != metadata["shape"][0])
        if partial or len(values) != stop - start:
            raise ValueError(f"{block} covers only part of a stored object of {self.path}")
        for first in range(0, len(values), self.rows):
            key = f"{self.path}/{block_key(metadata, (start + first) // self.rows)}"
            chunks = encode_rows(metadata, 0, values[first : first + self.rows])
            self.store.write_objects(self.stage, {key: join_chunks(metadata, 0, chunks)})


def _is_bare_group(key: str, data: bytes) -> bool:
    if not key.endswith("/zarr.json"):
        return False
    node = json.loads(data)
    return node["node_type"] == "group" and not node.get("attributes")
