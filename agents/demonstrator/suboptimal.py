"""What demonstrators that minimise no cost share: a margin, sway, an uneven pace and a noisy sensor."""

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from gpcl.agents.demonstrator.own_queries import solve_own_queries
from gpcl.agents.demonstrator.polylines import arc_lengths, push_clear, resample
from gpcl.agents.vectors import unit
from gpcl.arguments import Array, finite_array, number_between, whole_number
from gpcl.envs.free_space import FreeSpace
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Recording
from gpcl.errors import DemonstrationError, InputError

# The standard deviations of the logarithms of a motion's margin and of its speed.
_MARGIN_SPREAD, _PACE_SPREAD = 0.3, 0.15
# A motion as long as the task's size has about this many samples, at this many a second.
_SAMPLES, _RATE = 80, 10.0
_VERTICES, _WAVES, _TRIES, _MOST_FAILURES = 128, 12, 5, 200
# The nodes of the grid that routes are found on, in the plane and in more dimensions.
_PLANAR_NODES, _SPATIAL_NODES = 8000, 16_000


class SuboptimalDemonstrator(ABC):
    """Moves a point through a task's constraint space, with no cost, and without the robot's dynamics or limits.

    A subclass overrides `route`. No motion enters the unsafe set, even with its noise. Lengths are in the units of
    the robot's axes, and their defaults are shares of `task.size`.

    Args:
        task: The true constraint, which must be on states of the robot that are its position.
        margin: The median clearance that it aims for, by default 0.03. Each motion has its own, within about 30%.
        sway: The standard deviation of a smooth sideways drift, by default 0.005. It takes at most half the margin.
        wavelength: The sway's typical wavelength, by default 0.4.
        noise: The standard deviation of the sensor's error on each axis.
    """

    def __init__(
        self,
        task: Task,
        margin: float | None = None,
        sway: float | None = None,
        wavelength: float | None = None,
        noise: float = 0.0,
    ) -> None:
        robot = task.robot
        if robot.collision_body is not None:
            raise InputError(
                f"only the optimal demonstrator can move the {robot.name}: the others keep a point clear, "
                "and it has a body"
            )
        if not robot.constrains_position or not set(robot.axes) <= set(robot.states):
            raise InputError(
                f"only the optimal demonstrator can move the {robot.name}: the others record positions alone, "
                f"and its constraint is on ({', '.join(robot.axes)}), which are not states that give its position"
            )
        self.task = task
        self.margin = 0.03 * task.size if margin is None else number_between("margin", margin)
        self.sway = 0.005 * task.size if sway is None else number_between("sway", sway, closed=True)
        self.wavelength = 0.4 * task.size if wavelength is None else number_between("wavelength", wavelength)
        self.noise = number_between("noise", noise, closed=True)

    @abstractmethod
    def route(self, start: Array, goal: Array, margin: float, rng: np.random.Generator) -> Array:
        """The (n, d) polyline that it means to follow, with this motion's margin, or a `DemonstrationError`."""

    def move(self, start: ArrayLike, goal: ArrayLike, rng: np.random.Generator) -> Recording:
        """One motion between two (d,) positions, with times, and NaN for the robot's other states.

        Raises:
            DemonstrationError: If an end is unsafe, or it finds no way.
        """
        world, robot = self.task.world, self.task.robot
        start, goal = finite_array("start", start, (world.dimension,)), finite_array("goal", goal, (world.dimension,))
        if (start == goal).all():
            raise InputError(f"the start and the goal are both {start.round(3).tolist()}")
        for name, point in (("start", start), ("goal", goal)):
            if world.value([point])[0] > 0:
                raise DemonstrationError(f"the {name} {point.round(3).tolist()} is unsafe")
        for _ in range(_TRIES):
            margin = self.margin * np.exp(_MARGIN_SPREAD * np.clip(rng.normal(), -2, 2))
            route = resample(self.route(start, goal, margin, rng), _VERTICES)
            points = self._sample(push_clear(world, self._swayed(route, rng), margin / 2, width=2), rng)
            points += self.noise * rng.normal(size=points.shape)
            if not world.violated(points):
                states = np.full((len(points), len(robot.states)), np.nan)
                states[:, [robot.states.index(axis) for axis in robot.axes]] = points
                return Recording(states, times=np.arange(len(points)) / _RATE)
        raise DemonstrationError(
            f"{_TRIES} motions from {start.round(3).tolist()} to {goal.round(3).tolist()} all entered an obstacle; "
            "try less noise or sway, or another margin"
        )

    def demonstrate(
        self, rng: np.random.Generator, count: int | None = None, progress: bool = False
    ) -> list[Recording]:
        """`count` motions, by default the task's number: of its own queries, then between random distant places."""
        count = self.task.demonstrations if count is None else whole_number("count", count)
        positions = self.task.robot.positions
        moves = solve_own_queries(self.task, lambda query: self.move(positions(query.start[None])[0], query.goal, rng))
        own = list(islice(moves, count))
        rounds = tqdm(range(len(own), count), "demonstrating", unit="demo", leave=False, disable=not progress)
        return own + [self._random_motion(rng) for _ in rounds]

    def _random_motion(self, rng: np.random.Generator) -> Recording:
        space = self._space
        places = space.nodes[space.in_window & (space.clearances > 1.5 * self.margin)]
        cause = f"the window has no two distant places that are clear by 1.5 times the margin, {self.margin:g}"
        for _ in range(_MOST_FAILURES if len(places) else 0):
            start, goal = rng.choice(places, 2)
            if np.linalg.norm(goal - start) > 0.6 * self.task.size:
                try:
                    return self.move(start, goal, rng)
                except DemonstrationError as error:
                    cause = str(error)
        raise DemonstrationError(f"found no demonstration of {self.task.name}: {cause}")

    def _swayed(self, route: Array, rng: np.random.Generator) -> Array:
        along, tangents = arc_lengths(route), unit(np.gradient(route, axis=0))
        drift = np.column_stack([smooth_noise(along[:, None], self.wavelength, rng) for _ in route.T])
        sideways = drift - (drift * tangents).sum(axis=1, keepdims=True) * tangents
        fade = np.tanh(10 * np.minimum(along, along[-1] - along) / along[-1])
        return route + self.sway * fade[:, None] * sideways

    def _sample(self, path: Array, rng: np.random.Generator) -> Array:
        """The path at even times, travelled at an uneven pace that is slower near its ends."""
        along = arc_lengths(path)
        count = max(round(_SAMPLES * along[-1] / self.task.size * np.exp(_PACE_SPREAD * rng.normal())), 8)
        phase = (np.arange(count) + 0.5) / count
        speeds = np.sin(np.pi * phase) ** 0.3 * np.exp(_PACE_SPREAD * smooth_noise(phase[:, None], 0.5, rng))
        reached = along[-1] * np.concatenate([[0], speeds.cumsum()]) / speeds.sum()
        return np.column_stack([np.interp(reached, along, axis) for axis in path.T])

    @cached_property
    def _space(self) -> FreeSpace:
        return FreeSpace(self.task, _PLANAR_NODES if self.task.world.dimension == 2 else _SPATIAL_NODES)


def smooth_noise(points: Array, wavelength: float, rng: np.random.Generator) -> Array:
    """A random smooth function of unit variance, as a sum of plane waves: (n, d) -> (n,)."""
    frequencies = rng.normal(size=(points.shape[1], _WAVES)) * 2 * np.pi / wavelength
    waves = np.cos(points @ frequencies + rng.uniform(0, 2 * np.pi, _WAVES))
    return np.sqrt(2 / _WAVES) * waves.sum(axis=1)
