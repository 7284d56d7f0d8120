"""NumPy, torch and CasADi, each held to `predict` and to its finite differences."""

import copy
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
import torch
from scipy.stats import kstest, norm

from gpcl.constraint import Coverage
from gpcl.errors import InputError
from gpcl.exports.casadi import constraint_function
from gpcl.exports.torch import ConstraintModule
from gpcl.gp.kernels import Kernel
from gpcl.gp.posterior import Observations, Posterior
from gpcl.models.gaussian import GaussianConstraint


def sloped(family, noise=1e-4):
    """A GP in 3D with a skewed metric, and gradients with correlated noise at some of its points."""
    rng = np.random.default_rng(0)
    points, roots = rng.uniform(-1, 1, (8, 3)), rng.normal(size=(5, 3, 3))
    known = Observations(
        points, np.sin(points[:, 0]), np.full(8, noise), np.cos(points[:5]), noise * roots @ roots.transpose(0, 2, 1)
    )
    kernel = Kernel(family, 2.0, 0.7 * np.eye(3) + rng.uniform(-0.3, 0.3, (3, 3)))
    return GaussianConstraint(Coverage(("x", "y", "z"), points, 0.1), Posterior(kernel, -0.5, known))


@pytest.fixture(params=["gp", "paper", "nn", "boxes", "car", "body", "shapes", "rbf", "matern32", "matern52"])
def constraint(request, stored):
    if request.param == "car":
        return request.getfixturevalue("car")
    if request.param in ("body", "shapes"):
        return stored(request.param, version=2)
    return (stored if request.param in ("gp", "paper", "nn", "boxes") else sloped)(request.param)


def probes(constraint):
    """Points among the data, far from them, and exactly at contacts."""
    inside = np.random.default_rng(0).uniform(*constraint.region, (40, len(constraint.axes)))
    points = [inside, 1e3 * inside[:3]]
    if constraint.kind == "gaussian":
        points += [constraint.surface.observations.points[:6], constraint.coverage.visited[:6] + 0.01]
    if constraint.kind == "boxes":
        points.append(np.c_[constraint.lower[:, 0], (constraint.lower + constraint.upper)[:, 1] / 2])
    return np.vstack(points)


def in_numpy(constraint, points):
    return np.hstack([constraint.predict(point[None]) for point in points]), constraint.gradients(points)


def in_torch(constraint, points):
    tensor = torch.tensor(points, requires_grad=True)
    outputs = ConstraintModule(constraint)(tensor)
    gradients = [torch.autograd.grad(output.sum(), tensor, retain_graph=True)[0].numpy() for output in outputs]
    return [output.detach().numpy() for output in outputs], gradients


def in_casadi(constraint, points):
    function, point = constraint_function(constraint), ca.MX.sym("point", len(constraint.axes))
    gradients = ca.Function("gradients", [point], [ca.gradient(output, point) for output in function(point)])
    return [row.full()[0] for row in function(points.T)], [columns.full().T for columns in gradients(points.T)]


