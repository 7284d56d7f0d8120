"""The GPyTorch model of the touched obstacles, and its training on the marginal likelihood."""

from dataclasses import dataclass, replace
from typing import Any

import gpytorch
import numpy as np
import torch
from scipy.optimize import minimize

from gpcl.agents.learner.evidence import Contacts
from gpcl.agents.learner.gp.unseen import PRIOR_MARGIN
from gpcl.arguments import Array
from gpcl.gp.kernels import BENDS, PROFILES, Kernel
from gpcl.gp.posterior import Observations, Posterior

# The normal priors: the standard deviation of the metric's log-stretch, and the mean and that of its log-length.
_STRETCH_PRIOR, _LENGTH_PRIOR = 0.3, (0.0, 0.6)
# The normals' noise that training starts from, and the derivative of the loss at which a warm start may end.
_FIRST_NOISE, _SETTLED = float(np.exp(-3.0)), 0.02


def _parameter(value: Any) -> torch.nn.Parameter:
    return torch.nn.Parameter(torch.tensor(value, dtype=torch.float64))


class SurfaceKernel(gpytorch.kernels.Kernel):
    """A Matern kernel on values and gradients, point by point, with a learned direction of stretch.

    Its amplitude is given as a typical slope, which unit normals fix whatever the length scale.
    """

    def __init__(self, family: str, size: int) -> None:
        super().__init__()
        self.family = family
        self.log_length, self.log_slope = _parameter(-0.5), _parameter(-0.7)
        self.raw_stretch = _parameter(np.zeros((size, size)))

    @property
    def stretch(self) -> torch.Tensor:
        """The logarithm of the metric's shape: symmetric, and without trace, so that it keeps volumes."""
        symmetric = (self.raw_stretch + self.raw_stretch.T) / 2
        return symmetric - torch.eye(len(symmetric), dtype=torch.float64) * symmetric.trace() / len(symmetric)

    @property
    def metric(self) -> torch.Tensor:
        return torch.matrix_exp(self.stretch) / self.log_length.exp()

    @property
    def variance(self) -> torch.Tensor:
        return torch.exp(2 * (self.log_slope + self.log_length)) / PROFILES[self.family](0.0, np.exp)[1]

    def num_outputs_per_input(self, x1: torch.Tensor, x2: torch.Tensor) -> int:
        return x1.shape[-1] + 1

    def forward(self, x1: torch.Tensor, x2: torch.Tensor, diag: bool = False, **_: Any) -> torch.Tensor:
        # The pairs of points are the last two axes, since torch is slow along a short last one.
        metric = self.metric
        offsets = torch.tensordot(metric.T, x1.T[..., None] - x2.T[:, None], 1)
        distance = torch.sqrt(offsets.square().sum(0) + 1e-30)
        value, slope = (self.variance * part for part in PROFILES[self.family](distance, torch.exp))
        pulled = torch.tensordot(metric, offsets, 1)
        mixed, bent = slope * pulled, BENDS[self.family](distance, slope) * pulled
        gradients = slope * (metric @ metric.T)[..., None, None] - bent[:, None] * pulled
        blocks = torch.cat([torch.cat([value[None], mixed])[None], torch.cat([-mixed[:, None], gradients], 1)])
        covariance = blocks.permute(2, 0, 3, 1).reshape(len(x1) * len(blocks), -1)
        return covariance.diagonal() if diag else covariance

    def to_numpy(self, scale: float) -> Kernel:
        """The same kernel for points and values that are `scale` times larger."""
        with torch.no_grad():
            return Kernel(self.family, float(self.variance) * scale**2, self.metric.numpy() / scale)


