"""`learner=nn`: the paper's neural network baseline."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from tqdm import trange

from gpcl.agents.learner.evidence import Evidence, Fit
from gpcl.agents.learner.point_sets import coverage, spread
from gpcl.arguments import Array, number_between, whole_number
from gpcl.errors import SolverError
from gpcl.models.network import NetworkConstraint

_WIDTHS = (256, 512, 1024, 512, 128)


class Network(torch.nn.Module):
    """The paper's perceptron, with ReLUs. Its weights come from `rng`, since torch's layers would use a global one."""

    def __init__(self, points: Array, rng: np.random.Generator) -> None:
        super().__init__()
        shapes = list(pairwise((points.shape[1], *_WIDTHS, 1)))
        weights = [rng.normal(0.0, np.sqrt(2 / inputs), (outputs, inputs)) for inputs, outputs in shapes]
        biases = [np.zeros(outputs) for _, outputs in shapes]
        # Each first unit bends at one of the points. With zero biases, all would bend at the origin.
        biases[0] = -np.einsum("ij,ij->i", weights[0], rng.choice(points, _WIDTHS[0]))
        # Starting from g = 0 leaves no random obstacles where there are no data to remove them.
        weights[-1][:] = 0.0
        self.weights, self.biases = (torch.nn.ParameterList(map(_tensor, arrays)) for arrays in (weights, biases))

    def forward(self, points: torch.Tensor) -> torch.Tensor:
        for layer, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            points = torch.nn.functional.linear(points.relu() if layer else points, weights, biases)
        return points[:, 0]

    def losses(self, points: torch.Tensor, normals: torch.Tensor, states: torch.Tensor) -> torch.Tensor:
        """The sums of g^2 and of |grad g - normal|^2 over the contacts, and of max(g, 0) over `states`."""
        # Safe states add nothing to the hinge, so only the others need a backward pass.
        with torch.no_grad():
            unsafe = states[self(states) > 0]
        # One pass for both: with batches this small, the time goes on reading the weights.
        values, above = self(torch.cat([points.requires_grad_(), unsafe])).split([len(points), len(unsafe)])
        (gradients,) = torch.autograd.grad(values.sum(), points, create_graph=True)
        return torch.stack([values.square().sum(), (gradients - normals).square().sum(), above.relu().sum()])

    def arrays(self) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        """The weights and the biases."""
        weights, biases = ([part.detach().double().numpy() for part in parts] for parts in (self.weights, self.biases))
        return tuple(weights), tuple(biases)


@dataclass(frozen=True)
class NetworkFitter:
    """The paper's neural network, with hidden layers of 256, 512, 1024, 512 and 128 units. It minimises

        value_weight * mean g^2 + mean |grad g - normal|^2 + hinge_weight * mean max(g, 0)

    The first two means are over the robust contacts, and the last over all demonstrated states. The losses are soft,
    so a state on the boundary can come out slightly unsafe. The result has no uncertainty.

    The paper gives the layers, the three losses and the schedule. The rest is chosen here, once for all tasks: Adam in
    float32, as for the paper's GPs; ReLUs, which continue a surface's slope where there are no data; and points and g
    in units of the demonstrations' spread, so that units do not matter and normals stay unit vectors.

    Attributes:
        epochs, learning_rate: The paper's schedule.
        batches: The steps in an epoch. A count rather than a size, so that small sets get as many steps as large ones.
        value_weight, hinge_weight: As above.
    """

    epochs: int = 200
    learning_rate: float = 5e-5
    batches: int = 6
    value_weight: float = 100.0
    hinge_weight: float = 10.0

    def __post_init__(self) -> None:
        whole_number("epochs", self.epochs)
        number_between("learning_rate", self.learning_rate, 0.0, 1.0)
        whole_number("batches", self.batches)
        number_between("value_weight", self.value_weight)
        number_between("hinge_weight", self.hinge_weight, closed=True)

    def fit(self, evidence: Evidence, rng: np.random.Generator, progress: bool = False) -> Fit:
        contacts = evidence.robust_contacts()
        centre, scale = evidence.visited.mean(axis=0), spread(evidence.visited)
        points, states = (contacts.points - centre) / scale, (evidence.visited - centre) / scale
        network = Network(states, rng)
        losses = self._train(network, points, contacts.normals, states, rng, progress)
        figures = {"contacts_used": len(contacts)} | {f"{name}_loss": curve[-1] for name, curve in losses.items()}
        return Fit(NetworkConstraint(coverage(evidence), centre, scale, *network.arrays()), losses, figures)

    def _train(
        self, network: Network, points: Array, normals: Array, states: Array, rng: np.random.Generator, progress: bool
    ) -> dict[str, list[float]]:
        # The decay is too small to move a weight. It keeps dead units' moments from becoming slow subnormal numbers.
        optimiser = torch.optim.Adam(network.parameters(), lr=self.learning_rate, weight_decay=1e-12, fused=True)
        counts = np.array([len(points), len(points), len(states)])
        batches = min(self.batches, len(points))
        weights = _tensor(np.array([self.value_weight, 1.0, self.hinge_weight]) * batches / counts)
        curves = np.zeros((self.epochs, 3))
        for epoch in trange(self.epochs, desc="Fitting", disable=not progress):
            shuffled = (np.array_split(rng.permutation(len(rows)), batches) for rows in (points, states))
            for tight, visited in zip(*shuffled, strict=True):
                optimiser.zero_grad()
                terms = network.losses(_tensor(points[tight]), _tensor(normals[tight]), _tensor(states[visited]))
                (weights @ terms).backward()
                optimiser.step()
                curves[epoch] += terms.detach().numpy() / counts
            if not np.isfinite(curves[epoch]).all():
                raise SolverError(f"training diverged at epoch {epoch}; lower the learning rate or the weights")
        return dict(zip(("value", "gradient", "feasibility"), curves.T.tolist(), strict=True))


def _tensor(array: Array) -> torch.Tensor:
    return torch.tensor(array, dtype=torch.float32)
