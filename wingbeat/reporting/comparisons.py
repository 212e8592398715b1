"""A run beside outside figures: the annual index's trends, or a simulation's truth."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from wingbeat.demography.analysis.rates import draw_slopes, interval
from wingbeat.demography.analysis.regions import log_slope
from wingbeat.demography.errors import InputError
from wingbeat.figures.checks import index_check, truth_check
from wingbeat.figures.metrics import METRICS
from wingbeat.reporting.facts import model_name
from wingbeat.reporting.gallery import Plate
from wingbeat.reporting.tables import Cell, Table, estimate_cell, name_cell
from wingbeat.reporting.wording import Estimate, signed
from wingbeat.storage.exports.results import Results
from wingbeat.storage.exports.tables import as_text
from wingbeat.storage.tables import name_key, read_table
from wingbeat.storage.tables.ledger import amount

_INDEX_COLUMNS = {
    "percent_per_year": "index_trend",
    "percent_lower": "index_lower",
    "percent_upper": "index_upper",
    "first_year": "first_year",
    "last_year": "last_year",
    "routes": "routes",
    "years_without_birds": "empty_years",
}
_ENDS = ["estimate", "lower", "upper"]


class Addition(NamedTuple):
    """A part of the report that comes from outside the store."""

    name: str
    title: str
    sentences: list[str]
    plates: list[Plate]
    table: Table
    rows_are: str = "species"


def log_linear_trends(totals: xr.DataArray) -> pd.DataFrame:
    """Percent a year from the least-squares slope of log abundance, taken within each draw."""
    summary = interval(log_slope(totals.values))
    return pd.DataFrame(dict(zip(_ENDS, summary, strict=True)), index=totals.species.values)


def _index_pairs(results: Results, source: Path) -> pd.DataFrame:
    file = source / "trends.csv" if source.is_dir() else source
    table = read_table(str(file), required=["species", *_INDEX_COLUMNS])
    names = table.text("species", required=True)
    table.require_unique({"species": names}, "Keep one row for each species.")
    index = pd.DataFrame({new: table.numbers(old) for old, new in _INDEX_COLUMNS.items()})
    index["note"] = table.text("note") if "note" in table else ""
    if results.species_totals is None:
        cause = "This run has no totals yet to set beside the index"
        raise InputError(cause, "Finish the run, or leave out --index.")
    pairs = log_linear_trends(results.species_totals)
    # An exact name wins over one that only folds to the same key.
    rows: dict[object, int] = {name_key(name): row for row, name in enumerate(names)}
    rows |= {name: row for row, name in enumerate(names)}
    found = [rows.get(as_text(n), rows.get(n, rows.get(name_key(n), -1))) for n in pairs.index]
    pairs = pairs.join(index.reindex(found).set_index(pairs.index))
    pairs = pairs.dropna(subset=["estimate", "index_trend"])
    if pairs.empty:
        cause = "No species has a trend both here and in the run"
        raise InputError(cause, "Run `wingbeat index` on the same survey.", file)
    return pairs


def compare_index(results: Results, source: Path) -> Addition:
    """Set the trends in a folder from `wingbeat index` beside the run's."""
    listed, survey = _index_pairs(results, source), results.survey
    # A year without birds has an index of zero, which has no logarithm to fit.
    pairs = listed[listed.empty_years == 0] if (listed.empty_years == 0).any() else listed
    agree = int((np.sign(pairs.estimate) == np.sign(pairs.index_trend)).sum())
    gap = (pairs.estimate - pairs.index_trend).abs().median()
    sentences = [
        "Collins' annual index follows the counts themselves, with none of this run's model, "
        "so it is an independent check.",
        f"The two agree on the direction for {agree:,} of {len(pairs):,} species, and differ by a "
        f"median of {gap:.2f} percentage points a year.",
    ]
    if len(pairs) >= 5:
        correlation = pairs.estimate.corr(pairs.index_trend, method="spearman")
        sentences.append(f"Their rank correlation is {correlation:.2f}.".replace("-", "−"))
    if gappy := int((listed.empty_years > 0).sum()):
        fate = "they are in the table only" if len(pairs) < len(listed) else "take care"
        sentences.append(
            f"For {gappy:,} species the index has years without birds, which its trend leaves out "
            f"or is swayed by (index.formulas), so {fate}."
        )
    (first, last), routes = survey.year.values[[0, -1]], survey.sizes["route"]
    unlike = (listed[["first_year", "last_year", "routes"]] != [first, last, routes]).any(axis=1)
    if unlike.any():
        sentences.append(
            f"Take care: for {int(unlike.sum()):,} species the index covers other years or another "
            f"number of routes than this run ({first}–{last}, {amount(routes, 'routes')})."
        )
    rows = []
    for name, row in listed.iterrows():
        index = Estimate(row.index_trend, row.index_lower, row.index_upper)
        bare = Cell(signed(index.mean), "no interval", index.mean)
        covers = f"{row.first_year:.0f}–{row.last_year:.0f}, {row.routes:,.0f} routes"
        if row.empty_years > 0:
            covers += f"; no birds in {amount(int(row.empty_years), 'years')}"
        rows.append(
            [
                name_cell(str(name)),
                estimate_cell(Estimate(*row[_ENDS])),
                estimate_cell(index) if index.known else bare,
                Cell(covers, row.note, covers, "reason"),
            ]
        )
    columns = [
        ("Species", ""),
        (model_name(results), "% a year"),
        ("Annual index", "% a year"),
        ("The index covers", ""),
    ]
    caption = (
        "Each point is a species, with 95% intervals cut at the frame. The run's trend is "
        "the least-squares slope of log total abundance within each draw. The methods agree on "
        "the dotted line."
    )
    figure = index_check(pairs, model_name(results))
    plate = Plate("S5", "index", "Trends by two methods", caption, figure)
    return Addition("index", "Beside the annual index", sentences, [plate], Table(columns, rows))


