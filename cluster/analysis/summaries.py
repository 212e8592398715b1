"""From totals to the Datasets of rates and trends, a few groups at a time."""

from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from cluster.analysis.variables import class_variables, described, metric_coordinates
from demography.analysis_options import TrendOptions
from demography.classes import classify
from demography.rates import METRICS, Interval, Rates, draw_slopes, interval, summarise_rates
from demography.seeds import derive_seed

OBSERVED = ("abundance", "recruits")
EXPECTED = ("expected_abundance", "expected_recruits")
MAX_ROWS = 32
BLOCK_CELLS = 600_000


def masked(counts: np.ndarray) -> np.ndarray:
    """Stored counts as floats, with NaN where they are missing."""
    return np.where(counts >= 0, counts, np.nan)


class RateTable:
    """Collects the rates of a frame's groups as their totals come by."""

    def __init__(self, frame: xr.Dataset) -> None:
        self.frame = frame
        shape = (len(METRICS), frame.species_included.size, frame.sizes["year"])
        self.rates = Rates(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape, "i4"))

    def add(self, rows: slice, abundance: np.ndarray, recruits: np.ndarray) -> None:
        found = summarise_rates(masked(abundance), masked(recruits))
        for whole, part in zip(self.rates, found, strict=True):
            whole[:, rows] = part

    def dataset(self) -> xr.Dataset:
        dims = ("metric", *self.frame.species_included.dims, "year")
        variables = {name: (dims, values) for name, values in self.rates._asdict().items()}
        return described(self.frame.assign(variables).assign_coords(metric_coordinates()))


def block_rows(years: int, draws: int) -> int:
    """How many groups' totals are stored, and summarised, together."""
    return min(MAX_ROWS, max(1, BLOCK_CELLS // (years * draws)))


def row_blocks(groups: int, years: int, draws: int) -> Iterator[slice]:
    step = block_rows(years, draws)
    return (slice(start, start + step) for start in range(0, groups, step))


def trends_dataset(
    totals: xr.Dataset,
    rates: xr.Dataset,
    options: TrendOptions,
    seed: int,
    after_each_metric: Callable[[], None] = lambda: None,
) -> xr.Dataset:
    """Trends and classes of the groups in `rates`. `totals` may be lazy, masked or not."""
    from demography.trends.fit import Trend, fit_trend  # JAX, which aggregation does not need

    dim = str(rates.species_included.dims[0])
    fitted = []
    for metric, estimate, sd in zip(METRICS, rates.estimate.values, rates.sd.values, strict=True):
        fitted.append(fit_trend(estimate, sd, options.draws, derive_seed(seed, "trend", metric)))
        after_each_metric()
    mixed = dict(zip(Trend._fields, map(np.array, zip(*fitted, strict=True)), strict=True))
    slopes = Interval(mixed["slope"], mixed["lower"], mixed["upper"])
    classes = classify(slopes, mixed.pop("slope_draws"))
    grand_draws = mixed.pop("grand_slope_draws")

    dataset = rates.drop_dims("year").assign(
        {
            name: (("metric", dim)[: values.ndim], values)
            for name, values in (mixed | _within_draws(totals)).items()
        }
        | {"grand_slope_draws": (("metric", "sample"), grand_draws)}
        | class_variables(classes, dim)
    )
    return described(dataset.assign_attrs(centre_year=float(rates.year.mean())))


def _within_draws(totals: xr.Dataset) -> dict[str, np.ndarray]:
    """Least-squares slopes (metric, group) and, where totals were replayed, their excess."""
    names = [("draw_slope", "draw_lower", "draw_upper")]
    if replayed := EXPECTED[0] in totals:
        names += [("expected_slope", "expected_lower", "expected_upper")]
        names += [("excess", "excess_lower", "excess_upper")]
    found = np.full((len(names), 3, len(METRICS), len(totals.abundance)), np.nan)

    def slopes(pair: tuple[str, str], rows: slice) -> np.ndarray:
        stored = (totals[name].variable[rows].compute(scheduler="synchronous") for name in pair)
        return draw_slopes(*(masked(counts.values) for counts in stored))

    for rows in row_blocks(*totals.abundance.shape):
        draws = [slopes(OBSERVED, rows)]
        if replayed:
            expected = slopes(EXPECTED, rows)
            draws += [expected, draws[0] - expected]
        found[..., rows] = [interval(each) for each in draws]
    variables = {
        name: values
        for triple, summary in zip(names, found, strict=True)
        for name, values in zip(triple, summary, strict=True)
    }
    if replayed:
        variables["excess_significant"] = Interval(*found[-1]).excludes_zero
    return variables
