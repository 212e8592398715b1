"""Fit one species: the mode, then importance sampling, then NUTS if that is not enough."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from wingbeat.demography.count_model import FitResult, too_sparse
from wingbeat.demography.dail_madsen.design import Design
from wingbeat.demography.dail_madsen.fitting import ridges
from wingbeat.demography.dail_madsen.fitting.options import FitOptions
from wingbeat.demography.dail_madsen.likelihood.bounded.likelihood import BoundedLikelihood
from wingbeat.demography.dail_madsen.likelihood.bounded.nodes import FITTING
from wingbeat.demography.dail_madsen.likelihood.exact.likelihood import DYNAMICS, ExactLikelihood
from wingbeat.demography.dail_madsen.likelihood.neighbours import neighbours_first
from wingbeat.demography.dail_madsen.likelihood.protocol import Likelihood
from wingbeat.demography.dail_madsen.likelihood.starts import MANY_ROUTES, sample_error
from wingbeat.demography.dail_madsen.options import STEP_PROCESSES
from wingbeat.demography.errors import Unfittable
from wingbeat.demography.formulas.design import Predictor
from wingbeat.demography.inference import importance
from wingbeat.demography.inference.convergence import MIN_ESS, load_arviz
from wingbeat.demography.inference.effort import OutOfEffort
from wingbeat.demography.inference.mode import Mode, climb_from_each, log_posterior

PAPER_RHAT = 1.1
_RIVAL_MODE = 12.0  # modes within this much log density of the best are sampled too
_IMPORTANCE_BUDGET = 400  # evaluations per effective draw wanted
_AMPLE, _ROUGH_SHARE = 2.2, 0.75  # of the ESS wanted, and of the effort left
_PROBES, _SLIGHT_ERROR = 24, 0.4  # the error is an sd, in log density
_SURVEYS_PER_EFFORT = 2000
_LEAST_VALUES, _LEAST_GRADIENTS = 1000, 50_000  # that importance sampling and NUTS need
_CELLS_AT_ONCE = 2**21  # route-by-draw values held in memory
_POINTS_AT_ONCE = 256  # Ctrl-C waits for the kernel to return, and its tables stay in cache

DIAGNOSTICS = {
    "detections": "Non-zero counts",
    "ess": "Effective sample size: of the importance weights, or of NUTS's slowest coefficient",
    "pareto_k": "Pareto shape of the last importance weights; below 0.7 they are reliable",
    "rhat_max": "Largest rank-normalised R-hat of the coefficients (NUTS only)",
    "rhat_median": "Median rank-normalised R-hat of the coefficients (NUTS only)",
    "divergences": "Divergent transitions (NUTS only)",
    "evaluations": "Likelihood evaluations in importance sampling, and gradients in NUTS",
    "converged_strict": "1 if the fit meets the strict rule of convergence, and otherwise 0",
    "converged_paper": "1 if the fit meets the paper's rule of convergence, and otherwise 0",
}


def likelihood_for(counts: np.ndarray, design: Design) -> Likelihood:
    """The fast kernel where it applies, and otherwise a forward pass with a bound."""
    counts = np.asarray(counts, float).reshape(design.shape)
    if design.dynamics in DYNAMICS:
        return ExactLikelihood(counts, design)
    return BoundedLikelihood(counts, design, accuracy=FITTING)


def posterior_modes(likelihood: Likelihood) -> list[Mode]:
    """The distinct modes that matter, the highest first."""
    starts = list(likelihood.starts())
    prior = likelihood.design.prior_mean, likelihood.design.prior_sd
    if thinned := likelihood.thinned():
        sampled = likelihood.design.dynamics in DYNAMICS
        reach = sample_error(likelihood.counts, len(prior[0])) if sampled else 1.0
        with suppress(ArithmeticError):
            # An approximation is not smooth at small scales, where a climb would crawl.
            near = climb_from_each(thinned, starts, *prior, tolerance=0.1, nudge=0.02, reach=reach)
            starts = [mode.coefficients for mode in _distinct(near, np.inf)]
    return _distinct(climb_from_each(likelihood, starts, *prior, tolerance=0.02), _RIVAL_MODE)


def _distinct(found: list[Mode], depth: float) -> list[Mode]:
    modes: list[Mode] = []
    for mode in found:
        distinct = not any(other.covers(mode.coefficients) for other in modes)
        if distinct and mode.log_density > found[0].log_density - depth:
            modes.append(mode)
    return modes


def _covariance(mode: Mode, design: Design) -> np.ndarray:
    """Laplace's, but in no direction wider than the prior."""
    scale = np.outer(design.prior_sd, design.prior_sd)
    curvatures, axes = np.linalg.eigh(mode.precision * scale)
    return (axes / np.maximum(np.abs(curvatures), 1)) @ axes.T * scale


