"""Fit one species in this process, without a cluster or a store."""

import os
import warnings
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from wingbeat.api.arguments import File, Settings
from wingbeat.cluster.methods.counts import CountJob, count_job
from wingbeat.cluster.options import RunSettings
from wingbeat.demography.analysis.rates import TAILS
from wingbeat.demography.count_model import TOO_FEW, SpeciesFit
from wingbeat.demography.errors import InputError
from wingbeat.demography.inference.threads import one_thread
from wingbeat.settings import load_settings
from wingbeat.storage.surveys.reading import read_survey, select_species


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """One species under one model. Coefficients are on the link scale, and intervals are 95%."""

    species: str
    status: str  # "converged", "unconverged" or, for maximum likelihood, "boundary"
    reason: str
    summary: pd.DataFrame  # by term: estimate, sd (posterior) or se, lower, upper
    covariance: pd.DataFrame
    notes: tuple[str, ...]  # how covariates were scaled, and their gaps filled
    _counts: xr.DataArray
    _fit: SpeciesFit
    _job: type[CountJob]
    draws: pd.DataFrame | None = None  # (draw, term); posterior only
    diagnostics: dict[str, float] = field(default_factory=dict)  # posterior only
    log_likelihood: float | None = None  # maximum likelihood only
    aic: float | None = None

    def __repr__(self) -> str:
        verdict = f"{self.status} ({self.reason})" if self.reason else self.status
        method = "posterior" if self.aic is None else f"maximum likelihood, AIC {self.aic:.3f}"
        table = self.summary.to_string(float_format="{:.4g}".format)
        return "\n".join([f"{self.species}: {method}, {verdict}", table, *self.notes])

    def predict(self, process: str) -> xr.Dataset:
        """`estimate`, `lower` and `upper` of a process such as "survival", on its natural scale.

        The axes are those of route, year and visit along which it varies. A posterior's estimate
        is its median. With a route effect, these are the values of an average route. Detection is
        NaN where there was no survey. The trajectory model's one process is "abundance".
        """
        natural = self._fit.predict(process)
        sizes = zip(("route", "year", "visit"), natural.shape[1:], strict=True)
        coords = {axis: self._counts[axis].values[:size] for axis, size in sizes if size > 1}
        shape = [len(labels) for labels in coords.values()]
        names = zip(("estimate", "lower", "upper"), natural, strict=True)
        return xr.Dataset({name: (list(coords), x.reshape(shape)) for name, x in names}, coords)

    @one_thread()
    def latent(self) -> xr.Dataset:
        """Joint draws of `abundance` and `recruits` (route, year, draw); NaN where undefined.

        After maximum likelihood they are all drawn at the estimates, whose error they omit.
        Under the trajectory model abundance is an expected count, and recruits are undefined.
        """
        drawn = dict(self._job.latent(self._fit, slice(None)))
        drawn.setdefault("recruits", np.full_like(drawn["abundance"], -1))
        dims = ("route", "year", "draw")
        return xr.Dataset(
            {name: (dims, np.where(x < 0, np.nan, x)) for name, x in drawn.items()},
            {axis: self._counts[axis].values for axis in dims[:2]},
        )

    @one_thread()
    def predicted_counts(self) -> xr.DataArray:
        """Draws of a new count (route, year[, visit], draw), for surveyed cells and all others.

        A row with an empty count is predicted with its own observer and covariates, so held-out
        counts can be compared with these. A cell with no row has average conditions, and the
        first level of each factor. The trajectory model predicts zero on a route where the
        species was never counted above zero, even if that route has no counts at all.
        """
        axes = self._counts.dims
        return xr.DataArray(
            self._fit.predicted_counts().reshape(*self._counts.shape, -1),
            {axis: self._counts[axis].values for axis in axes},
            (*axes, "draw"),
            name="count",
            attrs={"description": "Posterior predictive draws of the count", "units": "birds"},
        )


