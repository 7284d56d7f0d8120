"""Cheap guesses at demonstrations: strings laid over the boundary, which leave it along their tangents."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from gpcl.agents.demonstrator.geometry import move_to_clearance, unit
from gpcl.checks import Array, Mask
from gpcl.envs.robots import Point, Robot
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.tasks import Task

# In shares of the task's size: a string's step and its gap to the boundary, and how far it may leave the window.
_STRIDE, _GAP, _OVERHANG = 0.012, 0.012, 0.1


@dataclass(frozen=True, eq=False)
class Proposal:
    """A safe polyline, (n, d), and the points of it at which an optimum is expected to press on the boundary."""

    route: Array
    touching: Mask


def longest_step(robot: Robot) -> float:
    """How far one step may go with a tenth of the limit to spare. Only a point's limit bounds that."""
    return 0.9 * robot.max_control if isinstance(robot, Point) else np.inf


def propose(task: Task, aims: Array, rng: np.random.Generator) -> list[Proposal]:
    """A proposal through each of these boundary points, in a random direction, where there is room for one."""
    gap = _GAP * task.size
    starts = move_to_clearance(task.world, aims, gap, gap)
    distances, normals = task.world.clearance(starts)
    starts, normals = starts[distances > gap / 2], normals[distances > gap / 2]
    headings = _tangent(rng.normal(size=starts.shape), normals)
    longest = min(2 * task.size, (task.steps - 1) * min(task.size / 16, longest_step(task.robot)))
    strides = max(int(longest / 2 / (_STRIDE * task.size)), 1)
    ahead, behind = (_trace(task, starts, sign * headings, strides, rng) for sign in (1, -1))
    proposals = [
        Proposal(np.vstack([back.route[:0:-1], front.route]), np.append(back.touching[:0:-1], front.touching))
        for front, back in zip(ahead, behind, strict=True)
    ]
    return [proposal for proposal in proposals if proposal.touching.any()]


def _trace(task: Task, points: Array, headings: Array, strides: int, rng: np.random.Generator) -> list[Proposal]:
    """Half of each proposal: slide until it has turned by a random angle, then go straight."""
    world, count, stride, gap = task.world, len(points), _STRIDE * task.size, _GAP * task.size
    lower, upper = task.window + _OVERHANG * task.size * np.array([[-1], [1]])
    # Past half a turn in all, a string slips off a round obstacle, unless the plane holds it.
    turn_left = rng.uniform(0.4, 1.0, count) * (2.1 if world.dimension == 2 else 1.45)
    # Strings that slide to their very end would end without touching, so keep some length for the tail.
    slide_strides = rng.uniform(0.6, 0.85, count) * strides
    pressed = _pressed(task, points)
    route, touching, alive = [points], [np.zeros(count, bool)], np.ones(count, bool)
    lengths = np.ones(count, int)
    for index in range(1, strides + 1):
        points = points + stride * headings
        distances, normals = world.clearance(points)
        sliding = pressed | ((turn_left > 0) & (index < slide_strides))
        shift = np.clip(distances - gap, -stride, np.where(sliding, stride, 0.0))
        points = points + shift[:, None] * normals
        turned = np.where(shift[:, None] != 0, _tangent(headings, normals), headings)
        bend = np.arccos(np.clip((turned * headings).sum(axis=1), -1, 1))
        headings, turn_left = turned, turn_left - np.where(shift > 0, bend, 0.0)
        distances = world.clearance(points)[0]
        alive &= (distances > gap / 2) & ((lower < points) & (points < upper)).all(axis=1)
        # A taut string only presses where the surface bends away from it.
        route.append(points)
        touching.append(pressed | ((shift > 0) & (bend > 0.01)))
        lengths[alive & (pressed | (distances > 2 * gap))] = index + 1
    routes, touches = np.stack(route, axis=1), np.stack(touching, axis=1)
    return [Proposal(routes[row, :end], touches[row, :end]) for row, end in enumerate(lengths)]


def _tangent(vectors: Array, normals: Array) -> Array:
    return unit(vectors - (vectors * normals).sum(axis=1, keepdims=True) * normals)


def _pressed(task: Task, points: Array) -> Mask:
    """Where the cost itself draws a resting robot into the boundary, as the wiper's does, whatever its shape."""
    robot = task.robot

    def resting_cost(state: Expression) -> Expression:
        return robot.stage_cost(state, ca.DM.zeros(len(robot.controls)), state)

    cost, normals = Batched(trace("resting_cost", resting_cost, len(robot.states))), task.world.clearance(points)[1]
    here, nearer = (
        cost(np.array(list(map(robot.rest_state, places, normals))))[0].ravel()
        for places in (points, points + _GAP * task.size * normals)
    )
    return nearer < here
