"""The account of what was read, left out and changed on the way to a survey."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from storage.tables import File


@dataclass
class Ledger:
    read: dict[str, int] = field(default_factory=dict)
    exclusions: list[dict[str, Any]] = field(default_factory=list)
    notes: list[dict[str, Any]] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)

    def exclude(self, what: str, count: Any, unit: str) -> None:
        if count:
            self.exclusions.append({"what": what, "count": int(count), "unit": unit})

    def note(self, what: str, count: Any, unit: str) -> None:
        if count:
            self.notes.append({"what": what, "count": int(count), "unit": unit})

    def record(self, label: str, file: File) -> None:
        """Keep the checksum of a user's own table, and say if its encoding was a guess."""
        self.checksums[label] = file.checksum
        what = f"the {label} is not UTF-8 and was read as Windows-1252; check accented names"
        self.note(what, file.is_legacy_text, "files")


def examples(names: Iterable[object], shown: int = 5) -> str:
    """The first few of `names`, for a message."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - shown:,} more" if len(texts) > shown else ""
    return ", ".join(texts[:shown]) + more


def _amount(count: int, unit: str) -> str:
    singular = unit if unit == "species" else unit.removesuffix("s")
    return f"{count:,} {singular if count == 1 else unit}"


def describe_survey(survey: xr.Dataset) -> str:
    """What was read, kept and excluded, as text for a person."""
    attrs, sizes = survey.attrs, survey.sizes
    read = ", ".join(_amount(count, unit) for unit, count in attrs.get("read", {}).items())
    kept = [
        _amount(sizes["species"], "species"),
        _amount(sizes["route"], "routes"),
        f"{_amount(sizes['year'], 'years')} ({survey.year.values[0]}-{survey.year.values[-1]})",
        *([f"up to {sizes['visit']} visits a year"] if "visit" in sizes else []),
        *(_amount(count, unit) for unit, count in attrs.get("kept", {}).items()),
    ]
    covariates = sorted(str(name) for name in survey.data_vars if name != "observed")
    lines = [
        *([f"Read: {read}"] if read else []),
        f"Kept: {', '.join(kept)}",
        f"Covariates: {', '.join(covariates) or 'none'}",
    ]
    for title, key in [("Excluded", "exclusions"), ("Notes", "notes")]:
        entries = attrs.get(key, [])
        lines.append(f"{title}:" if entries else f"{title}: none")
        lines += [f"  {_amount(one['count'], one['unit'])}: {one['what']}" for one in entries]
    return "\n".join(lines)
