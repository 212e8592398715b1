"""`wingbeat.log_likelihood`."""

import numpy as np
from numpy.typing import ArrayLike

from wingbeat.demography.count_model import MAX_COUNT
from wingbeat.demography.dail_madsen.likelihood.exact import natural
from wingbeat.demography.dail_madsen.likelihood.exact.links import MAX_EXPECTED
from wingbeat.demography.errors import InputError


def _numbers(name: str, values: ArrayLike) -> np.ndarray:
    try:
        return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers ({error})") from None


def _checked_counts(counts: np.ndarray) -> np.ndarray:
    if counts.ndim not in (2, 3) or 0 in counts.shape[1:]:
        raise InputError(
            f"counts has the shape {counts.shape}", "Give (site, year) or (site, year, visit)."
        )
    whole = (counts >= 0) & (counts <= MAX_COUNT) & (counts == np.round(counts))
    if (wrong := np.argwhere(~whole & ~np.isnan(counts))).size:
        raise InputError(
            f"counts{wrong[0].tolist()} is {counts[tuple(wrong[0])]:g}",
            f"Give whole numbers from 0 to {MAX_COUNT:,}, and NaN where there was no survey.",
        )
    return counts if counts.ndim == 3 else counts[..., None]


def _rate(
    name: str, values: ArrayLike, shape: tuple[int, ...], most: float, unused: ArrayLike = False
) -> np.ndarray:
    array = _numbers(name, values)
    try:
        array = np.where(unused, 0.0, np.broadcast_to(array, shape))
    except ValueError:
        raise InputError(
            f"{name} has the shape {array.shape}", f"Give a scalar, or what broadcasts to {shape}."
        ) from None
    if (wrong := ~((array >= 0) & (array <= most))).any():
        raise InputError(f"{name} holds {array[wrong][0]:g}", f"Give values from 0 to {most:,.0f}.")
    return array


def log_likelihood(
    counts: ArrayLike,
    initial: ArrayLike,
    recruitment: ArrayLike,
    survival: ArrayLike,
    detection: ArrayLike,
) -> np.ndarray:
    """The exact Dail-Madsen log-likelihood of each site, with no bound on abundance.

    `counts` is (site, year) or (site, year, visit), with NaN where there was no survey. The rates
    are on the natural scale and broadcast to (site,) for `initial`, to the shape of `counts` for
    `detection`, and to (site, year - 1) for `recruitment` and `survival`, whose column t drives
    the step from t to t + 1. Impossible counts give minus infinity.
    """
    given = _numbers("counts", counts)
    by_visit = _checked_counts(given)
    sites, years, _ = by_visit.shape
    initial = _numbers("initial", initial)
    if initial.ndim == 2 and initial.shape[1] == 1:
        initial = initial[:, 0]
    entry = np.column_stack(
        [
            _rate("initial", initial, (sites,), MAX_EXPECTED),
            _rate("recruitment", recruitment, (sites, years - 1), MAX_EXPECTED),
        ]
    )
    survival = _rate("survival", survival, (sites, years - 1), 1)
    detection = _rate("detection", detection, given.shape, 1, unused=np.isnan(given))
    if sites == 0:
        return np.empty(0)
    values = natural.log_likelihood(by_visit, entry, survival, detection.reshape(by_visit.shape))
    if np.isnan(values).any():
        raise InputError(
            f"The counts of site {np.isnan(values).argmax()} are too improbable to compute",
            "Move survival and detection further from 0 and 1.",
        )
    return values
