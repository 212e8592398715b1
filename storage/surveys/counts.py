"""The counts of a long table as numbers of birds, with the doubts that they raise."""

import re
import shlex

import numpy as np
import pandas as pd
import xarray as xr

from wingbeat.demography.count_model import MAX_COUNT
from wingbeat.storage.surveys.codes import is_plainly_a_code, suspected_codes
from wingbeat.storage.surveys.columns import disagreement
from wingbeat.storage.surveys.limits import MAX_INDEX_COUNT
from wingbeat.storage.surveys.options import SurveyOptions
from wingbeat.storage.surveys.vocabulary import DARWIN_CORE
from wingbeat.storage.tables import Table
from wingbeat.storage.tables.ledger import Ledger, examples
from wingbeat.storage.tables.spelling import column_key

_MANY_BIRDS = 50  # a species with so many in every other year is not missed by chance
_UNIT_COLUMNS = (
    *("organism_quantity_type", "dwc_organism_quantity_type"),
    *("count_unit", "count_type", "unit", "units"),
)
_UNIT = re.compile(r"\b(pair|individual|nest|territor)", re.IGNORECASE)


def read_counts(table: Table, options: SurveyOptions, ledger: Ledger) -> np.ndarray:
    """Floats, NaN where there was no survey."""
    given = options.missing_count
    stated = [] if given is None else list(given) if isinstance(given, tuple) else [given]
    codes = [code for code in stated if isinstance(code, int)]

    def stating(*more: object) -> str:
        listed = [*stated, *more]
        if len(listed) > 1:
            return f'survey.missing_count="[{",".join(map(repr, listed))}]"'
        return f"survey.missing_count={shlex.quote(str(listed[0]))}"

    counts = table.numbers_or_nan("count")
    marks = {str(code).lower() for code in stated}
    is_mark = table.each("count", lambda text: text.lower() in marks, bool)
    if (bad := np.isnan(counts) & ~table.missing("count") & ~is_mark).any():
        remedy = "Correct it, or leave the cell empty if unknown."
        if re.fullmatch(r"[^\d\"'$`\\]{1,20}", text := table.text("count")[bad.argmax()]):
            remedy += f" If it marks a missing count, and not a zero, set {stating(text)}."
        table.refuse(bad, "count", "is not a number", remedy)
    # A table that marks its gaps with a negative number has no use for 999.
    nines_are_birds = np.isin(counts[counts < 0], codes).any()
    counts = np.where(np.isin(counts, codes), np.nan, counts)
    if "occurrence_status" in table:
        absent = pd.Series(table.text("occurrence_status")).str.lower() == "absent"
        counts = np.where(absent & table.missing("count"), 0, counts)

    if (counts < 0).any():
        code = counts[counts < 0][0]
        remedy = (
            f"If {code:g} marks a missing count, as -1 does in rtrim, empty those cells or set "
            f"{stating(*map(int, np.unique(counts[counts < 0])[-3:]))}. Otherwise correct it."
        )
        table.refuse(counts < 0, "count", "is negative", remedy)

    species, route = (
        table.distinct(column)[1].astype(int) if column in table else np.zeros(len(table), int)
        for column in (table.first("species", "aou"), "route")
    )
    suspected = suspected_codes(counts, species * len(table) + route, species)
    found = np.unique(counts[suspected & (given != ())]).astype(int).tolist()
    for code in found:
        rows = suspected & (counts == code)
        if rows.sum() > 1 and is_plainly_a_code(code, counts[~suspected]) and not nines_are_birds:
            remedy = (
                f"If it marks a missing count, set {stating(*found)}. "
                'If these are birds, and no number marks one, set survey.missing_count="[]".'
            )
            table.refuse(rows, "count", "recurs, far above the other counts", remedy)
        what = f"WARNING: {code:.0f} is far above the rest, and is read as birds; if it marks a "
        ledger.note(f"{what}missing count, set {stating(code)}", rows.sum(), "counts")
    _check_units(table, counts, species, ledger)
    return counts