class ContactLikelihood(gpytorch.likelihoods.GaussianLikelihood):
    """Each contact's own noise, (n, 1 + d, 1 + d), plus one learned level on the normals' components."""

    def __init__(self, known: Array) -> None:
        super().__init__()
        self.known = torch.block_diag(*torch.tensor(known))
        self.raw_noise.requires_grad_(False)
        self.log_normal_noise = _parameter(np.log(_FIRST_NOISE))

    def marginal(self, function: Any, *_: Any, **__: Any) -> Any:
        count, outputs = function.event_shape
        learned = (2 * self.log_normal_noise).exp() * (torch.arange(outputs) > 0).repeat(count)
        return type(function)(function.mean, function.covariance_matrix + self.known + torch.diag(learned))


class _NegativeLogDensity(torch.autograd.Function):
    """Of a centred normal. Its gradient in closed form costs less than autograd through the Cholesky factor."""

    @staticmethod
    def forward(context: Any, residual: torch.Tensor, _covariance: torch.Tensor, factor: torch.Tensor) -> torch.Tensor:
        weights = torch.cholesky_solve(residual[:, None], factor)[:, 0]
        context.save_for_backward(factor, weights)
        return (residual @ weights + len(residual) * np.log(2 * np.pi)) / 2 + factor.diagonal().log().sum()

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, None]:
        factor, weights = context.saved_tensors
        of_covariance = torch.cholesky_inverse(factor).addr_(weights, weights, alpha=-1).mul_(gradient / 2)
        return gradient * weights, of_covariance, None


class SurfaceModel(gpytorch.models.ExactGP):
    """g = 0 and grad g = normal at each contact, under a constant mean. Lengths are centred, and over `scale`."""

    def __init__(self, family: str, contacts: Contacts, scale: float) -> None:
        points, (count, size) = (contacts.points - contacts.points.mean(axis=0)) / scale, contacts.points.shape
        targets, noise = np.column_stack([np.zeros(count), contacts.normals]), np.zeros((count, 1 + size, 1 + size))
        noise[:, 0, 0], noise[:, 1:, 1:] = contacts.value_noise(scale) / scale**2, contacts.normal_noise
        super().__init__(torch.tensor(points), torch.tensor(targets), ContactLikelihood(noise))
        self.kernel = SurfaceKernel(family, size)

    @classmethod
    def resumed(cls, earlier: "Hyperparameters", contacts: Contacts, scale: float) -> "SurfaceModel":
        """A model of these contacts whose parameters start from earlier ones."""
        kernel, model = earlier.kernel, cls(earlier.kernel.family, contacts, scale)
        rates, directions = np.linalg.eigh(kernel.metric * scale)
        log_length = -np.log(rates).mean()
        slope_at_zero = PROFILES[kernel.family](0.0, np.exp)[1]
        model.kernel.log_length = _parameter(log_length)
        model.kernel.log_slope = _parameter(np.log(kernel.variance * slope_at_zero / scale**2) / 2 - log_length)
        model.kernel.raw_stretch = _parameter(directions * (np.log(rates) + log_length) @ directions.T)
        model.likelihood.log_normal_noise = _parameter(np.log(earlier.normal_noise))
        return model

    def forward(self, points: torch.Tensor) -> gpytorch.distributions.MultitaskMultivariateNormal:
        level = -PRIOR_MARGIN * self.kernel.variance.sqrt()
        mean = torch.cat([level.expand(len(points), 1), torch.zeros_like(points)], dim=1)
        return gpytorch.distributions.MultitaskMultivariateNormal(mean, self.kernel(points))

    def loss(self) -> torch.Tensor:
        """The negative log marginal likelihood of each row, with the priors."""
        stretch = self.kernel.stretch / _STRETCH_PRIOR
        length = (self.kernel.log_length - _LENGTH_PRIOR[0]) / _LENGTH_PRIOR[1]
        prior = (stretch.square().sum() + length.square()) / (2 * self.train_targets.numel())
        marginal = self.likelihood(self(*self.train_inputs))
        residual = (self.train_targets - marginal.mean).ravel()
        misfit = _NegativeLogDensity.apply(residual, marginal.covariance_matrix, marginal.scale_tril.detach())
        return prior + misfit / len(residual)

    def settings(self, scale: float) -> "Hyperparameters":
        return Hyperparameters(self.kernel.to_numpy(scale), self.likelihood.log_normal_noise.exp().item(), scale)


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """What training found, in the data's units: the kernel, and the standard deviation of a normal's components."""

    kernel: Kernel
    normal_noise: float
    scale: float

    def retrained(
        self, contacts: Contacts, scale: float, iterations: int
    ) -> tuple[SurfaceModel, dict[str, list[float]]]:
        """A model of other contacts that is trained from here, and its losses."""
        model = SurfaceModel.resumed(self, contacts, scale)
        # Where the noise is small the loss is flat in it, and no slope would show that a new crease needs more.
        if self.normal_noise < _FIRST_NOISE / 2:
            noisier = SurfaceModel.resumed(replace(self, normal_noise=_FIRST_NOISE), contacts, scale)
            with torch.no_grad():
                model = min(model, noisier, key=lambda each: each.loss().item())
        return model, {self.kernel.family: train(model, iterations, _SETTLED)}

    def prior(self, point: Array) -> Posterior:
        """The GP given no contact. A posterior needs an observation, so it has one at this point that tells nothing."""
        level, noise = -PRIOR_MARGIN * self.kernel.variance**0.5, 1e12 * self.kernel.variance
        return Posterior(self.kernel, level, Observations.of_values(point[None], np.array([level]), np.array([noise])))

    def condition(self, contacts: Contacts) -> Posterior:
        """The GP given g = 0 at each contact, and grad g = normal at the robust ones."""
        contacts = contacts.select(np.argsort(~contacts.robust, kind="stable"))
        normals = contacts.normals[contacts.robust]
        # KKT gives a normal's direction but not g's slope, which need not be one, least of all at a crease.
        slope_noise = np.clip(4 * self.normal_noise, 0.05, 0.4) ** 2 * normals[:, :, None] * normals[:, None]
        noise = self.normal_noise**2 * np.eye(normals.shape[1]) + slope_noise + contacts.normal_noise[contacts.robust]
        values = np.zeros(len(contacts))
        observations = Observations(contacts.points, values, contacts.value_noise(self.scale), normals, noise)
        return Posterior(self.kernel, -PRIOR_MARGIN * self.kernel.variance**0.5, observations)


