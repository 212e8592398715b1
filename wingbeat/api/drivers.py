"""What goes with the routes' slopes: associations with covariates, allowing for space."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from wingbeat.api.arguments import File, Species, species_names
from wingbeat.api.route_slopes import Slopes, read_route_slopes
from wingbeat.cluster.runtime.progress import Reporter
from wingbeat.demography.analysis.drivers.covariates import means_and_trends, varies
from wingbeat.demography.analysis.projection import distinct_places, project
from wingbeat.demography.errors import InputError
from wingbeat.demography.inference.threads import one_thread
from wingbeat.storage.drivers.results import TABLES, write_results
from wingbeat.storage.drivers.tables import read_covariates
from wingbeat.storage.exports.files import prepare_results
from wingbeat.storage.tables import positions
from wingbeat.storage.tables.ledger import amount, examples

if TYPE_CHECKING:
    from wingbeat.demography.analysis.drivers.regression import Regression

FEWEST_ROUTES = 20
ROUTES_PER_COVARIATE = 3
_ASSOCIATIONS = (
    "These are associations, not causes. Each effect is the difference in slope for one standard "
    "deviation of a covariate, given the others and a spatial residual, with its 95% interval."
)


@dataclass(frozen=True, eq=False)
class DriversResult:
    """The tables of `wingbeat drivers`, and the sentences that belong beside them."""

    effects: pd.DataFrame
    shapes: pd.DataFrame
    skill: pd.DataFrame
    routes: pd.DataFrame
    notes: list[str]


def drivers(
    source: File,
    covariates: File,
    out: File | None = None,
    *,
    metric: str | None = None,
    species: Species = None,
    group: str | None = None,
    use: str | Sequence[str] | None = None,
    quiet: bool = False,
) -> DriversResult:
    """Regress the routes' slopes on covariates, with a spatial residual.

    `source` is a run, or a table with each route's coordinates, slope and sd. From a store come
    the slopes of `metric` (default: abundance) for all birds, some `species`, or the family or
    habitat `group`. `covariates` is a table by route, or by route and year; `use` picks columns
    of it. The folder `out` gets the tables and figures.
    """
    folder = None if out is None else prepare_results(out, [source, covariates], TABLES)
    table, notes = read_covariates(covariates, [use] if isinstance(use, str) else list(use or ()))
    with Reporter(quiet=quiet) as reporter:
        reporter.begin("slopes")
        slopes = read_route_slopes(source, metric, species_names(species), group, reporter.advance)
        routes, values = _match(slopes, _by_route(table, slopes, covariates), covariates, notes)
        reporter.begin("drivers")
        result = _regress(slopes, routes, values, [*slopes.notes, *notes], reporter)
    if folder is not None:
        from wingbeat.figures import driver_effects, driver_residuals, save

        write_results({name: getattr(result, name) for name in TABLES}, result.notes, folder)
        save(driver_effects(result), folder / "effects")
        save(driver_residuals(result), folder / "residuals")
    return result


def _by_route(table: pd.DataFrame, slopes: Slopes, file: File) -> pd.DataFrame:
    if "year" not in table.index.names:
        return table.set_axis(table.index.get_level_values("route"))
    if slopes.years is not None:
        first, last = slopes.years
        table = table[pd.Series(table.index.get_level_values("year")).between(first, last).values]
        if table.empty:
            cause = f"No covariate is of the run's years, {first}-{last}"
            raise InputError(cause, "Remove the `year` column to use them all the same.", file)
    return means_and_trends(table)


def _match(
    slopes: Slopes, table: pd.DataFrame, file: File, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every route with why it is left out, if it is; and the covariates of those that are not."""
    routes = slopes.routes.copy()
    rows = positions(routes.index, table.index)
    if (rows < 0).all():
        cause = f"No route matches: it has {table.index[0]!r}, and the slopes {routes.index[0]!r}"
        raise InputError(cause, "Give the routes the same names in both.", file)
    values = table.iloc[rows].set_axis(routes.index)
    usable = (rows >= 0) & routes.notna().all(axis=1)
    if not (varying := varies(values[usable])).all():
        notes.append(
            f"Covariates that do not vary were left out: {examples(table.columns[~varying])}."
        )
        values = values.loc[:, varying]
    gaps = values[usable].isna().sum().sort_values(ascending=False, kind="stable")
    if gaps.any():
        listed = examples([f"{name} ({count:,})" for name, count in gaps[gaps > 0].items()])
        notes.append(f"Covariates with gaps, and the routes that lack them: {listed}.")
    reasons = {
        "no slope": routes[["slope", "sd"]].isna().any(axis=1),
        "no coordinates": routes[["latitude", "longitude"]].isna().any(axis=1),
        "no match in the covariates": rows < 0,
        "a missing covariate": values.isna().any(axis=1),
    }
    routes["left_out"] = np.select(list(reasons.values()), list(reasons), "")
    for reason, names in routes[routes.left_out != ""].groupby("left_out").groups.items():
        notes.append(f"Left out {amount(len(names), 'routes')} with {reason}: {examples(names)}.")
    if spare := len(table) - len(set(rows[rows >= 0])):
        notes.append(f"{amount(spare, 'routes')} of the covariates matched no slope.")
    values = values[routes.left_out == ""]
    needed = FEWEST_ROUTES + ROUTES_PER_COVARIATE * (values.shape[1] - 1)
    if len(values) < needed:
        cause = f"Only {len(values)} routes can be used, and these covariates need {needed}"
        raise InputError(cause, " ".join([*notes, "Add routes, or choose fewer with --use."]), file)
    if not (varying := varies(values)).all() or values.columns.empty:
        cause = f"No variation is left in {examples(values.columns[~varying]) or 'the covariates'}"
        raise InputError(cause, "Choose covariates that differ between routes with --use.", file)
    return routes, values