@pytest.mark.parametrize("form", [in_numpy, in_torch, in_casadi])
def test_every_form_agrees_with_predict_and_its_finite_differences(constraint, form):
    points, step = probes(constraint), 3e-6
    values, gradients = form(constraint, points)
    np.testing.assert_allclose(values, constraint.predict(points), rtol=0, atol=1e-8)
    shifts = step * np.eye(points.shape[1])
    differences = [
        np.subtract(constraint.predict(points + shift), constraint.predict(points - shift)) for shift in shifts
    ]
    np.testing.assert_allclose(gradients, np.stack(differences, axis=2) / (2 * step), rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(gradients, constraint.gradients(points), rtol=0, atol=1e-7)


@pytest.mark.parametrize("form", [in_numpy, in_torch, in_casadi])
def test_a_gaussian_constraint_returns_to_its_prior_however_far_away(stored, form):
    constraint = stored("paper")
    (mean, std), gradients = form(constraint, np.array([[1e200, -1e200], [0.0, 1e9]]))
    assert mean == pytest.approx(constraint.surface.prior_mean)
    assert std**2 == pytest.approx(constraint.surface.kernel.variance)
    assert not np.any(gradients)


@pytest.mark.parametrize("form", [in_torch, in_casadi])
def test_an_export_never_calls_a_broken_point_safe(constraint, form):
    points = np.zeros((3, len(constraint.axes)))
    points[:, 0] = np.nan, np.inf, -np.inf
    assert np.isnan(form(constraint, points)[0]).all()


def test_the_module_keeps_its_input_shape_and_type(car):
    module = copy.deepcopy(ConstraintModule(car)).float()
    points = torch.tensor(probes(car)[-12:], dtype=torch.float32)
    mean, std = module(points.reshape(3, 4, 2))
    assert (mean.shape, std.dtype) == ((3, 4), torch.float32)
    np.testing.assert_allclose(std.ravel(), car.predict(points.numpy())[1], rtol=1e-6)
    assert module(points[0])[0].shape == ()
    assert module(points[:0])[0].shape == (0,)
    for wrong in (points.numpy(), points.long(), points.T):
        with pytest.raises(InputError, match="points"):
            module(wrong)


def test_second_derivatives_hold_at_a_contact(stored):
    constraint = stored("paper")
    contact, point = constraint.surface.observations.points[0], ca.SX.sym("point", 2)
    hessian = ca.Function("hessian", [point], [ca.hessian(constraint_function(constraint)(point)[0], point)[0]])
    ahead, behind = (constraint.gradients(contact + step * np.eye(2))[0] for step in (1e-5, -1e-5))
    np.testing.assert_allclose(hessian(contact).full(), (ahead - behind) / 2e-5, atol=1e-4)


def test_pointwise_safety_is_the_normal_distribution_function(stored, box):
    constraint = stored("gp")
    points = probes(constraint)
    assert constraint.pointwise_safety(points) == pytest.approx(norm.cdf(0, *constraint.predict(points)))
    assert box("xy", [0, 0], [1, 1]).pointwise_safety([[0.5, 0.5], [1, 0.5], [2, 2]]).tolist() == [0, 1, 1]


def test_a_sample_is_one_fixed_function(constraint):
    points, sample = probes(constraint), constraint.sample(3)
    values = sample(points)
    assert np.hstack([sample(point[None]) for point in points[::-1]])[::-1] == pytest.approx(values, abs=1e-7)
    assert np.array_equal(constraint.sample(np.random.default_rng(3))(points), values)
    assert np.allclose(constraint.sample(4)(points), values) == (not isinstance(constraint, GaussianConstraint))
    with pytest.raises(InputError, match="rng"):
        constraint.sample(None)


@pytest.mark.parametrize("constraint", ["car", "shapes", "rbf", "matern32"], indirect=True)
def test_samples_have_the_joint_distribution(constraint):
    rng, count = np.random.default_rng(0), 600
    inside, contacts = probes(constraint)[:5], constraint.surface.observations.points[:2]
    points = np.vstack([inside, inside[:3] + 0.2, contacts, contacts + 0.05, 50 * inside[:1]])
    mean, covariance = constraint.joint(points)
    std = np.sqrt(np.diag(covariance))
    scores = (np.array([constraint.sample(rng)(points) for _ in range(count)]) - mean) / std
    correlation = covariance / np.outer(std, std)
    assert np.abs(scores.mean(axis=0)).max() < 4 / count**0.5
    assert (np.abs(scores.T @ scores / count - correlation) < 4 * np.sqrt((1 + correlation**2) / count)).all()
    # The right variance is not enough: it could come from a few wild samples among many that are too sure.
    assert min(kstest(column, "norm").pvalue for column in scores.T) > 1e-4


def test_a_missing_library_says_what_to_install():
    code = """
import importlib, sys
from gpcl.errors import MissingDependencyError
for name in ("torch", "casadi", "ompl"):
    sys.modules[name] = None
    try:
        importlib.import_module(f"gpcl.exports.{name}")
    except MissingDependencyError as error:
        print(error)
import gpcl.envs.wrappers
"""
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert all(f"pip install '{name}" in output for name in ("torch", "casadi", "ompl"))
