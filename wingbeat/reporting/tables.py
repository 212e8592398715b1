"""The report's tables, as cells of text with the values by which they sort."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from wingbeat.demography.analysis.rates import interval
from wingbeat.figures.checks import RATIOS
from wingbeat.figures.metrics import IN_BIRDS, METRICS, RATE_UNIT, as_slopes
from wingbeat.reporting.caveats import POOR_COVERAGE, is_poor
from wingbeat.reporting.facts import percent_change
from wingbeat.reporting.wording import Estimate, probability, rough, signed
from wingbeat.storage.exports.results import GROUP_LEVELS, Results

SPARK_WIDTH, SPARK_HEIGHT = 96, 28


class Cell(NamedTuple):
    text: str = "–"
    detail: str = ""
    sort: float | str | None = None  # None sorts last, whichever the direction
    style: str = ""
    spark: tuple[str, str] | None = None  # SVG points of a band and a line
    span: int = 1
    view: str = ""  # the kind of view that the text names


class Table(NamedTuple):
    columns: list[tuple[str, str]]  # heading and unit
    rows: list[list[Cell]]


def estimate_cell(estimate: Estimate) -> Cell:
    if not estimate.known:
        return Cell()
    return Cell(estimate.centre, estimate.span, estimate.mean, "clear" if estimate.sign else "")


def name_cell(name: str, detail: str = "", view: str = "") -> Cell:
    return Cell(name, detail, name, view=view)


def _slopes(results: Results, trends: xr.Dataset, metric: str, prefix: str = "") -> list[Cell]:
    """The slopes of species, families or habitats, in the units that readers see."""
    scale = METRICS[metric].scale / (results.survey.sizes["route"] if metric in IN_BIRDS else 1)
    return list(map(estimate_cell, Estimate.each(trends.sel(metric=metric), prefix, scale)))


def _class_cells(members: xr.Dataset) -> list[Cell]:
    def cell(name: str, chance: float, significant: bool) -> Cell:
        style = f"class {name.split(', ')[1].replace(' ', '-')}" + " clear" * bool(significant)
        return Cell(name.capitalize(), f"probability {probability(chance)}", name, style)

    names = ("trend_class", "likeliest_class_probability", "class_significant")
    rows = zip(*(members[name].values for name in names), strict=True)
    return [cell(*row) if row[0] else Cell() for row in rows]


def _chance_cells(members: xr.Dataset) -> list[Cell]:
    chances = members.accelerating_decline.values.tolist()
    return [Cell() if math.isnan(p) else Cell(probability(p), sort=p) for p in chances]


def _trajectory_cell(mean: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Cell:
    """Birds per route by year as a line with its 95% band, on a scale that starts at zero."""
    x = np.linspace(1, SPARK_WIDTH - 1, len(mean))

    def points(values: np.ndarray) -> list[str]:
        y = SPARK_HEIGHT - 1 - (SPARK_HEIGHT - 2) * values / (upper.max() or 1)
        return [f"{a:.1f},{b:.1f}" for a, b in zip(x.tolist(), y.tolist(), strict=True)]

    spark = " ".join(points(upper) + points(lower)[::-1]), " ".join(points(mean))
    return Cell("", f"{rough(mean[0])} → {rough(mean[-1])}", float(mean[-1]), spark=spark)


def fit_cell(fit: Mapping[Any, Any]) -> Cell:
    """From a species' row of `fits`."""
    if math.isfinite(coverage := fit.get("loo_coverage", math.nan)):
        poor, detail = coverage < POOR_COVERAGE, f"{coverage:.1%} · {signed(fit['loo_score'])}"
        return Cell("Poor" if poor else "Adequate", detail, coverage, "poor" if poor else "")
    ratios = [fit.get(name, math.nan) for name in RATIOS]
    known = [ratio for ratio in ratios if math.isfinite(ratio)]
    if not known:
        return Cell(fit["status"].capitalize(), "not checked")
    detail = " · ".join(rough(ratio) if math.isfinite(ratio) else "–" for ratio in ratios)
    poor = any(map(is_poor, known))
    return Cell("Poor" if poor else "Adequate", detail, max(known), "poor" if poor else "")


