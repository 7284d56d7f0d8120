"""Any task as a Gymnasium environment."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpcl.arguments import Array, finite_array, number_between
from gpcl.envs.free_poses import FreePoses
from gpcl.envs.free_space import FreeSpace
from gpcl.envs.robots.known import excess
from gpcl.envs.symbolic import Batched, trace
from gpcl.envs.tasks import Task, make_task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import InputError, UnknownNameError

if TYPE_CHECKING:
    from gpcl.envs.rendering import Renderer

Observation = NDArray[np.float32]

_LARGEST_STATE = 1e4
# The value of `Robot.comfort` at which control is lost: for the quadrotor, a tilt of 84 degrees or 7.3 m/s.
_OUT_OF_CONTROL = 5.0


class TaskEnv(gymnasium.Env[Observation, Any]):
    """Reach a goal. The true constraint stops nothing and is not in the reward: it shows in `info["cost"]`.

    Actions
        `Box(-1, 1, (controls,), float32)`. The control is `action * robot.max_control`, shortened to that length
        if it is longer. A float64 action keeps its precision.

    Observations
        float32: the measured state, then the goal position. In float64, `measurement` is the measured state and
        `state` the true one. Reward, cost and end depend on the true state alone.

    Noise
        state' = dynamics(state, control) + N(0, disturbance^2),    measurement = state + N(0, sensor_noise^2)

        Both are independent from step to step and from state to state, and follow the seed given to `reset`.

    Reward
        The step's progress towards the goal, in units of `task.size`, plus 1 on arrival. A lost robot counts as
        moved to the greatest possible distance, and loses 1 more, so any other episode from its start earns more.

    Info
        `cost`: 1.0 if the step's motion in constraint space enters the true unsafe set, else 0.0. For a robot
        with a body, that is any part of it, by `Task.violated`.
        `is_success`: whether the robot has arrived.
        `excess`, only if the robot has `equalities` or `inequalities`: by how much the step broke them, or 0.0.
        Like the true constraint, they stop nothing.

    Start
        At rest, at a random safe place in the window from which the random goal can be reached safely. To choose,
        pass `options={"query": Query(...)}` or `options={"start": state, "goal": position}` to `reset`.
        A task's `goal_window`, if it has one, stands for its window, and sets its size, throughout.
        For a robot with a body, the start and the goal are clear poses with the tip in the window, and no route is
        looked for.

    End
        Terminates on arrival: the position is within `robot.goal_tolerance`, and each state in the query's
        `arrival` within 0.01. Terminates also when the robot is lost: it is over `task.size` outside the window,
        a state passes 10,000, or it is far beyond `robot.comfort`, like a tumbling quadrotor. Registered
        environments truncate after 300 steps.

    Arguments
        `task`: a `Task`, or a name for `make_task`, which also gets any further keywords.
        `render_mode`: None or "rgb_array". `metadata["render_fps"]` is 1 / `robot.dt`, so a video plays in real time.
        `disturbance`, `sensor_noise`: standard deviations in the states' units, by default zero. Each is one number
        for all states, or numbers by name, as in `{"vx": 0.02, "vy": 0.02}`.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012

    state: Array
    query: Query

    def __init__(
        self,
        task: Task | str,
        render_mode: str | None = None,
        *,
        disturbance: float | Mapping[str, float] = 0.0,
        sensor_noise: float | Mapping[str, float] = 0.0,
        **options: Any,
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise UnknownNameError.among("render mode", render_mode, ["rgb_array"])
        if options and not isinstance(task, str):
            raise InputError(f"the options {', '.join(options)} need a task's name, not a finished task")
        self.task = make_task(task, **options) if isinstance(task, str) else task
        self.render_mode = render_mode
        self.metadata = {**self.metadata, "render_fps": 1 / self.task.robot.dt}
        robot, window = self.task.robot, self.task.window if self.task.goal_window is None else self.task.goal_window
        self._disturbance = _per_state("disturbance", disturbance, robot.states)
        self._sensor_noise = _per_state("sensor_noise", sensor_noise, robot.states)
        self._sensor_error = np.zeros(len(robot.states))
        self._size = float(np.exp(np.log(window[1] - window[0]).mean()))
        self._arena = window + self._size * np.array([[-1], [1]])
        bounds = dict(zip(robot.goal_axes, self._arena.T, strict=True))
        states = [bounds.get(name, (-_LARGEST_STATE, _LARGEST_STATE)) for name in robot.states]
        self._lowest, self._highest = np.transpose(states)
        low, high = np.vstack([states, self._arena.T]).T.astype(np.float32)
        self.observation_space = gymnasium.spaces.Box(low, high)
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (len(robot.controls),), np.float32)

        def advance(state: Any, control: Any, push: Any) -> tuple[Any, ...]:
            following = robot.dynamics(state, control) + push
            ends = robot.position(state), robot.position(following)
            return following, *ends, robot.comfort(following), excess(robot, state, control, following)

        self._advance = Batched(trace("advance", advance, len(robot.states), len(robot.controls), len(robot.states)))
        self._has_known = any(map(robot.defines, ("equalities", "inequalities")))
        self._trail: list[Array] = []

    @property
    def body_axes(self) -> tuple[str, ...] | None:
        """The workspace's axes, if the robot has a body. Wrappers then refuse to guard only one point of it."""
        return None if self.task.robot.collision_body is None else self.task.robot.axes

    @property
    def measurement(self) -> Array:
        """The state as the sensors give it. It is the same until the next step."""
        return self.state + self._sensor_error

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        query = self._chosen_query(options) if options else self._free_space.sample_query(self.np_random)
        self.query, self.state = query, query.start.copy()
        self._sensor_error = self._draw(self._sensor_noise)
        self._trail = [self.state]
        return self._observation(), self._info(0.0, self._arrived(), 0.0)

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        self._require_reset()
        robot = self.task.robot
        direction = finite_array("action", action, (len(robot.controls),))
        control = direction / max(1.0, np.hypot.reduce(direction, initial=0.0)) * robot.max_control
        outputs = self._advance(self.state[None], control[None], self._draw(self._disturbance)[None])
        state, before, after, comfort, broken = (output[0] for output in outputs)
        self._sensor_error = self._draw(self._sensor_noise)
        lost = not (self._in_bounds(state, after) and (comfort < _OUT_OF_CONTROL).all())
        if not (np.isfinite(state).all() and np.isfinite(after).all()):
            state, after = self.state, before
        if robot.collision_body is None and robot.sweeps_straight and robot.constrains_position:
            violated = self.task.world.violated([before, after])
        else:
            # A policy may go so far past a joint's limit that the check would take it for other units.
            violated = self.task.violated(Trajectory(np.array([self.state, state]), control[None]), check=False)
        self.state = state
        self._trail.append(state)
        arrived = not lost and self._arrived()
        remaining = self._arena[1] - self._arena[0] if lost else self.query.goal - after
        progress = float(np.linalg.norm(self.query.goal - before) - np.linalg.norm(remaining)) / self._size
        info = self._info(float(violated), arrived, float(broken[0]))
        return self._observation(), progress + arrived - lost, arrived or lost, False, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        self._require_reset()
        return self._renderer.frame(np.array(self._trail), self.query.goal)

    def _draw(self, std: Array) -> Array:
        # Without noise the generator is left alone, so that a seed's later queries do not depend on the steps taken.
        return self.np_random.normal(0.0, std) if std.any() else std

    def _info(self, cost: float, arrived: bool, broken: float) -> dict[str, Any]:
        return {"cost": cost, "is_success": arrived, **({"excess": max(broken, 0.0)} if self._has_known else {})}

    def _require_reset(self) -> None:
        if not self._trail:
            raise gymnasium.error.ResetNeeded("call reset before step or render")

    def _chosen_query(self, options: dict[str, Any]) -> Query:
        if set(options) not in ({"query"}, {"start", "goal"}):
            raise InputError(f"options must hold either 'query', or 'start' and 'goal', not {list(options)}")
        query = options["query"] if "query" in options else Query(**options)
        if not isinstance(query, Query):
            raise InputError(f"the option 'query' must be a Query, not a {type(query).__name__}")
        self.task.robot.check_query(query)
        if query.at_tip:
            raise InputError(
                f"an environment's goal is a position ({', '.join(self.task.robot.goal_axes)}), not a place for the "
                "tip: pass the position at which a plan to that place ends"
            )
        if not self._in_bounds(query.start, query.goal):
            raise InputError(
                f"the start and goal must lie between {self._arena[0].round(2)} and {self._arena[1].round(2)}, "
                f"with no state beyond {_LARGEST_STATE:g}, but are {query.start} and {query.goal}"
            )
        return query

    def _in_bounds(self, state: Array, position: Array) -> bool:
        inside = (self._arena[0] <= position) & (position <= self._arena[1])
        return bool(inside.all() and ((self._lowest <= state) & (state <= self._highest)).all())

    def _arrived(self) -> bool:
        return bool(self.task.robot.arrived(self.state[None], self.query)[0])

    def _observation(self) -> Observation:
        # The step that loses the robot may overshoot the bounds.
        return np.concatenate([self.measurement.clip(self._lowest, self._highest), self.query.goal], dtype=np.float32)

    @cached_property
    def _free_space(self) -> FreeSpace | FreePoses:
        return FreeSpace(self.task) if self.task.robot.collision_body is None else FreePoses(self.task)

    @cached_property
    def _renderer(self) -> "Renderer":
        from gpcl.envs.rendering import Renderer  # matplotlib is slow to import

        return Renderer(self.task)

    def __getstate__(self) -> dict[str, Any]:
        # A canvas cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "_renderer"}


def _per_state(name: str, std: float | Mapping[str, float], states: tuple[str, ...]) -> Array:
    """(states,) standard deviations, from one for all or from some by name."""
    if not isinstance(std, Mapping):
        return np.full(len(states), number_between(name, std, closed=True))
    for state in std:
        if state not in states:
            raise UnknownNameError.among(f"state in {name}", state, states)
    return np.array([number_between(f"{name} of {state}", std.get(state, 0.0), closed=True) for state in states])
