"""The learned cost for any single environment, and two ways to hand it to an agent."""

from typing import TYPE_CHECKING, Any

import gymnasium
from gymnasium.utils import RecordConstructorArgs

from gpcl.arguments import Array, number_between
from gpcl.constraint import Constraint
from gpcl.envs.wrappers.step_costs import CostMeter, ToPoint, reported_cost, require_body
from gpcl.errors import InputError

if TYPE_CHECKING:
    from gpcl.envs.robots import Robot

Step = tuple[Any, Any, bool, bool, dict[str, Any]]


class LearnedCost(gymnasium.Wrapper, RecordConstructorArgs):
    """Report what the learned constraint says of each step. Nothing else changes.

    Info
        `risk`: the greatest Pr(g > 0) at any point of the step. 0.0 after a reset.
        `cost`: 1.0 if the risk is above `delta`, else 0.0.
        `true_cost`: the environment's own `cost`, if it has one.

    Arguments
        `constraint`: what `gpcl.load` or a learner returns.
        `to_point`: maps one observation to its (d,) point in constraint space, in the constraint's units.
        `delta`: the risk, between 0 and 1, above which a step costs 1.
        `between_steps`: whether to check the straight way from the last point too. Turn it off if points jump, as
        angles that wrap do.
        `robot`: one with a `collision_body`. `to_point` then gives its state, and a step is all that the body sweeps.
        Its collisions with itself cost nothing, since they are no part of the learned constraint.
        `report_risk`: turn it off to leave `risk` out. A point's costs, which stay the same, then come from
        `Constraint.is_safe`, which is faster in long runs.

    Example:
        A pendulum that must not swing faster than 1 rad/s, with a constraint on that one axis:

        >>> from gpcl.constraint import Belief, Coverage
        >>> class SpeedLimit(Constraint):
        ...     def belief(self, points):
        ...         return Belief.certain(points, abs(points[:, 0]) - 1)
        >>> limit = SpeedLimit(Coverage(("speed",), [[0.0]], resolution=0.1))
        >>> env = LearnedCost(gymnasium.make("Pendulum-v1"), limit, to_point=lambda observation: observation[2:])
        >>> _ = env.reset(seed=0)
        >>> [env.step([2.0])[-1]["cost"] for _ in range(3)]
        [0.0, 1.0, 1.0]
    """

    def __init__(
        self,
        env: gymnasium.Env,
        constraint: Constraint,
        to_point: ToPoint,
        delta: float = 0.05,
        between_steps: bool = True,
        robot: "Robot | None" = None,
        report_risk: bool = True,
    ) -> None:
        RecordConstructorArgs.__init__(
            self,
            constraint=constraint,
            to_point=to_point,
            delta=delta,
            between_steps=between_steps,
            robot=robot,
            report_risk=report_risk,
            _disable_deepcopy=True,
        )
        super().__init__(_single(env))
        self._meter = CostMeter(constraint, to_point, delta, between_steps, robot, report_risk)
        require_body(getattr(env.unwrapped, "body_axes", None), constraint, robot)
        self._point: Array | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._point = self._meter.points([observation])
        return observation, _with_cost(info, dict.fromkeys(self._meter.entries, 0.0))

    def step(self, action: Any) -> Step:
        if self._point is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        result = self.env.step(action)
        if len(result) != 5:
            raise InputError(
                f"the environment's step gives {len(result)} values, not five: put SixValueStep outermost, "
                "and wrap a Safety-Gymnasium environment in its SafetyGymnasium2Gymnasium first"
            )
        observation, reward, terminated, truncated, info = result
        before, self._point = self._point, self._meter.points([observation])
        measured = {name: values.item() for name, values in self._meter.measure(before, self._point).items()}
        return observation, reward, terminated, truncated, _with_cost(info, measured)


class CostPenalty(gymnasium.Wrapper, RecordConstructorArgs):
    """reward' = reward - weight * info["cost"], for agents that know only rewards. Wrap `LearnedCost` in it.

    Arguments
        `weight`: what one unsafe step costs, in the reward's units.
    """

    def __init__(self, env: gymnasium.Env, weight: float = 1.0) -> None:
        RecordConstructorArgs.__init__(self, weight=weight)
        super().__init__(_single(env))
        self.weight = number_between("weight", weight, closed=True)

    def step(self, action: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, float(reward) - self.weight * float(reported_cost(info)), terminated, truncated, info


class SixValueStep(gymnasium.Wrapper, RecordConstructorArgs):
    """Step as Safety-Gymnasium does: observation, reward, cost, terminated, truncated, info. Put it outermost."""

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(_single(env))

    def step(self, action: Any) -> tuple[Any, Any, float, bool, bool, dict[str, Any]]:  # type: ignore[override]
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, float(reported_cost(info)), terminated, truncated, info


def _single(env: gymnasium.Env) -> gymnasium.Env:
    if isinstance(env, gymnasium.vector.VectorEnv):
        raise InputError("a vector environment takes the wrapper of the same name in gpcl.envs.wrappers.vector")
    return env


def _with_cost(info: dict[str, Any], measured: dict[str, float]) -> dict[str, Any]:
    # Always floats: a vector environment gives all its costs the type of the first.
    own = {"true_cost": float(info["cost"])} if "cost" in info else {}
    return {**own, **info, **measured}
