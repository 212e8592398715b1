"""The open-population reference data, as surveys and model settings."""

import json

import numpy as np
import pandas as pd

from tests.demography.dail_madsen.model_cases import survey_of

MIXTURES = {"P": "poisson", "NB": "negative_binomial", "ZIP": "zero_inflated"}
WOODPECKER_DM8 = {
    "initial": "~ scale(elev) + I(scale(elev)^2) + scale(forest) + I(1/route_length)",
    "detection": "~ scale(date) + I(scale(date)^2) + scale(intensity) + I(scale(intensity)^2)",
}
SIMULATED_COVARIATES = {
    "dynamics": "autoreg",
    "initial": "~ cov_lam",
    "recruitment": "~ cov_gamma",
    "survival": "~ cov_phi",
    "detection": "~ cov_p",
}


def published(folder, name):
    fits = json.loads((folder / "published_fits.json").read_text())
    return next(fit for fit in fits if fit["id"] == name)


def woodpecker_table(folder):
    sites = pd.read_csv(folder / "green_woodpecker_sites.csv").drop(columns=["x", "y"])
    table = pd.read_csv(folder / "green_woodpecker_counts.csv").merge(sites)
    return table.assign(intensity=table["duration"] / table["route_length"])


def grids(path):
    """Each column of a table as (site, period, visit)."""
    grid = pd.read_csv(path).set_index(["site", "period", "visit"]).to_xarray()
    return {name: values.values.astype(float) for name, values in grid.items()}


def unmarked_case(folder, case):
    """A survey and model settings, after unmarked's own rules for gaps and missing covariates."""
    columns = grids(folder / case["data"])
    counts, times = columns.pop("count"), columns.pop("time")[:, :, 0]
    named = {
        parameter: formula.lstrip("~")
        for parameter, formula in case["formulas"].items()
        if formula != "~1"
    }
    for parameter, name in named.items():
        missing = np.isnan(columns[name])
        if parameter in ("gamma", "omega"):
            counts[:, 1:][missing[:, :-1]] = np.nan
        else:
            counts[missing] = np.nan
    kept = np.delete(np.arange(len(counts)), np.array(case["sites_removed"], int) - 1)

    covariates = {name: np.nan_to_num(columns[name][kept]) for name in named.values()}
    for name in {named.get("gamma"), named.get("omega")} - {None}:
        for site, series in zip(kept, covariates[name], strict=True):
            for period in range(len(series) - 2, 0, -1):
                if np.isnan(counts[site, period]).all():
                    series[period - 1] = series[period]
    if not (np.diff(times, axis=1) == 1).all():
        years = (times - np.nanmin(times)).astype(int)
        spread = np.full((len(counts), years.max() + 1, counts.shape[2]), np.nan)
        spread[np.arange(len(counts))[:, None], years] = counts
        counts = spread

    processes = {"lambda": "initial", "gamma": "recruitment", "omega": "survival", "p": "detection"}
    fixed = {"gamma": "no_recruitment", "omega": "no_loss"}
    model = {processes[parameter]: f"~ {name}" for parameter, name in named.items()} | {
        "dynamics": fixed.get(case["fix"], case["dynamics"]),
        "mixture": MIXTURES[case["mixture"]],
        "immigration": case["immigration"],
    }
    return survey_of(counts[kept], **covariates), model