def _truth_pairs(results: Results, truth: xr.Dataset, level: str, metric: str) -> pd.DataFrame:
    """The slopes as reported, beside those of the true birds of the included species."""
    trends = results.trends(level)
    assert trends is not None
    birds = truth.abundance.sel(species=trends.attrs["included_species"])
    birds = birds.sel(route=results.survey.route.values, year=results.survey.year.values)
    birds = birds.sum("route" if level == "species" else "species", skipna=False)
    birds = birds.sel({level: trends[level].values})
    # The truth stands in for two identical draws, the fewest that have a slope.
    twice = np.repeat(birds.values[..., None], 2, axis=-1).astype(float)
    true = draw_slopes(twice, recruits=np.full_like(twice, np.nan))[..., 0]
    slopes = trends.sel(metric=metric)
    columns = {end: slopes[end.replace("estimate", "slope")].values for end in _ENDS}
    columns["truth"] = true[list(trends.metric.values).index(metric)]
    return pd.DataFrame(columns, index=trends[level].values) * METRICS[metric].scale


def compare_truth(results: Results, truth: xr.Dataset) -> Addition:
    """Set a finished run of a simulated survey beside its truth."""
    species, growth = (
        _truth_pairs(results, truth, "species", m) for m in ("relative_growth", "growth")
    )
    panels = {
        ("Species' trends", "% a year"): species,
        ("Routes' trends", "birds a year"): _truth_pairs(results, truth, "route", "abundance"),
        ("Species' acceleration", METRICS["growth"].unit): growth,
    }
    sentences = [
        f"{title}: {int(pairs.truth.between(pairs.lower, pairs.upper).sum())} of {len(pairs)} "
        "intervals (95%) hold the truth."
        for (title, _), pairs in panels.items()
    ]
    rows = [[name_cell(name)] for name in species.index]
    for pairs in (species, growth):
        for cells, (_, row) in zip(rows, pairs.iterrows(), strict=True):
            true = Cell(signed(row.truth), sort=row.truth)
            cells += [true, estimate_cell(Estimate(*row[_ENDS]))]
    columns = [("Species", "")] + [
        (f"{kind} {name}", METRICS[metric].unit)
        for name, metric in (("trend", "relative_growth"), ("Δg", "growth"))
        for kind in ("True", "Estimated")
    ]
    caption = (
        "Slopes and intervals as this report gives them, against the least-squares slopes of the "
        "simulated birds. They are equal on the dotted line."
    )
    plate = Plate("S6", "truth", "Estimates against the truth", caption, truth_check(panels))
    return Addition("truth", "Beside the simulated truth", sentences, [plate], Table(columns, rows))
