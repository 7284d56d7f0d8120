"""Random worlds of turned boxes, cylinders and balls, for a point robot.

A seed fixes everything. Seeds below 100 are for tuning, and the published figures use seeds from 1,000.
"""

from contextlib import suppress

import casadi as ca
import numpy as np
from scipy.stats import special_ortho_group

from gpcl.agents.demonstrator import Demonstrator
from gpcl.arguments import Array
from gpcl.envs.free_space import FreeSpace
from gpcl.envs.robots import Point
from gpcl.envs.symbolic import Expression
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Trajectory
from gpcl.envs.worlds import Solid, Solids
from gpcl.envs.worlds.base import length
from gpcl.errors import DemonstrationError

#: Each family's dimension and kinds of solid. Consecutive seeds take them in turn.
ROOMS = {
    "boxes": (2, ("box",)),
    "boxes and balls": (2, ("box", "ball")),
    "boxes 3D": (3, ("box",)),
    "all three 3D": (3, ("cylinder", "box", "ball")),
}
_HALF_WINDOW, _STEPS, _FREE_SHARE = 5.0, 50, 0.1


class Room(Solids):
    """Boxes, round cylinders and balls. An optimiser holds each step behind one face of each."""

    def choose_sides(self, points: Array) -> Array:
        point = ca.SX.sym("point", self.dimension)
        gaps = [np.array(ca.Function("gaps", [point], [_gaps(each, point)])(points.T)).T for each in self.solids]
        return np.hstack([np.eye(each.shape[1])[each.argmax(axis=1)] for each in gaps])

    def smooth_pieces(self, point: Expression, sides: Expression) -> Expression:
        gaps = [_gaps(each, point) for each in self.solids]
        chosen = ca.vertsplit(sides, np.cumsum([0, *(each.numel() for each in gaps)]).tolist())
        return ca.vertcat(*(-ca.dot(side, each) for side, each in zip(chosen, gaps, strict=True)))


def _gaps(solid: Solid, point: Expression) -> Expression:
    """How far the point lies beyond each face."""
    local = ca.DM(solid.rotation.T) @ (point - solid.centre)
    curved = {"box": 0, "cylinder": 2}.get(solid.kind, len(solid.centre))
    flat = [sign * local[axis] - solid.radii[axis] for axis in range(curved, len(solid.centre)) for sign in (1, -1)]
    return ca.vertcat(*flat, *([length(local[:curved]) - solid.radii[0]] if curved else []))


def random_room(seed: int) -> Task:
    """Three to six solids, which may meet, and 8 to 30 demonstrations."""
    rng, family = np.random.default_rng(seed), list(ROOMS)[seed % len(ROOMS)]
    dimension, kinds = ROOMS[family]
    solids: list[Solid] = []
    for index in range(rng.integers(3, 7)):
        kind, radii = kinds[index % len(kinds)], rng.uniform(0.2, 0.7, dimension) * dimension
        radii[: {"box": 1, "cylinder": 2, "ball": dimension}[kind]] = radii[0]
        places = rng.uniform(-0.7 * _HALF_WINDOW, 0.7 * _HALF_WINDOW, (6, dimension))
        centre = places[Solids(dimension, solids).value(places).clip(-np.linalg.norm(radii)).argmin()]
        rotation = special_ortho_group.rvs(dimension, random_state=rng)
        solids.append(Solid(kind.replace("ball", "ellipsoid"), centre, radii, rotation=rotation))
    window = _HALF_WINDOW * np.outer([-1, 1], np.ones(dimension))
    robot = Point(("x", "y", "z")[:dimension])
    return Task(family, robot, Room(dimension, solids), window, int(rng.integers(8, 31)), _STEPS)


def blocked_errands(task: Task, rng: np.random.Generator) -> list[Trajectory]:
    """Optimal motions between random safe places. In space few ways are blocked, so most others are passed over."""
    space, demonstrator, solved = FreeSpace(task), Demonstrator(task), list[Trajectory]()
    for _ in range(100 * task.demonstrations):
        query = space.sample_query(rng)
        if task.world.violated([query.start, query.goal]) or rng.random() < _FREE_SHARE:
            with suppress(DemonstrationError):
                solved.append(demonstrator.solve(query, steps=task.steps))
        if len(solved) == task.demonstrations:
            return solved
    raise DemonstrationError(f"only {len(solved)} random queries of {task.name} were solved")
