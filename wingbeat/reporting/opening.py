"""Opening a run for a command that writes files from it."""

from pathlib import Path

import wingbeat
from demography.errors import InputError
from storage.exports.results import Results


def open_results(store: str, out: Path) -> Results:
    """The results of a main analysis, provided that writing to `out` cannot harm its store."""
    results = Results(wingbeat.open_run(store))
    if out.expanduser().resolve().is_relative_to(Path(store).expanduser().resolve()):
        raise InputError("The output would lie inside the store", "Choose another --out.", out)
    if results.tree.attrs["method"] != "dail-madsen":
        cause = f"This store holds a run of `wingbeat {results.tree.attrs['method']}`"
        raise InputError(cause, "That command writes its own tables and figure.", store)
    if results.lazy("survey") is None:
        cause = "This run stopped before it had stored its survey"
        raise InputError(cause, "Run `wingbeat run` again.", store)
    return results
