from dataclasses import replace

import gpytorch
import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner import ConstraintLearner, GaussianFitter, PaperFitter, cross_validate
from gpcl.agents.learner.baselines.paper import PaperModel, exact_solves
from gpcl.agents.learner.evidence import VALUE_NOISE, Contacts, Evidence
from gpcl.agents.learner.gp.inequalities import condition_below
from gpcl.agents.learner.gp.polyhedra import with_flat_faces
from gpcl.agents.learner.gp.training import PRIOR_MARGIN, SurfaceKernel, SurfaceModel, train
from gpcl.envs.files import read_trajectories
from gpcl.envs.robots import Arm, Car, Point, Quadrotor, Wiper
from gpcl.envs.scoring import score, score_points
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Trajectory
from gpcl.envs.worlds import Ellipsoids
from gpcl.errors import InputError
from gpcl.gp.kernels import Kernel
from gpcl.gp.posterior import Observations, Posterior


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def on_a_sphere(count, size, seed=0):
    points = np.random.default_rng(seed).normal(size=(count, size))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points, -points


def contacts_at(points, normals):
    count = len(points)
    return Contacts.exact(
        np.zeros(count, int), np.arange(count), np.array(points), np.array(normals), np.ones(count, bool)
    )


def within(result, error, fs, fu):
    return result.error() <= error and result.fs() <= fs and result.fu() <= fu


def gpytorch_posterior(model, points):
    with exact_solves(), torch.no_grad():
        posterior = model.eval()(torch.tensor(points))
    values = slice(None, None, points.shape[1] + 1)
    return posterior.mean[:, 0].numpy(), posterior.covariance_matrix[values, values].numpy()


def assert_same_posterior(process, model, points):
    mean, _, features = process.project(points)
    expected_mean, expected_covariance = gpytorch_posterior(model, points)
    assert mean == pytest.approx(expected_mean, abs=1e-7)
    assert process.kernel(points[:, None], points) - features @ features.T == pytest.approx(
        expected_covariance, abs=1e-7
    )


@pytest.mark.parametrize("count", [20, 210], ids=["small", "beyond 800 rows"])
def test_the_papers_model_predicts_in_numpy_as_in_gpytorch(count):
    model, states = PaperModel(*on_a_sphere(count, 3)), 1.5 * on_a_sphere(30, 3, 1)[0]
    losses = PaperFitter(epochs=3).train(model, states)
    assert sum(curve[-1] for curve in losses.values()) < sum(curve[0] for curve in losses.values())
    hinge = model.losses(torch.tensor(states), 2.0)[1].item()
    mean, covariance = gpytorch_posterior(model, states)
    assert hinge == pytest.approx(np.maximum(mean + 2 * np.sqrt(np.diag(covariance)), 0).mean()) != 0
    assert_same_posterior(model.to_process(), model, states)


@pytest.mark.parametrize("family", ["matern32", "matern52"])
def test_our_model_predicts_in_numpy_as_in_gpytorch(family, rng):
    points, normals = on_a_sphere(25, 3)
    points = (points - points.mean(axis=0)) * [1, 2, 0.7]
    model = SurfaceModel(family, contacts_at(points, normals), 1.0)
    losses = train(model, 5)
    assert losses[-1] < losses[0]
    noise = np.tile(np.eye(3) * model.likelihood.log_normal_noise.exp().item() ** 2, (25, 1, 1))
    observations = Observations(points, np.zeros(25), np.full(25, VALUE_NOISE**2), normals, noise)
    process = Posterior(model.kernel.to_numpy(1.0), -PRIOR_MARGIN * model.kernel.variance.item() ** 0.5, observations)
    assert_same_posterior(process, model, rng.normal(size=(15, 3)))


@pytest.mark.parametrize("family", ["matern32", "matern52"])
def test_the_loss_and_its_gradient_are_gpytorchs(family):
    model = SurfaceModel(family, contacts_at(*on_a_sphere(12, 3)), 1.0)
    parameters = [model.kernel.log_slope, model.likelihood.log_normal_noise, model.kernel.raw_stretch]
    with torch.no_grad():
        # Here the priors and their gradients are zero.
        model.kernel.log_length.zero_()
    with exact_solves():
        objective = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
        expected = -objective(model(*model.train_inputs), model.train_targets)
    torch.testing.assert_close(loss := model.loss(), expected)
    torch.testing.assert_close(torch.autograd.grad(loss, parameters), torch.autograd.grad(expected, parameters))


