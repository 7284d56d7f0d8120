"""A wrapper that replaces unsafe actions."""

from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from gpcl.arguments import finite_array
from gpcl.constraint import Constraint
from gpcl.envs.wrappers.single import Step
from gpcl.envs.wrappers.step_costs import require_body
from gpcl.errors import InputError

if TYPE_CHECKING:
    from gpcl.envs.robots import Robot


class SafetyFilter(gymnasium.Wrapper, RecordConstructorArgs):
    """Take the action nearest to the agent's after which the robot can still brake to rest safely:

        minimise |action - agent's|  subject to  Pr(g > 0) <= delta all along that step and the braking after it

    A robot that starts, or is pushed, where no action is safe may only move so that its risk grows no higher than
    braking would make it.

    The nearest action is found by sampling, and more coarsely for a robot with over three controls under a GP on three
    axes. Whether it is safe is always decided by the constraint itself. The filter keeps what it has computed of the
    constraint, so the first few thousand steps are slower.

    Only the learned constraint is kept, and not the robot's `inequalities` or `comfort`. So an arm may pass its joint
    limits or hit itself while `within_delta` is true. A gpcl environment shows that in `info["excess"]`.

    The environment is a gpcl one, or any whose `state` attribute is the robot's state and whose actions are controls
    over `robot.max_control`. For a vector environment, wrap each of its parts.

    Info
        `action`: the action taken.
        `filtered`: whether the agent's action was replaced.
        `within_delta`: whether the action taken is safe. If not, the filter promises nothing.

    Arguments
        `constraint`: a learned constraint on the robot's `axes`.
        `robot`: the model. Its `steer` does the braking. All of any `collision_body` is kept safe.
        `delta`: the greatest Pr(g > 0) allowed at a point, between 0 and 1.
        `horizon`: the steps within which the robot must come to rest. Too few make the filter hold it back.
    """

    def __init__(
        self, env: gymnasium.Env, constraint: Constraint, robot: "Robot", delta: float = 1e-3, horizon: int = 30
    ) -> None:
        # The other wrappers work without CasADi.
        from gpcl.envs.wrappers.body_braking import BodyBraking
        from gpcl.envs.wrappers.braking import Braking

        RecordConstructorArgs.__init__(
            self, constraint=constraint, robot=robot, delta=delta, horizon=horizon, _disable_deepcopy=True
        )
        if isinstance(env, gymnasium.vector.VectorEnv):
            raise InputError("SafetyFilter wraps a single environment: pass it among the wrappers of make_vec")
        super().__init__(env)
        require_body(getattr(env.unwrapped, "body_axes", None), constraint, robot)
        kind = Braking if robot.collision_body is None else BodyBraking
        self._robot, self._braking = robot, kind(constraint, robot, delta, horizon)
        space = env.action_space
        shaped = isinstance(space, gymnasium.spaces.Box) and space.shape == (len(robot.controls),)
        if not shaped or not np.array_equal(np.unique([space.low, space.high]), [-1, 1]):  # type: ignore[attr-defined]
            raise InputError(f"the {robot.name} needs actions in Box(-1, 1, ({len(robot.controls)},)), not {space}")

    def step(self, action: Any) -> Step:
        try:
            state = self.env.get_wrapper_attr("state")
        except AttributeError:
            raise InputError("the environment has no attribute 'state': call reset first, or give it one") from None
        state = finite_array("the environment's state", state, (len(self._robot.states),))
        wanted = finite_array("action", action, (len(self._robot.controls),))
        wanted = wanted / max(1.0, np.hypot.reduce(wanted, initial=0.0))
        taken, safe = self._braking.nearest_safe(state, wanted)
        observation, reward, terminated, truncated, info = self.env.step(taken)
        outcome = {"action": taken, "filtered": not np.array_equal(taken, wanted), "within_delta": safe}
        return observation, reward, terminated, truncated, info | outcome
