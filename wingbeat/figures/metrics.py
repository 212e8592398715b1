"""How each metric is named and scaled for readers, in figures and in text."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from wingbeat.demography.analysis.rates import Z95

RATE_UNIT = "points per decade"  # percentage points: a stored slope of 0.001 is one of them


class Metric(NamedTuple):
    title: str
    symbol: str
    scale: float  # from a stored slope to `unit`
    unit: str
    yearly_label: str
    yearly_scale: float

    @property
    def label(self) -> str:
        return f"{self.symbol} ({self.unit})"


METRICS = {
    "abundance": Metric("Abundance", "ΔN", 1, "birds per route per year", "Birds per route", 1),
    "relative_growth": Metric(
        "Relative growth", "Trend", 100, "% of first year, per year", "Change (%)", 100
    ),
    "growth": Metric("Growth rate", "Δg", 1000, RATE_UNIT, "Growth (%)", 100),
    "recruitment": Metric("Recruitment rate", "Δr", 1000, RATE_UNIT, "Recruitment (%)", 100),
    "loss": Metric("Loss rate", "Δℓ", 1000, RATE_UNIT, "Loss (%)", 100),
    "absolute_growth": Metric(
        "Acceleration in birds", "Δ²N", 1, "birds per route per year²", "Yearly change (birds)", 1
    ),
}
IN_BIRDS = ("abundance", "absolute_growth")  # stored as totals, and shown per route
SPLIT = (
    "The split into recruitment and loss rests on the Dail-Madsen model's form. "
    "For evidence from marked birds, see `wingbeat processes`."
)
PLURALS = {"species": "species", "family": "families", "habitat": "habitats"}


def direction(estimates: Any) -> np.ndarray:
    """-1 or 1 where the interval from `lower` to `upper` lies on that side of zero, or else 0."""
    return 1 * (np.asarray(estimates.lower) > 0) - (np.asarray(estimates.upper) < 0)


def as_slopes(smoothed: xr.Dataset) -> xr.Dataset:
    """Smoothed routes or regions with `slope`, `lower` and `upper`, as trends have them."""
    mean, margin = smoothed.smooth, Z95 * smoothed.smooth_sd
    return smoothed.assign(slope=mean, lower=mean - margin, upper=mean + margin)
