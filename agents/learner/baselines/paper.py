"""`learner=paper`: the published recipe."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import gpytorch
import numpy as np
import torch
from tqdm import trange

from gpcl.agents.learner.evidence import Evidence, Fit
from gpcl.agents.learner.point_sets import coverage
from gpcl.arguments import Array, number_between, whole_number
from gpcl.errors import SolverError
from gpcl.gp.kernels import Kernel
from gpcl.gp.posterior import Observations, Posterior
from gpcl.models.gaussian import GaussianConstraint


@contextmanager
def exact_solves() -> Iterator[None]:
    """Above 800 rows GPyTorch would switch to conjugate gradients, whose variance can be far too small."""
    with gpytorch.settings.fast_computations(False, False, False), gpytorch.settings.fast_pred_var(False):
        yield


class PaperModel(gpytorch.models.ExactGP):
    """g = 0 and grad g = normal at each contact, under a zero mean and an RBF kernel, with GPyTorch's defaults."""

    def __init__(self, points: Array, normals: Array) -> None:
        targets = torch.tensor(np.column_stack([np.zeros(len(points)), normals]))
        likelihood = gpytorch.likelihoods.MultitaskGaussianLikelihood(num_tasks=targets.shape[1])
        super().__init__(torch.tensor(points), targets, likelihood)
        self.kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernelGrad())
        self.double()

    def forward(self, points: torch.Tensor) -> gpytorch.distributions.MultitaskMultivariateNormal:
        mean = points.new_zeros(len(points), points.shape[1] + 1)
        return gpytorch.distributions.MultitaskMultivariateNormal(mean, self.kernel(points))

    def losses(self, states: torch.Tensor, rho: float) -> tuple[torch.Tensor, torch.Tensor]:
        """The negative log marginal likelihood of each row, and the mean of max(mean + rho std, 0) over `states`."""
        points, targets = self.train_inputs[0], self.train_targets.flatten()
        marginal = self.likelihood(self(points))
        factor = marginal.lazy_covariance_matrix.cholesky().to_dense()
        # Only the values at the states are needed. GPyTorch's own posterior would compute their gradients too.
        offsets = (states[:, None] - points) / self.kernel.base_kernel.lengthscale
        values = self.kernel.outputscale * torch.exp(-offsets.square().sum(-1, keepdim=True) / 2)
        cross = torch.cat([values, values * offsets / self.kernel.base_kernel.lengthscale], -1).flatten(1)
        solved = torch.linalg.solve_triangular(factor, torch.column_stack([targets, cross.T]), upper=False)
        whitened, features = solved[:, 0], solved[:, 1:]
        std = (self.kernel.outputscale - features.square().sum(0)).clamp_min(1e-12).sqrt()
        return -marginal.log_prob(self.train_targets) / len(targets), torch.relu(whitened @ features + rho * std).mean()

    def to_process(self) -> Posterior:
        points, targets = self.train_inputs[0].numpy(), self.train_targets.numpy()
        count, size = points.shape
        noise = (self.likelihood.task_noises + self.likelihood.noise).detach().numpy()
        kernel = Kernel(
            "rbf", self.kernel.outputscale.item(), np.eye(size) / self.kernel.base_kernel.lengthscale.item()
        )
        noises = np.full(count, noise[0]), np.tile(np.diag(noise[1:]), (count, 1, 1))
        return Posterior(kernel, 0.0, Observations(points, targets[:, 0], noises[0], targets[:, 1:], noises[1]))


@dataclass(frozen=True)
class PaperFitter:
    """The published recipe: a GP with a zero mean and an RBF kernel, in the data's own units.

    Adam minimises the negative log marginal likelihood of the robust contacts, plus the mean of max(mean + rho std, 0)
    over the demonstrated states. There is no term for unseen obstacles.

    Attributes:
        epochs, learning_rate: Adam's schedule. The paper has one for each task.
        rho: How many standard deviations below zero the hinge wants demonstrated states. The paper gives no value.
    """

    epochs: int = 150
    learning_rate: float = 0.08
    rho: float = 2.0

    def __post_init__(self) -> None:
        whole_number("epochs", self.epochs)
        number_between("learning_rate", self.learning_rate)
        number_between("rho", self.rho, closed=True)

    def fit(self, evidence: Evidence, rng: np.random.Generator, progress: bool = False) -> Fit:
        contacts = evidence.robust_contacts()
        model = PaperModel(contacts.points, contacts.normals)
        losses = self.train(model, evidence.visited, progress)
        length = model.kernel.base_kernel.lengthscale.item()
        figures = {"contacts_used": len(contacts), "shortest_length_scale": length}
        return Fit(GaussianConstraint(coverage(evidence, length), model.to_process()), losses, figures)

    def train(self, model: PaperModel, visited: Array, progress: bool = False) -> dict[str, list[float]]:
        optimiser, states = torch.optim.Adam(model.parameters(), lr=self.learning_rate), torch.tensor(visited)
        losses: dict[str, list[float]] = {"marginal_likelihood": [], "feasibility": []}
        with exact_solves():
            for epoch in trange(self.epochs, desc="Fitting", disable=not progress):
                optimiser.zero_grad()
                try:
                    terms = model.losses(states, self.rho)
                except RuntimeError as error:  # the base class of GPyTorch's numerical failures
                    raise SolverError(f"training diverged at epoch {epoch}; lower the learning rate: {error}") from None
                torch.stack(terms).sum().backward()
                optimiser.step()
                for curve, term in zip(losses.values(), terms, strict=True):
                    curve.append(term.item())
        return losses