def _log_density(likelihood: Likelihood, points: np.ndarray) -> np.ndarray:
    design = likelihood.design
    size = np.clip(_CELLS_AT_ONCE // len(likelihood.counts), 8, _POINTS_AT_ONCE)
    order, values = neighbours_first(design, points), np.empty(len(points))
    for block in np.split(order, range(size, len(order), size)):
        values[block] = log_posterior(likelihood, points[block], design.prior_mean, design.prior_sd)
    return values


def sample_by_importance(
    likelihood: Likelihood, modes: list[Mode], draws: int, rng: np.random.Generator
) -> tuple[importance.Weighted, bool]:
    """The weighted draws, and whether they can be trusted."""
    normals = [(mode.coefficients, _covariance(mode, likelihood.design)) for mode in modes]
    masses = [
        mode.log_density + np.linalg.slogdet(covariance)[1] / 2
        for mode, (_, covariance) in zip(modes, normals, strict=True)
    ]
    proposal, wanted = importance.around_modes(normals, masses), max(MIN_ESS, 0.8 * draws)
    budget, rough = _IMPORTANCE_BUDGET * wanted, likelihood.rough()
    straightening = None
    if ridges.can_straighten(likelihood.design):
        straightening = ridges.Straightening(likelihood, *normals[0])

    def back(points: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        return straightening.back(points) if straightening else (points, 0.0)

    def log_density(of: Likelihood, points: np.ndarray) -> np.ndarray:
        coefficients, log_jacobian = back(points)
        return _log_density(of, coefficients) + log_jacobian

    exact = partial(log_density, likelihood)
    if straightening:
        carried = [straightening.carry(part) for part in proposal]
        proposal = straightening.scouted(carried, partial(log_density, rough or likelihood))

    # On many routes each evaluation is dear, and the posterior seldom has a far plateau. But the
    # rough likelihood's errors add up, and correcting them can cost more than it saved.
    least = draws if len(likelihood.counts) >= MANY_ROUTES else None
    if least and rough:
        probes = importance.draw(proposal, _PROBES, rng)
        with np.errstate(invalid="ignore"):
            errors = np.ma.masked_invalid(exact(probes) - log_density(rough, probes))
        rough = rough if errors.std() < _SLIGHT_ERROR else None
    if rough is None:
        weighted = importance.sample(exact, proposal, wanted, budget, rng, least=least)
        trusted = weighted.passes(wanted)
    else:
        with likelihood.effort.limited(_ROUGH_SHARE * likelihood.effort.left):
            weighted = importance.sample(
                partial(log_density, rough), proposal, wanted, budget, rng, _AMPLE
            )
        trusted = False
        if weighted.passes(wanted):
            with suppress(OutOfEffort):
                weighted = importance.correct(weighted, exact, wanted, rng)
                if not weighted.passes(wanted):  # the rough likelihood misled
                    weighted = importance.sample(exact, proposal, wanted, budget, rng)
                trusted = weighted.passes(wanted)
    return weighted._replace(points=back(weighted.points)[0]), trusted


def sample_by_nuts(
    likelihood: Likelihood, modes: list[Mode], draws: int, max_draws: int, seed: int
) -> tuple[np.ndarray, dict[str, float], str]:
    """Draws (chain, draw, term), their diagnostics, and why they fail the strict rule, if so."""
    from wingbeat.demography.dail_madsen.fitting import model
    from wingbeat.demography.inference import nuts
    from wingbeat.demography.inference.nuts_options import SamplerOptions

    centre, root = (
        modes[0].coefficients,
        np.linalg.cholesky(_covariance(modes[0], likelihood.design)),
    )
    starts = [{"white": np.linalg.solve(root, mode.coefficients - centre)} for mode in modes]
    options = SamplerOptions(chains=4, draws=draws, max_draws=max(max_draws, draws))
    with model.registered(likelihood, centre, root) as species:
        result = nuts.sample_posterior(
            model.dail_madsen, species, starts, ["coefficients"], options, seed
        )
    return result.draws["coefficients"], result.diagnostics, result.reason


def fit_species(likelihood: Likelihood, options: FitOptions, seed: int) -> FitResult:
    allowance = _allowance(likelihood.counts, likelihood.design, options)
    try:
        with likelihood.effort.limited(allowance):
            fit = _climb_the_ladder(likelihood, options, seed)
    except OutOfEffort:
        raise Unfittable(
            f"its counts imply too many birds to fit this model within {_limit(options)}"
        ) from None
    if fit.coefficients is None:
        return fit
    try:
        with likelihood.effort.limited(allowance):  # its own, since the fit may have left none
            doubt = likelihood.doubt(fit.coefficients)
    except OutOfEffort:
        doubt = f"the bound on abundance could not be checked within {_limit(options)}"
    if not doubt:
        return fit
    diagnostics = fit.diagnostics | {"converged_strict": 0, "converged_paper": 0}
    reason = "; ".join(filter(None, [fit.reason, doubt]))
    return replace(fit, status="unconverged", reason=reason, diagnostics=diagnostics)


def _allowance(counts: np.ndarray, design: Design, options: FitOptions) -> float:
    surveys = np.count_nonzero(~np.isnan(counts))
    scale = max(surveys / _SURVEYS_PER_EFFORT, 1) * max(options.draws / 500, 1)
    return np.inf if design.is_plain else options.max_effort * scale


def _limit(options: FitOptions) -> str:
    return f"fit.max_effort ({options.max_effort:g})"


def _affordable(likelihood: Likelihood, call: Callable, points: np.ndarray, times: float) -> bool:
    """Whether the effort left would pay for so many calls."""
    effort, before = likelihood.effort, likelihood.effort.spent
    if effort.left == np.inf:
        return True
    with suppress(OutOfEffort):
        call(points)
    return (effort.spent - before) * times < effort.left


def _climb_the_ladder(likelihood: Likelihood, options: FitOptions, seed: int) -> FitResult:
    diagnostics = dict.fromkeys(DIAGNOSTICS, np.nan)
    diagnostics["detections"] = detections = int((likelihood.counts > 0).sum())
    if reason := too_sparse(detections, options.min_detections):
        return FitResult("sparse", reason, "", None, diagnostics)

    with likelihood.effort.limited(likelihood.effort.left / 2):
        rng, modes = np.random.default_rng(seed), posterior_modes(likelihood)
    best = modes[0].coefficients[None]
    if not _affordable(likelihood, likelihood.by_route, best.repeat(8, 0), _LEAST_VALUES / 8):
        raise OutOfEffort
    weighted, trusted = sample_by_importance(likelihood, modes, options.draws, rng)
    diagnostics.update(pareto_k=weighted.pareto_k, evaluations=weighted.evaluations)
    diagnostics.update(
        ess=weighted.ess, converged_strict=int(trusted), converged_paper=int(trusted)
    )
    if trusted:
        draws = weighted.resample(options.draws, rng)
        return FitResult("converged", "", "importance", draws, diagnostics)
    if _affordable(likelihood, likelihood.value_and_gradient, best, _LEAST_GRADIENTS):
        fit = _fit_by_nuts(likelihood, modes, options, seed, rng, dict(diagnostics))
        if likelihood.effort.left >= 0:
            return fit
    reason = (
        f"{_limit(options)} ran out, with an ESS of {weighted.ess:.0f} and a Pareto k of "
        f"{weighted.pareto_k:.2f}"
    )
    draws = weighted.resample(options.draws, rng)
    return FitResult("unconverged", reason, "importance", draws, diagnostics)


def _fit_by_nuts(
    likelihood: Likelihood,
    modes: list[Mode],
    options: FitOptions,
    seed: int,
    rng: np.random.Generator,
    diagnostics: dict[str, float],
) -> FitResult:
    # The paper's rule is often met long before the strict one, so it gets a short run first.
    paper = options.convergence == "paper"
    per_chain = max(250 if paper else 500, options.draws // 2)
    for budget in [per_chain, options.max_nuts_draws] if paper else [options.max_nuts_draws]:
        chains, found, fault = sample_by_nuts(likelihood, modes, per_chain, budget, seed)
        if found["rhat_median"] <= PAPER_RHAT:
            break
    diagnostics.update({name: found[name] for name in ("rhat_max", "rhat_median", "divergences")})
    diagnostics.update(
        ess=found["ess"],
        evaluations=diagnostics["evaluations"] + found["gradients"],
        converged_strict=float(not fault),
        converged_paper=float(found["rhat_median"] <= PAPER_RHAT),
    )
    if paper:
        median = f"the median R-hat {found['rhat_median']:.2f} is above {PAPER_RHAT}"
        fault = "" if diagnostics["converged_paper"] else median
    pooled = chains.reshape(-1, chains.shape[-1])
    spaced = pooled[np.linspace(0, len(pooled) - 1, options.draws).astype(int)]
    status = "unconverged" if fault else "converged"
    return FitResult(status, fault, "nuts", rng.permutation(spaced), diagnostics)


def expected_cost(counts: np.ndarray, design: Design, options: FitOptions) -> float:
    """Rough core-seconds, good enough to order species by and to estimate the time left."""
    seen = counts[counts > 0]
    default = float(3e-6 * counts.size + 1e-4 * len(seen) + 2e-6 * seen.sum())
    if design.dynamics not in DYNAMICS:  # commoner species stop at the limit
        most = _allowance(counts, design, options)
        loose = 0.3 / max(len(seen), 1)  # few detections leave a wide posterior, which is dear too
        return min((6e-3 + loose) * counts.size + 1e-2 * float(seen.sum()), most)
    if "route_effect" in design.predictors or design.mixture == "negative_binomial":
        return 1e-4 * counts.size + 20 * default
    return default * (2 if design.mixture == "zero_inflated" else 1)


def warm_up(design: Design | None = None) -> None:
    """Compile the kernel that `design` needs, or load it from Numba's cache; and load ArviZ."""
    load_arviz()
    dynamics = "constant" if design is None or design.dynamics in DYNAMICS else "trend"
    one, cell = np.ones((1, 1, 1, 1)), np.zeros((1, 1, 1))
    processes = ("initial", *STEP_PROCESSES[dynamics], "detection")
    predictors = {p: Predictor((p,), one, cell, np.zeros(1), np.ones(1)) for p in processes}
    likelihood = likelihood_for(np.ones((1, 2, 1)), Design((1, 2, 1), predictors, dynamics))
    likelihood.by_route(np.zeros((1, len(processes))))
    likelihood.draw_latent(np.zeros((1, len(processes))), slice(None), 0)
