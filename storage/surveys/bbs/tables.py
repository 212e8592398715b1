"""The routes, runs and counts of a BBS release, each parsed and checked on its own."""

from collections.abc import Callable
from importlib.resources import files

import numpy as np
import pandas as pd

from wingbeat.demography.count_model import MAX_COUNT
from wingbeat.demography.errors import InputError
from wingbeat.storage.surveys.bbs import conditions
from wingbeat.storage.surveys.bbs.archives import Entry
from wingbeat.storage.surveys.bbs.species_list import MAX_AOU
from wingbeat.storage.tables import File, Table, read_table
from wingbeat.storage.tables.ledger import Ledger

Progress = Callable[[int, int], None]

FIRST_YEAR, LAST_YEAR = 1960, 2200
ROUTE_COLUMNS = ["CountryNum", "StateNum", "Route"]
COORDINATES = {"latitude": ["lati", "lat"], "longitude": ["longi", "lon", "long", "lng"]}
_RUN_COLUMNS = [*ROUTE_COLUMNS, "RPID", "Year"]
_ROUTES_PER_STATE = 10_000


def route_keys(table: Table) -> np.ndarray:
    """Country, state and route as one number: route numbers repeat from state to state."""
    state = table.integers("CountryNum", 0, 999) * 1000 + table.integers("StateNum", 0, 999)
    return state * _ROUTES_PER_STATE + table.integers("Route", 0, _ROUTES_PER_STATE - 1)


def state_of(route_key: np.ndarray) -> np.ndarray:
    return route_key // _ROUTES_PER_STATE


def route_names(keys: np.ndarray) -> np.ndarray:
    parts = zip(*np.divmod(state_of(keys), 1000), keys % _ROUTES_PER_STATE, strict=True)
    names = [f"{country:03}-{state:02}-{route:03}" for country, state, route in parts]
    return np.array(names, dtype=object)


def _describe_states(states: np.ndarray, column: str) -> list[str]:
    data = files("wingbeat.storage.surveys").joinpath("data/regions.csv")
    with data.open(encoding="utf-8") as stream:
        regions = pd.read_csv(stream)
    known = dict(zip(regions.country * 1000 + regions.state, regions[column], strict=True))
    return [known.get(state, f"{state // 1000:03}-{state % 1000:02}") for state in states]


def stratum_names(routes: np.ndarray, bcr: np.ndarray) -> np.ndarray:
    """Country, state and Bird Conservation Region, as in US-AL-27, from the routes' names."""
    numbers = np.array([name.split("-")[:2] for name in routes], dtype=int)
    states = _describe_states(numbers @ [1000, 1], "code")
    names = [region and f"{state}-{region}" for state, region in zip(states, bcr, strict=True)]
    return np.array(names, dtype=object)


def _run_keys(table: Table) -> np.ndarray:
    """A number for each run, which sorts by route, then year, then RPID."""
    years = table.integers("Year", FIRST_YEAR, LAST_YEAR)
    return (route_keys(table) * 10_000 + years) * 1000 + table.integers("RPID", 0, 999)