@one_thread()
def _regress(
    slopes: Slopes, routes: pd.DataFrame, values: pd.DataFrame, notes: list[str], reporter: Reporter
) -> DriversResult:
    used = (routes.left_out == "").to_numpy()
    places = project(routes.latitude[used], routes.longitude[used])
    if distinct_places(places) < FEWEST_ROUTES // 2 or np.ptp(slopes.draws[used]) == 0:
        cause = f"The routes must differ in slope, and lie in at least {FEWEST_ROUTES // 2} places"
        raise InputError(cause, "Check the slopes and coordinates.")
    # These load Torch, which a refusal should not wait for.
    from wingbeat.demography.analysis.drivers.regression import Regression, RouteSlopes
    from wingbeat.demography.analysis.drivers.skill import block_skill

    given = RouteSlopes(places, slopes.draws[used], routes.sd[used].to_numpy() ** 2)
    full = Regression(given, values.to_numpy())
    reporter.advance(1, 3)
    effects, shapes = _effects(full, values)
    reporter.advance(2, 3)
    skill = block_skill(full, Regression(given, np.empty((used.sum(), 0))), places)
    routes.loc[used, "residual"] = full.unexplained()
    for row in effects[effects.collinear_with != ""].itertuples():
        notes.append(f"{row.covariate} is too collinear to separate from {row.collinear_with}.")
    models = [name.replace("_", " ") for name in skill._fields]
    about = f"{slopes.meaning}, on {amount(int(used.sum()), 'routes')}."
    return DriversResult(
        effects,
        shapes,
        pd.DataFrame({"model": models, "skill": skill}),
        routes.reset_index(),
        [about, _ASSOCIATIONS, *notes],
    )


def _effects(regression: "Regression", values: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    effect, shapes, tangled = regression.effects(), regression.shapes(), regression.collinear
    names, each = values.columns, range(values.shape[1])
    effects = {
        "covariate": names,
        "effect": effect.mean,
        "lower": effect.lower,
        "upper": effect.upper,
        "clear": effect.excludes_zero & [index not in tangled for index in each],
        "bends": [index in shapes and shapes[index].bends for index in each],
        "collinear_with": [", ".join(names[tangled.get(index, [])]) for index in each],
        "covariate_mean": values.mean().to_numpy(),
        "covariate_sd": values.std().to_numpy(),
    }
    curves = [
        (names[index], *point)
        for index, shape in shapes.items()
        for point in zip(shape.values, *shape.effect, strict=True)
    ]
    columns = ["covariate", "value", "effect", "lower", "upper"]
    return pd.DataFrame(effects), pd.DataFrame(curves, columns=columns)
