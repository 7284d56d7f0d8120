"""The wrappers of `gpcl.envs.wrappers` for vector environments, under each of Gymnasium's autoreset modes."""

from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import iterate

from gpcl.arguments import Array, Mask, number_between
from gpcl.constraint import Constraint
from gpcl.envs.wrappers.step_costs import CostMeter, ToPoint, reported_cost, require_body
from gpcl.errors import InputError

if TYPE_CHECKING:
    from gpcl.envs.robots import Robot

__all__ = ["CostPenalty", "LearnedCost", "SixValueStep"]

Info = dict[str, Any]


class LearnedCost(VectorWrapper):
    """As for a single environment, with an array for each entry of the info. `to_point` still maps one observation.

    The jump to a new episode's start costs nothing. Under same-step autoreset, an episode's last step is measured up
    to `final_obs`, and its costs are in `final_info` too.
    """

    def __init__(
        self,
        env: VectorEnv,
        constraint: Constraint,
        to_point: ToPoint,
        delta: float = 0.05,
        between_steps: bool = True,
        robot: "Robot | None" = None,
        report_risk: bool = True,
    ) -> None:
        super().__init__(_vector(env))
        self._meter = CostMeter(constraint, to_point, delta, between_steps, robot, report_risk)
        require_body(_body_axes(env), constraint, robot)
        # The attribute comes first: vector environments of one class share their metadata, and overwrite its mode.
        declared = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        self._mode = AutoresetMode(getattr(env.unwrapped, "autoreset_mode", declared))
        self._points: Array | None = None
        self._restarting: Mask = np.zeros(self.num_envs, dtype=bool)

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Any, Info]:
        # Read first: the environment takes the mask out of the options.
        chosen = (options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool))
        observations, info = self.env.reset(seed=seed, options=options)
        self._points = self._meter.points(iterate(self.observation_space, observations))
        self._restarting = self._restarting & ~chosen
        nothing = {name: np.zeros(self.num_envs) for name in self._meter.entries}
        return observations, _with_cost(info, nothing, chosen)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        if self._points is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        ended = np.logical_or(terminated, truncated)
        before, self._points = self._points, self._meter.points(iterate(self.observation_space, observations))
        after, moved = self._points.copy(), ~self._restarting
        replaced = self._mode is AutoresetMode.SAME_STEP and ended.any()
        if replaced:
            after[ended] = self._meter.points(info["final_obs"][ended])
        measured = _only(moved, self._meter.measure(np.where(moved[:, None], before, after), after))
        self._restarting = ended & (self._mode is AutoresetMode.NEXT_STEP)
        info = _with_cost(info, measured, np.ones(self.num_envs, dtype=bool))
        if replaced:
            final = info["final_info"] = _with_cost(info.get("final_info", {}), _only(ended, measured), ended)
            if "true_cost" in final:
                info["true_cost"] = np.where(ended, final["true_cost"], info.get("true_cost", 0.0))
                info["_true_cost"] = final["_true_cost"] | info.get("_true_cost", False)
        return observations, rewards, terminated, truncated, info


class CostPenalty(VectorWrapper):
    """Take `weight * info["cost"]` from each reward."""

    def __init__(self, env: VectorEnv, weight: float = 1.0) -> None:
        super().__init__(_vector(env))
        self.weight = number_between("weight", weight, closed=True)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        return observations, rewards - self.weight * _step_costs(info), terminated, truncated, info


class SixValueStep(VectorWrapper):
    """Step as Safety-Gymnasium does: observations, rewards, costs, terminated, truncated, info. Put it outermost."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(_vector(env))

    def step(self, actions: Any) -> tuple[Any, Any, Array, Any, Any, Info]:  # type: ignore[override]
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        return observations, rewards, _step_costs(info), terminated, truncated, info


def _vector(env: VectorEnv) -> VectorEnv:
    if not isinstance(env, VectorEnv):
        raise InputError("a single environment takes the wrapper of the same name in gpcl.envs.wrappers")
    return env


def _body_axes(env: VectorEnv) -> object:
    # Asking a part in another process for an attribute that it lacks would end that process.
    call = getattr(env.unwrapped, "call", None)
    return call("body_axes")[0] if call and all(call("has_wrapper_attr", "body_axes")) else None


def _only(kept: Mask, measured: dict[str, Array]) -> dict[str, Array]:
    return {name: kept * values for name, values in measured.items()}


def _with_cost(info: Info, measured: dict[str, Array], present: Mask) -> Info:
    own = {}
    if "cost" in info:
        own = {"true_cost": np.array(info["cost"], dtype=np.float64), "_true_cost": info.get("_cost", present).copy()}
    return {**own, **info, **measured, **{f"_{name}": present.copy() for name in measured}}


def _step_costs(info: Info) -> Array:
    final = info.get("final_info", {})
    if "cost" in final:  # under same-step autoreset, the outer entry may belong to the reset
        return np.where(final["_cost"], final["cost"], info.get("cost", 0.0)).astype(np.float64)
    return np.asarray(reported_cost(info), dtype=np.float64)
