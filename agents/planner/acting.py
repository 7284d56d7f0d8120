"""The planner at work in an environment."""

import warnings
from dataclasses import replace

import gymnasium
import numpy as np

from gpcl.agents.planner.gpccrrt import GPCCRRT
from gpcl.agents.planner.plan import Episode
from gpcl.agents.planner.regulator import ROUNDING, deviation
from gpcl.arguments import Array
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import GpclWarning, PlanningError


def execute(
    planner: GPCCRRT, env: gymnasium.Env, query: Query, max_steps: int = 1000, seed: int | None = None
) -> Episode:
    """Act step by step until the episode ends. Plans first, unless the planner has just planned this very query.

    Args:
        planner: It sees the environment's `measurement`, or its `state` if it has none.
        env: A gpcl environment, or any whose `state` attribute is the robot's state and whose actions are controls
            over `robot.max_control`.
        query: The start and the goal.
        max_steps: The most steps to take.
        seed: For the environment's `reset`, and so for its disturbance and sensor noise.

    Warns:
        GpclWarning: The robot left the tube of the stated tracking error, or was pushed off its plan.

    Raises:
        PlanningError: delta is spent, or the robot is pushed to where there is no plan.
    """
    plan = planner.current if planner.is_ready_for(query) and planner.current else planner.plan(query)
    robot = planner.robot
    # An environment's goal is a position. For a goal at the tip, it is told where the plan ends.
    told = replace(query, goal=robot.positions(plan.trajectory.states)[-1], at_tip=False) if query.at_tip else query
    _, info = env.reset(seed=seed, options={"query": told})
    # Before its first reset, an environment has no measurement.
    sensor = "measurement" if env.has_wrapper_attr("measurement") else "state"

    def has_arrived() -> bool:
        return bool(robot.arrived(states[-1][None], query)[0] if query.at_tip else info["is_success"])

    controls: list[Array] = []
    states, cost, greatest = [_read(env, "state")], 0.0, 0.0
    ended = has_arrived()
    while not ended and len(controls) < max_steps:
        try:
            controls.append(planner.act(_read(env, sensor)))
        except PlanningError as error:
            # A noisy sensor can put the robot at a goal that it has just missed.
            if error.cause == "arrived":
                break
            raise
        _, _, terminated, truncated, info = env.step(controls[-1] / robot.max_control)
        states.append(_read(env, "state"))
        step = Trajectory(np.array(states[-2:]), controls[-1][None])
        greatest = max(greatest, deviation(robot, step, planner.planned_step()))
        cost += info["cost"]
        ended = has_arrived() or truncated or (terminated and not info["is_success"])
    motion = Trajectory(np.array(states), np.reshape(controls, (-1, len(robot.controls))))
    risk = _claimed_risk(planner, motion, greatest)
    return Episode(motion, has_arrived(), cost, planner.replans, risk, greatest)


def _claimed_risk(planner: GPCCRRT, motion: Trajectory, greatest: float) -> float:
    """The planner's claim. It sees neither the last step nor its sensor's error, so the true motion may overrule it."""
    settings, resolution = planner.settings, planner.constraint.coverage.resolution
    if greatest <= settings.tracking_error + ROUNDING * resolution:
        return planner.risk
    risk = min(max(planner.risk, planner.risk_of(motion)), 1.0)
    if settings.tracking_error or risk > settings.delta:
        warnings.warn(
            f"the robot was up to {greatest:.3g} off its plan, beyond the tracking_error of "
            f"{settings.tracking_error:g}. The episode's risk was up to {risk:.3g}, and delta is {settings.delta:g}",
            GpclWarning,
            stacklevel=3,
        )
    return risk


def _read(env: gymnasium.Env, name: str) -> Array:
    return np.array(env.get_wrapper_attr(name))