@one_thread()
def fit(
    survey: File | xr.Dataset,
    species: str | int | None = None,
    *,
    method: Literal["posterior", "maximum_likelihood"] = "posterior",
    config: File | None = None,
    settings: Settings = None,
) -> Fit:
    """Fit one species of a BBS release, a table of counts or a result of `read_survey`.

    `species` is a name or an AOU code, and may be left out if there is only one. The posterior is
    the one that `wingbeat.run` would store. Maximum likelihood ignores the priors, and gives
    standard errors and AIC (Dail-Madsen only). `config` is a TOML file or a shipped name, such as
    "trajectory", and `settings` changes single keys, as in {"model.survival": "~ year"}. A fit that
    should not be trusted comes with a warning.
    """
    if method not in ("posterior", "maximum_likelihood"):
        raise InputError(f"Unknown method {method!r}", "Use 'posterior' or 'maximum_likelihood'.")
    options = load_settings(RunSettings, config, settings)
    survey = _as_survey(survey, options)
    name = _one_species(survey, species)
    job = count_job(survey, options)
    counts = survey["observed"].sel(species=name).transpose("route", "year", ...)
    estimator = _posterior if method == "posterior" else _maximum
    try:
        fitted, found = estimator(job, name)
    except ArithmeticError as error:
        remedy = "Constant dynamics with a Poisson start take the largest counts."
        remedy = remedy if options.heeds("model.dynamics") else ""
        raise InputError(f"{name} cannot be fitted with this model: {error}", remedy) from None
    found |= {"notes": tuple(job.model.notes), "_counts": counts, "_fit": fitted, "_job": type(job)}
    result = Fit(name, fitted.status, fitted.reason, **found)
    if result.reason:
        warnings.warn(f"{name}: {result.reason}", stacklevel=2)
    return result


def _as_survey(survey: object, options: RunSettings) -> xr.Dataset:
    if isinstance(survey, str | os.PathLike):
        return read_survey(survey, options.reading)
    if not isinstance(survey, xr.Dataset) or "observed" not in survey:
        raise InputError(
            f"Cannot fit a {type(survey).__name__}",
            "Give the path of a survey, or what wingbeat.read_survey returns.",
        )
    # A config may keep every route and year, as a Dataset that is given whole does anyway.
    if set(options.changed("survey")) - {"survey.all_routes", "survey.all_years"}:
        warnings.warn("Survey settings act on reading, so they are not applied here", stacklevel=3)
    if "species" not in survey.dims and "species" in survey.coords:
        survey = survey.assign(observed=survey["observed"].expand_dims("species"))
    counts = np.nan_to_num(survey["observed"].values, nan=0, posinf=-1)
    if (counts < 0).any() or (counts % 1).any():
        raise InputError("Some counts are negative or fractional", "Use NaN for a missing count.")
    if (np.diff(survey["year"].values) != 1).any():
        raise InputError("The years do not follow one another", "Keep unsurveyed years, as NaN.")
    return survey


def _one_species(survey: xr.Dataset, species: str | int | None) -> str:
    if species is not None:
        return select_species(survey, [str(species)])[0]
    if survey.sizes["species"] > 1:
        raise InputError(
            f"The survey has {survey.sizes['species']} species",
            f"Name one, as in species={str(survey['species'].values[0])!r}.",
        )
    return str(survey["species"].values[0])


def _posterior(job: CountJob, name: str) -> tuple[SpeciesFit, dict[str, Any]]:
    fitted = job.model.fit(job.counts_of(name), job.seed_of(name))
    if fitted.coefficients is None:
        if TOO_FEW in fitted.reason:
            raise InputError(f"{name} has {fitted.reason}", "Lower fit.min_detections to fit it.")
        raise InputError(f"{name} cannot be fitted: {fitted.reason}")
    draws = pd.DataFrame(fitted.coefficients, columns=pd.Index(job.model.terms, name="term"))
    lower, upper = draws.quantile(list(TAILS)).to_numpy()
    columns = {"estimate": draws.mean(), "sd": draws.std(), "lower": lower, "upper": upper}
    return fitted, {
        "summary": pd.DataFrame(columns),
        "covariance": draws.cov(),
        "draws": draws.rename_axis("draw"),
        "diagnostics": fitted.diagnostics,
    }


def _maximum(job: CountJob, name: str) -> tuple[SpeciesFit, dict[str, Any]]:
    counts, terms = job.counts_of(name), pd.Index(job.model.terms, name="term")
    if not (counts > 0).any():
        raise InputError(f"{name} was never counted", "Its likelihood has no maximum.")
    fitted, best = job.model.maximise(counts, job.seed_of(name))
    error = np.sqrt(np.diag(best.covariance))
    lower, upper = best.coefficients + np.outer(ndtri(TAILS), error)
    columns = {"estimate": best.coefficients, "se": error, "lower": lower, "upper": upper}
    return fitted, {
        "summary": pd.DataFrame(columns, terms),
        "covariance": pd.DataFrame(best.covariance, terms, terms),
        "log_likelihood": best.log_likelihood,
        "aic": best.aic,
    }