def _check_units(table: Table, counts: np.ndarray, species: np.ndarray, ledger: Ledger) -> None:
    """A change from pairs to individuals would pass for a trend."""
    column = table.first(*_UNIT_COLUMNS)
    counted_as = column_key(table.written("count")).removeprefix("dwc")
    if column not in table or counted_as == DARWIN_CORE["count"]:
        return
    is_quantity, labels = counted_as == "organismquantity", table.names(column)
    if not (is_quantity or table.each(column, _UNIT.search, bool).any()):
        return  # a unit may also be a place
    units = pd.Series(labels).str.lower().str.rstrip("s.").to_numpy(object)
    known, header = (counts > 0) & (labels != ""), table.written(column)
    if (rows := disagreement(units, species, known)) and is_quantity:
        first, second = labels[list(rows)]
        cause = f"{header} is {second!r} here, but {first!r} on line {table.lines[rows[0]]}"
        remedy = "Convert its counts to one unit, or remove this column if they are comparable."
        raise table.error(rows[1], f"{cause} for the same species", remedy)
    listed = examples(dict.fromkeys(labels[known]))
    if len(set(units[known])) > 1:
        harm = "trends" if rows else "totals over species"
        what = f"WARNING: {header} differs ({listed}), and all are read as birds, which may bias"
        ledger.note(f"{what} {harm}; convert them to one unit", known.sum(), "counts")
    elif is_quantity:
        ledger.note(f"{header} is {listed}, and each is read as one bird", known.sum(), "counts")


def as_birds(
    table: Table, counts: np.ndarray, options: SurveyOptions, whole_birds: bool, ledger: Ledger
) -> np.ndarray:
    """The counts, if the method can take them. Only the annual index needs no `whole_birds`."""
    fractions = counts % 1 > 0
    if options.round_counts:
        ledger.note("rounded to whole birds, halves to the even one", fractions.sum(), "counts")
        counts = counts.round()
    elif whole_birds:
        remedy = (
            "The models count whole birds: correct it, or set survey.round_counts=true. "
            "`wingbeat index` takes it as it is."
        )
        table.refuse(fractions, "count", "is not a whole number", remedy)
    else:
        ledger.note("not whole numbers, and taken as they are", fractions.sum(), "counts")
    check_size(table, counts, whole_birds)
    return counts


def check_size(table: Table, counts: np.ndarray, whole_birds: bool) -> None:
    if whole_birds:
        problem = f"is above the limit of {MAX_COUNT:,} that the models of `wingbeat run` have"
        remedy = f"If it is right, use `wingbeat index`, which takes up to {MAX_INDEX_COUNT:,}."
        table.refuse(counts > MAX_COUNT, "count", problem, remedy)
    problem = f"is above the limit of {MAX_INDEX_COUNT:,}"
    table.refuse(counts > MAX_INDEX_COUNT, "count", problem, "Correct it, or leave it empty.")


def note_doubtful_zeros(survey: xr.Dataset, ledger: Ledger) -> None:
    """Years of nothing but zeros may be real, or may be years without a survey."""
    years, observed = survey.year.values, survey.observed.values
    axes = (0, *range(2, observed.ndim - 1))
    birds = np.array([np.nansum(counts, axes, float) for counts in observed])
    surveyed = np.array([(counts >= 0).any(axes) for counts in observed])
    empty = surveyed.any(0) & (birds.sum(0) == 0) & birds.any()
    listed = ",".join(map(str, years[empty]))
    what = (
        f"WARNING: every count of {examples(years[empty])} is zero; if there was no survey, set "
        "survey.unsurveyed_years=" + (f'"[{listed}]"' if empty.sum() > 1 else listed)
    )
    ledger.note(what, empty.sum(), "years")
    lapses = [
        f"{name} in {year}"
        for name, own, was in zip(survey.species.values, birds, surveyed, strict=True)
        if (own > 0).sum() > 2 and own[own > 0].min() >= _MANY_BIRDS
        for year in years[was & (own == 0) & ~empty]
    ]
    what = f"WARNING: a common species is zero everywhere ({examples(lapses)}); if it was not "
    ledger.note(f"{what}counted then, leave those counts empty", len(lapses), "species-years")