def member_table(results: Results, level: str) -> Table:
    """The included members of a level. For species, the rest follow with their reasons."""
    totals = results.species_totals if level == "species" else results.totals(level)
    trends, routes = results.trends(level), results.survey.sizes["route"]
    names = [] if totals is None else list(totals[level].values)
    columns: dict[tuple[str, str], list[Cell]] = {}
    if totals is not None:
        yearly = zip(*(end / routes for end in interval(totals.values)), strict=True)
        columns["Trajectory", "birds per route"] = [_trajectory_cell(*ends) for ends in yearly]
        columns["Change", "%, first to last year"] = [
            estimate_cell(Estimate(*ends)) for ends in zip(*percent_change(totals), strict=True)
        ]
    if trends is not None:
        trends = trends.sel({level: names})
        columns["Trend, ΔN", METRICS["abundance"].unit] = _slopes(results, trends, "abundance")
        if results.has_slopes("growth", level):
            columns["Acceleration, Δg", RATE_UNIT] = _slopes(results, trends, "growth")
            if results.is_trajectory:
                columns["Accelerating decline", "probability"] = _chance_cells(trends)
            else:
                excess = _slopes(results, trends, "growth", "excess_")
                columns["Excess Δg", "over constant rates"] = excess
        if results.has_slopes("absolute_growth", level):
            in_birds = _slopes(results, trends, "absolute_growth")
            columns["Acceleration, Δ²N", METRICS["absolute_growth"].unit] = in_birds
        if results.has_slopes("loss", level):
            columns["Class", ""] = _class_cells(trends)
    if level == "species":
        return _with_fits(results, names, columns)
    sizes = [] if totals is None else totals.species_included.values
    labels = [name_cell(name, f"{size:,} species") for name, size in zip(names, sizes, strict=True)]
    return _assemble({(level.capitalize(), ""): labels, **columns})


def _assemble(columns: dict[tuple[str, str], list[Cell]]) -> Table:
    return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def _with_fits(
    results: Results, names: list[str], columns: dict[tuple[str, str], list[Cell]]
) -> Table:
    fits, survey = results.fits, results.survey
    labels = {
        name: name_cell(name, " · ".join(filter(None, groups)), "species")
        for name, *groups in zip(
            survey.species.values, survey.family.values, survey.habitat.values, strict=True
        )
    }
    names = names or list(fits.species.values[fits.included.values])
    rows = fits.to_dataframe().to_dict("index")
    checks = "coverage · score" if results.is_trajectory else "routes · years"
    table = _assemble(
        {
            ("Species", ""): [labels[name] for name in names],
            **columns,
            ("Fit", checks): [fit_cell(rows[name]) for name in names],
        }
    )
    shown = set(names)
    for name, reason in zip(fits.species.values, fits.reason.values, strict=True):
        if name not in shown:
            why = Cell(f"Left out: {reason}", style="reason", span=len(table.columns) - 1)
            table.rows.append([labels[name], why])
    return table


def expectation_table(results: Results) -> Table:
    """Every species, family and habitat slope beside its constant-rate expectation."""
    rows = []
    for level in () if results.is_trajectory else GROUP_LEVELS:
        if (trends := results.trends(level)) is None:
            continue
        for name in trends.metric.values:
            metric = name_cell(METRICS[name].title, METRICS[name].unit)
            kinds = (_slopes(results, trends, name, k) for k in ("draw_", "expected_", "excess_"))
            for member, *cells in zip(trends[level].values, *kinds, strict=True):
                if cells[0].sort is not None:
                    rows.append([name_cell(member, level), metric, *cells])
    rows.sort(key=lambda row: (GROUP_LEVELS.index(row[0].detail), row[0].text))
    headings = ["Name", "Trend in", "Estimated", "With constant rates", "Excess"]
    return Table([(heading, "") for heading in headings], rows)


def region_table(results: Results) -> Table:
    """Regions from the steepest decline to the steepest increase."""
    if (regions := results.regions) is None:
        return Table([], [])
    regions = as_slopes(regions.sortby(regions.smooth.sel(metric="abundance", drop=True)))
    names = regions.region.values
    columns = {
        ("Region", ""): [name_cell(name, view="region") for name in names],
        ("Rank", ""): [Cell(str(rank), sort=rank) for rank in range(1, len(names) + 1)],
        ("Routes", ""): [Cell(f"{n:,}", sort=n) for n in map(int, regions.routes.values)],
    }
    for name in ("abundance", "relative_growth", "growth", "absolute_growth"):
        if results.has_slopes(name):
            metric = METRICS[name]
            slopes = Estimate.each(regions.sel(metric=name), scale=metric.scale)
            columns[metric.symbol, metric.unit] = list(map(estimate_cell, slopes))
    if results.has_slopes("growth"):
        columns["Accelerating decline", "probability"] = _chance_cells(regions)
    if results.has_slopes("loss"):
        columns["Class", ""] = _class_cells(regions)
    return _assemble(columns)