def run_names(keys: np.ndarray) -> list[str]:
    routes, years = np.divmod(keys // 1000, 10_000)
    return [f"{route} in {year}" for route, year in zip(route_names(routes), years, strict=True)]


def read_routes(file: File) -> pd.DataFrame:
    """Indexed by route key."""
    table = read_table(file, [*ROUTE_COLUMNS, *COORDINATES], COORDINATES)
    keys = route_keys(table)
    routes = {
        "route": route_names(keys),
        "latitude": table.numbers("latitude", -90, 90),
        "longitude": table.numbers("longitude", -180, 180),
        "region": _describe_states(state_of(keys), "region"),
    }
    table.require_unique({"route": route_names(keys)}, "Keep one row for each route.")
    for column in ("bcr", "stratum"):
        if column in table:
            numbers = table.numbers(column, whole=True)
            routes[column] = ["" if np.isnan(number) else f"{number:.0f}" for number in numbers]
    return pd.DataFrame(routes, index=keys).sort_index()


def read_runs(file: File, needs_run_type: bool) -> pd.DataFrame:
    """Indexed by run key. Each covariate has a second column that says if it was recorded."""
    required = [*_RUN_COLUMNS, *conditions.COLUMNS, *(["RunType"] if needs_run_type else [])]
    table = read_table(file, required)
    route, year = route_keys(table), table.integers("Year", FIRST_YEAR, LAST_YEAR)
    identity = {"route": route_names(route), "year": year, "RPID": table.integers("RPID")}
    table.require_unique(identity, "Keep one row for each run.")
    runs = {"route": route, "year": year}
    for name, cleaned in conditions.clean_conditions(table).items():
        runs[name], runs[f"{name}_recorded"] = cleaned
    runs["first_year_observer"] = conditions.first_year_observer(route, year, runs["observer"])
    unknown = np.full(len(table), np.nan)
    runs["taxa"] = table.numbers_or_nan("TotalSpp") if "TotalSpp" in table else unknown
    runs["run_type"] = table.flags("RunType") if needs_run_type else unknown
    return pd.DataFrame(runs, index=_run_keys(table)).sort_index()


def read_counts(
    entries: list[Entry], ledger: Ledger, progress: Progress | None
) -> tuple[pd.DataFrame, bool]:
    """The `run` key, `aou` and `birds` of every row, and whether they are 50-stop counts."""
    parts: dict[str, pd.DataFrame] = {}
    fifty_stop, copies = False, 0
    for done, entry in enumerate(entries, start=1):
        file = entry.load()
        checksum = file.checksum
        if checksum in ledger.checksums.values():
            copies += 1
        else:
            label = entry.base_name.lower()
            ledger.checksums[entry.path if label in ledger.checksums else label] = checksum
            table = read_table(file, [*_RUN_COLUMNS, "AOU"])
            fifty_stop |= "Stop1" in table
            part = {
                "run": _run_keys(table),
                "aou": table.integers("AOU", 0, MAX_AOU).astype(np.int32),
                "birds": _birds(table, file).astype(np.int32),
                "line": table.lines.astype(np.int32),
            }
            parts[file.name] = pd.DataFrame(part)
        if progress:
            progress(done, len(entries))
    ledger.note("exact copies of other count files, read once", copies, "files")
    counts = pd.concat(parts.values(), ignore_index=True)
    _refuse_duplicates(counts, {name: len(part) for name, part in parts.items()})
    return counts.drop(columns="line"), fifty_stop


def _birds(table: Table, file: File) -> np.ndarray:
    def total(columns: list[str], rows: Table = table) -> np.ndarray:
        return sum((rows.integers(column, 0, MAX_COUNT) for column in columns), np.array(0))

    if "Stop1" in table and "SpeciesTotal" not in table:
        return total([f"Stop{stop}" for stop in range(1, 51)])
    birds = total(["SpeciesTotal"])
    tens = [f"Count{stop}" for stop in range(10, 51, 10)]
    # A file cut inside its last number still has every cell.
    may_be_cut = file.content[-1:].isdigit() and all(column in table for column in tens)
    if may_be_cut and birds[-1] < total(tens, table.select(np.array([-1])))[0]:
        cause = "The file is cut short: its last total is less than its stops' counts"
        raise table.error(-1, cause, "Download it again.")
    return birds


def _refuse_duplicates(counts: pd.DataFrame, rows_by_file: dict[str, int]) -> None:
    keys = pd.factorize(counts.run)[0] * (MAX_AOU + 1) + counts.aou.to_numpy()
    ordered = np.sort(keys)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeated):
        rows = np.flatnonzero(keys == repeated[0])[:2]
        ends = np.cumsum(list(rows_by_file.values()))
        first, second = (list(rows_by_file)[i] for i in np.searchsorted(ends, rows, side="right"))
        first_line, second_line = counts.line.to_numpy()[rows].tolist()
        place = f"line {first_line}" + ("" if first == second else f" of {first}")
        cause = f"This row is a duplicate of {place} (same run, AOU {counts.aou[rows[0]]})"
        remedy = "Keep one row for each run and species, and one release in the folder."
        raise InputError(cause, remedy, second, second_line)