@pytest.mark.parametrize("family", ["matern32", "matern52"])
def test_the_kernel_is_gpytorchs_matern_and_its_derivatives(family):
    ours, nu = SurfaceKernel(family, 2), {"matern32": 1.5, "matern52": 2.5}[family]
    stock = gpytorch.kernels.MaternKernel(nu).double()
    stock.lengthscale = np.sqrt(2 * nu) * ours.log_length.exp().item()
    first, second, step = torch.tensor([[0.1, 0.4]]).double(), torch.tensor([[0.5, -0.2]]).double(), 1e-4
    # Each row of the stencil takes the value, or one central difference, from five points.
    nudges = step * torch.tensor([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]).double()
    stencil = torch.tensor([[2 * step, 0, 0, 0, 0], [0, 1, -1, 0, 0], [0, 0, 0, 1, -1]], dtype=torch.float64) / (
        2 * step
    )
    expected = ours.variance * stencil @ stock(first + nudges, second + nudges).to_dense() @ stencil.T
    assert ours.forward(first, second).detach().numpy() == pytest.approx(expected.detach().numpy(), abs=1e-5)


def unit_prior():
    far = Observations.of_values(np.array([[99.0]]), np.zeros(1), np.ones(1))
    return Posterior(Kernel("matern52", 1.0, np.eye(1)), 0.0, far)


