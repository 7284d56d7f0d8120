import numpy as np
import pytest
import torch

import gpcl
from gpcl.agents.learner import NetworkFitter
from gpcl.agents.learner.baselines.network import Network
from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.agents.planner import GPCCRRT, PlannerSettings
from gpcl.constraint import Coverage
from gpcl.envs.robots import Point
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import ConstraintFileError, InputError, NoContactsError
from gpcl.models.network import NetworkConstraint

COVERAGE = Coverage(("x", "y"), np.array([[-2.0, -2.0], [2.0, 2.0]]), 0.05)


def circle(radius, count=24, phase=0.0):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False) + phase
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def disc(unit=1.0, shift=0.0, robust=True):
    """Contacts all round the unit disc, and a lap that keeps clear of it."""
    paths = [unit * circle(radius) + shift for radius in (1.0, 2.0)]
    contacts = Contacts.exact(np.zeros(24, dtype=int), np.arange(24), paths[0], -circle(1.0), np.full(24, robust))
    return Evidence(Point(), [Trajectory(path, np.diff(path, axis=0)) for path in paths], contacts)


@pytest.fixture(scope="module")
def fit():
    return NetworkFitter(epochs=60, batches=2).fit(disc(), np.random.default_rng(0))


@pytest.fixture(scope="module")
def network():
    rng = np.random.default_rng(0)
    network = Network(circle(1.0), rng)
    with torch.no_grad():
        for part in (*network.biases, network.weights[-1]):
            part += torch.tensor(rng.normal(0, 0.1, part.shape))
    return network.double()


def test_numpy_agrees_with_torch_after_saving(network, tmp_path):
    centre, points = np.array([3.0, -1.0]), np.random.default_rng(1).normal(size=(50, 2))
    NetworkConstraint(COVERAGE, centre, 2.5, *network.arrays()).save(tmp_path / "constraint.npz")
    constraint = gpcl.load(tmp_path / "constraint.npz")
    mean, std = constraint.predict(centre + 2.5 * points)
    assert mean == pytest.approx(2.5 * network(torch.tensor(points)).detach().numpy(), abs=1e-10)
    assert not std.any()
    assert [len(biases) for biases in constraint.biases] == [256, 512, 1024, 512, 128, 1]


def test_the_losses_agree_with_finite_differences(network):
    points, normals, states = circle(1.0, 5, 0.1), -circle(1.0, 5), circle(1.5)
    # Shifted so that the hinge sees states on both sides.
    level = np.median(network(torch.tensor(states)).detach().numpy())
    with torch.no_grad():
        network.biases[-1] -= level
    constraint = NetworkConstraint(COVERAGE, np.zeros(2), 1.0, *network.arrays())

    def g(at):
        return constraint.predict(at)[0]

    gradients = np.column_stack([(g(points + step) - g(points - step)) / 2e-7 for step in 1e-7 * np.eye(2)])
    expected = [np.sum(g(points) ** 2), np.sum((gradients - normals) ** 2), np.maximum(g(states), 0).sum()]
    assert network.losses(*map(torch.tensor, (points, normals, states))).tolist() == pytest.approx(expected, rel=1e-5)


def test_it_learns_a_disc(fit):
    assert fit.constraint.predict(np.vstack([circle(0.9, phase=0.1), circle(0.3)]))[0].min() > 0
    assert fit.constraint.predict(np.vstack([circle(1.1, phase=0.1), circle(2.0)]))[0].max() < 0
    assert fit.losses["gradient"][-1] < 0.05 * fit.losses["gradient"][0]


def test_the_planner_goes_round_the_learned_disc(fit):
    planner = GPCCRRT(Point(), fit.constraint, PlannerSettings(refine=False), np.random.default_rng(0))
    plan = planner.plan(Query([-1.5, 0.0], [1.5, 0.0]))
    assert plan.safety_probability == 1
    assert np.linalg.norm(plan.points, axis=1).min() > 0.9


def test_the_generator_alone_decides_the_result_whatever_the_units():
    def learned(seed, unit=1.0, shift=0.0):
        constraint = NetworkFitter(epochs=2, batches=2).fit(disc(unit, shift), np.random.default_rng(seed)).constraint
        return constraint.predict(unit * circle(0.5) + shift)[0] / unit

    state = torch.get_rng_state()
    first = learned(0)
    assert torch.equal(state, torch.get_rng_state())
    assert learned(0, unit=1e3, shift=1e6) == pytest.approx(first, abs=1e-4)
    assert learned(1) != pytest.approx(first, abs=1e-4)


@pytest.mark.parametrize(
    "damage",
    [
        {"biases_1": None},
        {"layers": 1},
        {"layers": 3},
        {"layers": 0},
        {"scale": 0.0},
        {"centre": np.zeros(3)},
        {"biases_0": np.zeros(2)},
        {"weights_1": np.ones((1, 4))},
        {"weights_0": np.full((3, 2), np.nan)},
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage):
    path, weights = tmp_path / "constraint.npz", (np.ones((3, 2)), np.ones((1, 3)))
    NetworkConstraint(COVERAGE, np.zeros(2), 1.0, weights, (np.zeros(3), np.zeros(1))).save(path)
    with np.load(path) as file:
        arrays = {**file, **damage}
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
    with pytest.raises(ConstraintFileError, match="damaged"):
        gpcl.load(path)


def test_contacts_without_a_unique_normal_are_no_evidence():
    with pytest.raises(NoContactsError):
        NetworkFitter().fit(disc(robust=False), np.random.default_rng(0))


@pytest.mark.parametrize(
    "setting", [{"epochs": 0}, {"learning_rate": -1}, {"batches": 0.5}, {"value_weight": 0}, {"hinge_weight": "a"}]
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        NetworkFitter(**setting)
