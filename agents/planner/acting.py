"""The planner at work in an environment."""

import gymnasium
import numpy as np

from gpcl.agents.planner.gpccrrt import GPCCRRT
from gpcl.agents.planner.plan import Episode
from gpcl.arguments import Array
from gpcl.envs.trajectory import Query, Trajectory


def execute(planner: GPCCRRT, env: gymnasium.Env, query: Query, max_steps: int = 1000) -> Episode:
    """Act step by step until the episode ends. Plans first, unless the planner has just planned this very query.

    `env` is a gpcl environment, or any whose `state` attribute is the robot's state and whose actions are controls
    over `robot.max_control`. Raises a `PlanningError` if the robot is pushed to where there is no plan.
    """
    if not planner.is_ready_for(query):
        planner.plan(query)
    _, info = env.reset(options={"query": query})
    controls: list[Array] = []
    states, cost, ended = [_state(env)], 0.0, info["is_success"]
    while not ended and len(controls) < max_steps:
        controls.append(planner.act(states[-1]))
        _, _, terminated, truncated, info = env.step(controls[-1] / planner.robot.max_control)
        states.append(_state(env))
        cost, ended = cost + info["cost"], terminated or truncated
    motion = Trajectory(np.array(states), np.reshape(controls, (-1, len(planner.robot.controls))))
    return Episode(motion, bool(info["is_success"]), cost, planner.replans)


def _state(env: gymnasium.Env) -> Array:
    return np.array(env.get_wrapper_attr("state"))
