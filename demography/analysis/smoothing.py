"""A Gaussian process that smooths the routes' slopes over the map.

The kernel is Matern 3/2 on projected distance, plus a constant that stands for the unknown mean.
The process is carried by knots at routes spread over the survey. While every location is a knot
it is the exact process; beyond that it is the variational approximation of Titsias (2009), whose
time and memory are linear in the number of routes.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from scipy.optimize import minimize

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "`torch.jit.script` is deprecated")
    import gpytorch

# Normal priors on the logs of the length scale (in radii of the survey), the signal variance and
# the noise variance (of standardised slopes). They matter only for a few dozen routes, where the
# likelihood alone may find no signal at all and claim certainty.
PRIOR_MEAN = np.log([0.5, 0.25, 0.25])
PRIOR_SD = np.array([1.2, 2.0, 3.0])
BOUNDS = np.log([(0.01, 20.0), (1e-5, 100.0), (1e-5, 10.0)])
MEAN_VARIANCE = 4.0
MIN_VARIANCE = 1e-6  # the least fixed noise that GPyTorch accepts
KNOT_GAP = 2e-3  # in radii; closer knots would make their covariance singular
BLOCK = 2048


class Smoother:
    """Fits slopes (route,) with known variances at places (route, 2), not all the same."""

    def __init__(
        self, places: np.ndarray, slopes: np.ndarray, variances: np.ndarray, knots: int
    ) -> None:
        self._origin = places.mean(axis=0)
        self._radius = np.sqrt(places.var(axis=0).sum())
        self._centre = slopes.mean()
        self._unit = np.sqrt(slopes.var() + variances.mean()) or 1.0
        inputs = self._scaled(places)
        targets = torch.tensor((slopes - self._centre) / self._unit, dtype=torch.float64)
        known = torch.tensor(variances / self._unit**2, dtype=torch.float64).clamp(MIN_VARIANCE)
        self._carried: torch.Tensor | None = None
        self._knots = inputs[_spread_out(inputs.numpy(), knots)]
        with reproducible():
            process = _Process(inputs, targets, known, self._knots).double()
            length, signal, noise = np.exp(process.fit())
            self._kernel = process.sparse.base_kernel
            self._condition(inputs, targets, known + noise)
        self.length_scale = length * self._radius
        self.signal_sd = np.sqrt(signal) * self._unit
        self.noise_sd = np.sqrt(noise) * self._unit

    def carry(self, draws: np.ndarray) -> None:
        """Smooth joint draws of the slopes (route, draw) from now on, in place of the fitted ones.

        The surface is a weighted sum of slopes, so their errors reach it through the same weights.
        """
        targets = torch.tensor((draws - self._centre) / self._unit, dtype=torch.float64)
        with reproducible(), torch.no_grad():
            drawn = self._gain @ targets
            self._weights = drawn.mean(dim=1, keepdim=True)
            self._offsets = drawn - self._weights
            self._carried = self._offsets @ self._offsets.T / (draws.shape[1] - 1)

    def chance_below_zero(self, places: np.ndarray, draws: int) -> np.ndarray:
        """Given each of the first carried `draws`, the chance (place, draw) of a negative value."""
        with reproducible(), torch.no_grad():
            remaining, variance = self._projected(*self._prior(self._scaled(places)), None)
            drawn = remaining.T @ (self._weights + self._offsets[:, :draws])
            sd = variance.clamp(1e-30).sqrt()[:, None]
            return torch.special.ndtr(-(self._centre / self._unit + drawn) / sd).numpy()

    def at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and sd of the smooth surface at places (place, 2)."""
        with reproducible(), torch.no_grad():
            blocks = self._scaled(places).split(BLOCK)
            mean, sd = np.hstack([self._posterior(*self._prior(block)) for block in blocks])
        return mean, sd

    def mean_over(self, places: np.ndarray) -> tuple[float, float]:
        """The mean and sd of the surface's average over places, allowing for their covariance."""
        with reproducible(), torch.no_grad():
            inputs = self._scaled(places)
            cross = self._covariance(self._knots, inputs).mean(dim=1, keepdim=True)
            total = sum(self._covariance(block, inputs).sum() for block in inputs.split(256))
            mean, sd = self._posterior(cross, total / len(inputs) ** 2)
        return mean.item(), sd.item()

    def _prior(self, inputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Each input's covariance with the knots, and its variance."""
        return self._covariance(self._knots, inputs), self._kernel(inputs, diag=True)

    @torch.no_grad()
    def _condition(self, inputs: torch.Tensor, targets: torch.Tensor, noise: torch.Tensor) -> None:
        # GPyTorch's own sparse prediction adds a diagonal to the training covariance, which is
        # another model than the one that was fitted; and it cannot give averages cheaply.
        identity = torch.eye(len(self._knots), dtype=torch.float64)
        among_knots = self._covariance(self._knots, self._knots) + 1e-10 * identity
        self._prior_root = torch.linalg.cholesky(among_knots)
        basis = _solve(self._prior_root, self._covariance(self._knots, inputs)) / noise.sqrt()
        self._posterior_root = torch.linalg.cholesky(identity + basis @ basis.T)
        self._weights = _solve(self._posterior_root, basis @ (targets / noise.sqrt())[:, None])
        self._gain: torch.Tensor = _solve(self._posterior_root, basis / noise.sqrt())

    def _posterior(self, cross: torch.Tensor, prior_variance: torch.Tensor) -> np.ndarray:
        """The mean and sd (2, place), in the slopes' own units."""
        remaining, variance = self._projected(cross, prior_variance, self._carried)
        mean, sd = (remaining * self._weights).sum(dim=0).numpy(), variance.sqrt().numpy()
        return np.stack([self._centre + self._unit * mean, self._unit * sd])

    def _projected(
        self, cross: torch.Tensor, prior_variance: torch.Tensor, added: torch.Tensor | None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """What multiplies the weights, and the variance if theirs is the identity plus `added`."""
        basis = _solve(self._prior_root, cross)
        remaining = _solve(self._posterior_root, basis)
        unexplained = (prior_variance - basis.square().sum(dim=0)).clamp(0)
        variance = unexplained + remaining.square().sum(dim=0)
        if added is not None:
            variance = (variance + (remaining * (added @ remaining)).sum(dim=0)).clamp(0)
        return remaining, variance

    def _covariance(self, rows: torch.Tensor, columns: torch.Tensor) -> torch.Tensor:
        return self._kernel(rows, columns).to_dense()

    def _scaled(self, places: np.ndarray) -> torch.Tensor:
        return torch.tensor((places - self._origin) / self._radius, dtype=torch.float64)


class _Process(gpytorch.models.ExactGP):
    def __init__(
        self, inputs: torch.Tensor, targets: torch.Tensor, known: torch.Tensor, knots: torch.Tensor
    ) -> None:
        def on_log_scale() -> gpytorch.constraints.Positive:
            return gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)

        likelihood = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(
            known, learn_additional_noise=True, noise_constraint=on_log_scale()
        )
        super().__init__(inputs, targets, likelihood)
        matern = gpytorch.kernels.MaternKernel(nu=1.5, lengthscale_constraint=on_log_scale())
        signal = gpytorch.kernels.ScaleKernel(matern, outputscale_constraint=on_log_scale())
        level = gpytorch.kernels.ConstantKernel().double()
        level.constant = torch.tensor(MEAN_VARIANCE, dtype=torch.float64)
        self.sparse = gpytorch.kernels.InducingPointKernel(signal + level, knots, likelihood)
        self.free = [
            matern.raw_lengthscale,
            signal.raw_outputscale,
            likelihood.second_noise_covar.raw_noise,
        ]
        for fixed in (level.raw_constant, self.sparse.inducing_points):
            fixed.requires_grad_(False)

    def forward(self, inputs: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        mean = inputs.new_zeros(len(inputs))
        return gpytorch.distributions.MultivariateNormal(mean, self.sparse(inputs))

    def fit(self) -> np.ndarray:
        """Set the three free parameters to their posterior mode, and return their logs."""
        evidence = gpytorch.mlls.ExactMarginalLogLikelihood(self.likelihood, self)
        routes = len(self.train_targets)
        # Every route informs the noise. In units that allow for that, the search is shorter.
        units = np.array([1.0, 1.0, min(4 / np.sqrt(routes), 1.0)])

        def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
            self._set(logs := point * units)
            loss = -evidence(self(*self.train_inputs), self.train_targets) * routes
            gradient = np.array([part.item() for part in torch.autograd.grad(loss, self.free)])
            surprise = (logs - PRIOR_MEAN) / PRIOR_SD
            return loss.item() + (surprise**2).sum() / 2, (gradient + surprise / PRIOR_SD) * units

        # SciPy's optimiser, since importing Torch's takes longer than a small fit.
        best = minimize(
            objective,
            PRIOR_MEAN / units,
            jac=True,
            method="L-BFGS-B",
            bounds=BOUNDS / units[:, None],
            options={"gtol": 0.02, "ftol": 1e-7, "maxiter": 100},
        )
        self._set(logs := best.x * units)
        return logs

    def _set(self, logs: np.ndarray) -> None:
        for parameter, value in zip(self.free, logs, strict=True):
            parameter.data.fill_(value)


def _spread_out(places: np.ndarray, most: int) -> list[int]:
    """Rows of `places`, each the farthest from those chosen before it."""
    chosen = [0]
    gap = np.full(len(places), np.inf)
    while len(chosen) < most:
        gap = np.minimum(gap, np.hypot(*(places - places[chosen[-1]]).T))
        if gap.max() < KNOT_GAP:
            break
        chosen.append(int(gap.argmax()))
    return chosen


def _solve(root: torch.Tensor, values: torch.Tensor) -> torch.Tensor:
    return torch.linalg.solve_triangular(root, values, upper=False)


@contextmanager
def reproducible() -> Iterator[None]:
    """One thread and no randomised solvers, so that the core count changes no bit.

    All threads share GPyTorch's settings. Within an outer `reproducible` none of them changes, so
    several smoothers may work at once.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with (
            gpytorch.settings.max_cholesky_size(2**31),
            gpytorch.settings.lazily_evaluate_kernels(False),
        ):
            yield
    finally:
        torch.set_num_threads(threads)
