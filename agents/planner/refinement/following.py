"""A motion that keeps to a route, where a feedback law would swing wide of it."""

import casadi as ca
import numpy as np

from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.arguments import Array
from gpcl.envs.ipopt import Ipopt
from gpcl.envs.robots import Robot
from gpcl.envs.robots.known import over_step
from gpcl.envs.robots.resting import resting_along
from gpcl.envs.symbolic import Expression, trace

# In resolutions: the longest step along the route, and the miss that costs as much as a control at its limit.
_STEP, _MISS = 5, 0.02
# Steps at the start, in which a vehicle can turn.
_WAIT = 8
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 150, "tol": 1e-3, "constr_viol_tol": 1e-8},
}


def follow(robot: Robot, start: Array, route: Array, resolution: float, deadline: float = np.inf) -> Array:
    """The controls that pass nearest to a route of (k, d) positions, slowly, from the state `start`.

    They are IPOPT's last iterate, whether or not it converged by the `deadline`: the certificate judges them.
    """
    places = checkpoints(route, _STEP * resolution)
    if len(places) < 2:
        return np.empty((0, len(robot.controls)))
    places, headings = (np.pad(each, ((_WAIT, 0), (0, 0)), "edge") for each in (places, np.gradient(places, axis=0)))
    size, inputs, steps = len(robot.states), len(robot.controls), len(places) - 1

    def stage(state: Expression, unknowns: Expression, place: Expression) -> tuple[Expression, ...]:
        following, control = unknowns[:size], unknowns[size:]
        miss = (robot.position(following) - place) / (_MISS * resolution)
        equalities, limits = (over_step(robot, f, state, control, following) for f in (robot.equalities, robot.limits))
        zeros = ca.vertcat(robot.dynamics(state, control) - following, equalities)
        negatives = ca.vertcat(limits, robot.comfort(following))
        return ca.sumsqr(miss) + ca.sumsqr(control / robot.max_control), zeros, negatives

    unknowns = ca.MX.sym("unknowns", size + inputs, steps)
    stages = trace("stage", stage, size, size + inputs, places.shape[1]).map(steps)
    costs, zeros, negatives = stages(ca.horzcat(start, unknowns[:size, :-1]), unknowns, places[1:].T)
    problem = {"x": ca.vec(unknowns), "f": ca.sum2(costs), "g": ca.veccat(zeros, negatives)}

    states = resting_along(robot, start, places, headings)
    counts = zeros.numel(), negatives.numel()
    result = Ipopt("follow", problem, _OPTIONS)(
        deadline,
        x0=np.pad(states[1:], ((0, 0), (0, inputs))).ravel(),
        lbg=np.repeat([0.0, -np.inf], counts),
        ubg=np.repeat([0.0, -1e-3], counts),
    )
    return result["x"].full().reshape(steps, -1)[:, size:]