def train(model: SurfaceModel, iterations: int, least_slope: float = 1e-5) -> list[float]:
    """Minimise the loss by L-BFGS-B. Returns its value at each iteration."""
    kernel = model.kernel
    ranges = [
        (kernel.log_length, np.log(0.15), np.log(2.3)),
        # With a lower slope, g = 0 everywhere would explain the contacts, and their normals would pass for noise.
        (kernel.log_slope, np.log(0.45), np.log(3.0)),
        (kernel.raw_stretch, -1.0, 1.0),
        (model.likelihood.log_normal_noise, -5.0, -2.0),
    ]
    parameters = [parameter for parameter, *_ in ranges]
    bounds = [(low, high) for parameter, low, high in ranges for _ in range(parameter.numel())]

    def loss_and_gradient(vector: Array) -> tuple[float, Array]:
        torch.nn.utils.vector_to_parameters(torch.tensor(vector), parameters)
        loss = model.loss()
        return loss.item(), torch.cat([part.reshape(-1) for part in torch.autograd.grad(loss, parameters)]).numpy()

    start = torch.nn.utils.parameters_to_vector(parameters).detach().numpy()
    losses: list[float] = []
    result = minimize(
        loss_and_gradient,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        callback=lambda intermediate_result: losses.append(float(intermediate_result.fun)),
        options={"maxiter": iterations, "ftol": 1e-6, "gtol": least_slope},
    )
    torch.nn.utils.vector_to_parameters(torch.tensor(result.x), parameters)
    return losses or [float(result.fun)]
