"""How much a robot's motions depend on its clock."""

import numpy as np

from gpcl.envs.robots.base import Robot
from gpcl.envs.robots.costs import Cost
from gpcl.envs.symbolic import Batched


def has_inertia(robot: Robot) -> bool:
    """Whether some states, such as a speed or a heading, carry over from step to step beyond the controls' reach."""
    return len(robot.states) > len(robot.controls)


def control_lag(robot: Robot) -> int:
    """The steps that a control takes to show in the position, beyond the first."""
    driven = min(len(robot.position_states), len(robot.controls))
    return has_inertia(robot) * (-(-len(robot.states) // driven) - 1)


def has_clock(robot: Robot) -> bool:
    """False if an optimum keeps its shape when it is run faster or cut into more steps, as a point's does.

    That takes a robot that rests without control, and a cost on the motion alone or on the place alone.
    Smoothness gives it no clock: that weight is for the steps of its recordings, however long they last.
    """
    if has_inertia(robot) or robot.constrains_control:
        return True
    drifts, on_place, on_motion = _dependence(robot)
    return drifts or (on_place and on_motion)


def seeks_shortest_path(robot: Robot) -> bool:
    """Whether its optima are shortest paths at an even pace, which no speed limit can bend."""
    return not has_clock(robot) and not _dependence(robot)[1] and not Cost(robot).looks_back


def _dependence(robot: Robot) -> tuple[bool, bool, bool]:
    """At a few states: whether the robot drifts, and whether its cost varies with the place and with the motion."""
    rng, size, inputs = np.random.default_rng(0), len(robot.states), len(robot.controls)
    states, controls = rng.normal(size=(4, size)), robot.max_control * rng.uniform(-0.5, 0.5, (4, inputs))
    cost = Batched(Cost(robot).first)
    resting = cost(states, states, 0 * controls, states)[0]
    moving = cost(states, states, controls, robot.step(states, controls))[0]
    drifts = not np.allclose(robot.step(states, 0 * controls), states, rtol=1e-9, atol=0)
    return drifts, bool(np.ptp(resting) > 0), bool((moving != resting).any())