@pytest.mark.parametrize("bound", [-3.0, 0.0, 2.0])
def test_an_inequality_gives_the_nearest_gaussian_that_is_sure_of_it(bound):
    def divergence(both):
        return (both[1] ** 2 + both[0] ** 2) / 2 - np.log(both[1])

    sure = {"type": "ineq", "fun": lambda both: bound - both[0] - 3.8 * both[1]}
    nearest = minimize(divergence, [bound - 1, 0.1], bounds=[(None, None), (1e-3, None)], constraints=sure, tol=1e-12)
    mean, variance = condition_below(unit_prior(), np.zeros((1, 1)), np.array([bound])).marginals(np.zeros((1, 1)))
    assert [mean[0], variance[0] ** 0.5] == pytest.approx(nearest.x, abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_every_inequality_holds_afterwards(seed):
    rng = np.random.default_rng(seed)
    points, bound = rng.uniform(0, 20, (200, 1)), rng.uniform(-0.1, 0.1, 200)
    mean, variance = condition_below(unit_prior(), points, bound).marginals(points)
    assert (mean + 3.39 * np.sqrt(variance) <= bound).all()


def test_a_flat_face_is_filled_in_unless_a_demonstration_goes_through_it():
    ends, beside = contacts_at([[0.0, 0], [3, 0]], [[0.0, -1], [0, -1]]), np.array([[-1, 0.5], [4, 0.5]])
    filled = with_flat_faces(ends, [beside], 1.0)
    assert np.diff(np.sort(filled.points[:, 0])).max() < 0.3
    assert not filled.points[:, 1].any()
    assert len(with_flat_faces(ends, [beside, np.array([[1.5, 1], [1.5, -1]])], 1.0)) == 2


def test_the_car_is_learned_and_its_demonstrations_are_sure(learned):
    task, evidence, constraint = learned("car")
    assert within(score(constraint, task), 0.2, 0.01, 15)
    mean, std = constraint.predict(evidence.visited[task.world.clearance(evidence.visited)[0] > 0.1])
    assert (mean + 2.33 * std < 0).all()


@pytest.mark.parametrize(("size", "seed"), [(2, 0), (2, 1), (3, 3)])
def test_an_unvisited_obstacle_is_not_called_safe(size, seed):
    class Free(Point):
        states = axes = ("x", "y", "z")[:size]
        controls = ("dx", "dy", "dz")[:size]

    rng = np.random.default_rng(seed)
    centres = np.array([[-2.3, -2, 0], [2.3, -2, 0], [0, 2.3, 0]])[:, :size] + rng.uniform(-0.3, 0.3, (3, size))
    radii = rng.uniform(0.8, 1.2, (3, size))
    task = Task("balls", Free(), Ellipsoids(centres, radii), 4.5 * np.outer([-1, 1], np.ones(size)), 6 * size, 40)
    evidence = ConstraintLearner(task.robot).examine(Demonstrator(task).demonstrate(rng))
    hidden = centres[2] + radii[2] * on_a_sphere(2000, size)[0] * rng.random((2000, 1)) ** (1 / size)
    near = [
        demo for demo, path in enumerate(evidence.paths) if np.linalg.norm(path[:, None] - hidden, axis=2).min() < 0.6
    ]
    mean, std = GaussianFitter().fit(evidence.without(near), rng).constraint.predict(hidden)
    assert np.mean(mean + 2.33 * std <= 0) < 0.02


def test_a_smaller_expected_obstacle_makes_the_model_less_sure(learned, rng):
    task, evidence, constraint = learned("car")
    points = rng.uniform(*task.window, (4000, 2))
    wary = GaussianFitter(obstacle_radius=0.3).fit(evidence, rng).constraint
    assert wary.predict(points)[0] == pytest.approx(constraint.predict(points)[0])
    assert score(wary, task).fu() > 2 * score(constraint, task).fu()


@pytest.mark.parametrize(("scale", "shift"), [(1000.0, 0.0), (1e-3, 0.0), (1.0, 1e6)])
def test_units_and_origin_do_not_matter(learned, scale, shift, rng):
    task, evidence, constraint = learned("car")
    moved = [Trajectory(scale * path + shift, scale * np.diff(path, axis=0)) for path in evidence.paths]
    contacts = replace(evidence.contacts, points=scale * evidence.contacts.points + shift)
    other, points = (
        GaussianFitter().fit(Evidence(Point(), moved, contacts), rng).constraint,
        rng.uniform(*task.window, (500, 2)),
    )
    expected = np.array(constraint.predict(points))
    assert np.array(other.predict(scale * points + shift)) / scale == pytest.approx(expected, rel=0.02, abs=1e-3)


def test_contacts_without_a_normal_still_fix_the_boundary(learned, rng):
    _, evidence, _ = learned("car")
    contacts = replace(evidence.contacts, robust=np.arange(len(evidence.contacts)) % 8 == 0)
    mean, std = GaussianFitter().fit(replace(evidence, contacts=contacts), rng).constraint.predict(contacts.points)
    assert np.abs(mean).max() < 0.02
    assert np.mean(mean + 2.33 * std < 0) < 0.02


def test_a_single_contact_gives_a_wary_model(rng):
    bend = Point().rollout(np.zeros(2), np.array([[0.4, 0.3]] * 5 + [[0.4, -0.3]] * 5))
    constraint = ConstraintLearner(Point()).learn([bend], rng).constraint
    assert constraint.safety_probability([[2.0, 1.3]]) < 0.5 < constraint.safety_probability([[2.0, -3.0]]) < 0.7
    assert constraint.safety_probability([[0.0, 0.0]]) > 0.99


def test_the_self_check_tells_an_honest_model_from_a_wrong_one(learned, rng):
    _, evidence, _ = learned("car")
    honest = cross_validate(GaussianFitter(), evidence, np.random.default_rng(0))
    assert honest.contacts_called_safe < 5
    assert honest.states_called_unsafe < 1
    flipped = replace(evidence, contacts=replace(evidence.contacts, normals=-evidence.contacts.normals))
    assert cross_validate(PaperFitter(epochs=20), flipped, np.random.default_rng(0), folds=2).states_called_unsafe > 5
    assert cross_validate(GaussianFitter(), evidence.without(range(1, 9)), rng) is None


@pytest.mark.parametrize(
    "settings", [{"kernel": "rbf"}, {"obstacle_radius": 0}, {"max_contacts": 2.5}, {"iterations": 0}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        GaussianFitter(**settings)


@pytest.mark.parametrize(
    ("file", "robot", "targets"),
    [
        ("cup/demos.csv", Wiper, (0.026, 0.005, 8)),
        ("car/demos.csv", Car, (0.2, 0.01, 10)),
        ("car/partial.csv", Car, (100, 0.1, 45)),
        ("quad_box/demos.csv", Quadrotor, (1.8, 0.02, 60)),
        ("quad/demos.csv", Quadrotor, (1.0, 0.02, 25)),
        ("arm/demos.csv", Arm, (1.8, 0.01, 30)),
        ("errands/demos.csv", Point, (100, 0.05, 35)),
        ("clutter/demos.csv", Point, (100, 0.02, 30)),
    ],
)
def test_reference_targets(shared, file, robot, targets, rng):
    path = shared / "reference" / file
    constraint = ConstraintLearner(robot()).learn(read_trajectories(path, robot()), rng).constraint
    probe = np.loadtxt(path.with_name("probe.csv"), delimiter=",", skiprows=1)
    assert within(score_points(constraint, probe[:, :-1], probe[:, -1]), *targets)
    assert constraint.verdict.level == "good"
    if path.name == "demos.csv" and path.with_name("queries.csv").exists():
        queries, size = np.loadtxt(path.with_name("queries.csv"), delimiter=",", skiprows=1), len(robot.axes)
        mean, std = constraint.predict(np.vstack([queries[:, :size], queries[:, -size:]]))
        assert (mean + 2.33 * std < 0).all()
