"""Cheap guesses at demonstrations: shortened polylines that follow the boundary and leave it along its tangents."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from gpcl.agents.demonstrator.polylines import move_to_clearance, resample, tangent
from gpcl.agents.vectors import unit
from gpcl.arguments import Array, Mask
from gpcl.envs.robots import Point, Robot, UrdfRobot
from gpcl.envs.robots.costs import Cost
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.tasks import Task

# In shares of the task's size: a polyline's step and its gap to the boundary, and how far it may leave the window.
_STRIDE, _GAP, _MARGIN = 0.012, 0.012, 0.1
_MOST_VERTICES, _SHORTENING_ITERATIONS, _MOMENTUM = 120, 70, 0.9


@dataclass(frozen=True, eq=False)
class Proposal:
    """A polyline of positions, and in constraint space, where an optimum from it is expected to pass and to press."""

    route: Array
    visited: Array
    contacts: Array


def longest_step(robot: Robot) -> float:
    """How far one step may go with a tenth of the limit to spare. Only a point's or an arm's limit bounds that."""
    return (
        0.9 * robot.max_control if isinstance(robot, Point | UrdfRobot) and robot.goal_axes == robot.states else np.inf
    )


def propose(task: Task, targets: Array, rng: np.random.Generator) -> list[Proposal]:
    """A proposal through each of these boundary points, in a random direction, where there is room for one."""
    gap = _GAP * task.size
    starts = move_to_clearance(task.world, targets, gap, gap)
    distances, normals = task.world.clearance(starts)
    starts, normals = starts[distances > gap / 2], normals[distances > gap / 2]
    if not len(starts):
        return []
    headings = tangent(rng.normal(size=starts.shape), normals)
    longest = min(2 * task.size, (task.steps - 1) * min(task.size / 16, longest_step(task.robot)))
    strides = max(int(longest / 2 / (_STRIDE * task.size)), 1)
    attracted = _attracted(task, starts)
    # Tangents never reach the space that faces a flat side, so some polylines come in steeply from there.
    steepness = np.where(attracted, 0.0, np.maximum(rng.uniform(-2.5, 2.5, len(starts)), 0.0))
    ahead = _trace_half(task, starts, headings, attracted, steepness >= 0, strides, rng)
    behind = _trace_half(
        task, starts, -unit(headings + steepness[:, None] * normals), attracted, steepness == 0, strides, rng
    )
    vertices = min(task.steps, _MOST_VERTICES)
    routes = np.array(
        [resample(np.vstack([back[:0:-1], front]), vertices) for front, back in zip(ahead, behind, strict=True)]
    )
    touching = np.pad(np.ones((len(routes), vertices - 2), bool), ((0, 0), (1, 1)))
    # A polyline balanced on a saddle point needs a perturbation to leave it.
    perturbations = np.cross(normals, headings) if task.world.dimension == 3 else np.zeros_like(normals)
    routes += 3 * gap * np.sin(np.linspace(0, np.pi, vertices))[:, None] * perturbations[:, None]
    routes[~attracted], touching[~attracted] = _shorten(task, routes[~attracted])
    long = np.array([min(len(front), len(back)) > 1 for front, back in zip(ahead, behind, strict=True)])
    return [
        Proposal(routes[row], routes[row], routes[row, touching[row]])
        for row in np.flatnonzero(long & touching.any(axis=1))
    ]


def _trace_half(
    task: Task, points: Array, headings: Array, attracted: Mask, slides: Mask, strides: int, rng: np.random.Generator
) -> list[Array]:
    """Half of each polyline: it slides along the boundary until it has turned by a random angle, then goes straight."""
    world, count, stride, gap = task.world, len(points), _STRIDE * task.size, _GAP * task.size
    lower, upper = task.window + _MARGIN * task.size * np.array([[-1], [1]])
    # Past half a turn in all, a shortest path loses contact with a round obstacle, except in 2D.
    turn_left = slides * rng.uniform(0.3, 1.0, count) * (2.1 if world.dimension == 2 else 1.45)
    budgets = np.minimum(rng.uniform(0.2, 1.4, count), 1) * strides
    route, valid, lengths = [points], np.ones(count, bool), np.ones(count, int)
    for index in range(1, strides + 1):
        points = points + stride * headings
        distances, normals = world.clearance(points)
        # The last quarter is kept for getting clear of the boundary.
        sliding = attracted | ((turn_left > 0) & (index < 0.75 * budgets))
        shift = np.clip(distances - gap, -stride, np.where(sliding, stride, 0.0))
        points = points + shift[:, None] * normals
        turned = np.where(shift[:, None] != 0, tangent(headings, normals), headings)
        bend = np.arccos(np.clip((turned * headings).sum(axis=1), -1, 1))
        headings, turn_left = turned, turn_left - np.where(shift > 0, bend, 0.0)
        distances = world.clearance(points)[0]
        valid &= (index <= budgets) & (distances > gap / 2) & ((lower < points) & (points < upper)).all(axis=1)
        lengths[valid & (attracted | (distances > 2 * gap))] = index + 1
        route.append(points)
    return [whole[:length] for whole, length in zip(np.stack(route, axis=1), lengths, strict=True)]


def _shorten(task: Task, routes: Array) -> tuple[Array, Mask]:
    """Polylines, (n, vertices, d), shortened by projected gradient descent, and the vertices that then touch.

    This shows which polylines lose contact, for a small fraction of what IPOPT takes.
    """
    routes, inner, stride = routes.copy(), np.s_[:, 1:-1], _STRIDE * task.size
    velocity, touching = np.zeros_like(routes[inner]), np.zeros(routes.shape[:2], bool)
    for _ in range(_SHORTENING_ITERATIONS):
        move = _MOMENTUM * velocity + 0.5 * np.diff(routes, 2, axis=1)
        # A short move cannot tunnel through a wall.
        move *= stride / np.maximum(np.sqrt(np.einsum("nbd,nbd->nb", move, move)), stride)[..., None]
        distances, normals = task.world.clearance((routes[inner] + move).reshape(-1, task.world.dimension))
        velocity = move + (np.clip(distances, -stride, 0.0)[:, None] * normals).reshape(move.shape)
        routes[inner] += velocity
        touching[inner] = distances.reshape(move.shape[:2]) < 0
    return routes, touching


def _attracted(task: Task, points: Array) -> Mask:
    """Where the cost itself draws a resting robot into the boundary, as the wiper's does, whatever its shape."""
    robot = task.robot

    def resting_cost(state: Expression) -> Expression:
        return Cost(robot).later(state, state, ca.DM.zeros(len(robot.controls)), state)

    cost, normals = Batched(trace("resting_cost", resting_cost, len(robot.states))), task.world.clearance(points)[1]
    # Spares the inverse kinematics.
    if not cost.function.jac_sparsity(0, 0).nnz():
        return np.zeros(len(points), bool)
    here, nearer = (
        cost(np.array(list(map(robot.rest_state, places, normals))))[0].ravel()
        for places in (points, points + _GAP * task.size * normals)
    )
    # Inverse kinematics leaves rounding errors in a cost that is really the same.
    return nearer < here - 1e-9 * np.abs(here)
