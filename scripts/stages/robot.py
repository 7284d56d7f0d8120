"""The robot of learn.py, ask.py and plan.py: the settings that their input decides, and what its body is."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpcl.constraint import Constraint
from gpcl.envs.robots import Point, Robot, UrdfRobot
from gpcl.envs.trajectory import Recording
from gpcl.errors import InputError
from gpcl.scripts.runtime.config import Settings, given_scales, left_open
from gpcl.scripts.runtime.run import Run


def fit_robot(settings: Settings, robot: Robot, demonstrations: Sequence[Recording]) -> Robot:
    """The robot; if it is a point or from a URDF, with the scales that were not given taken from the demonstrations."""
    from gpcl.agents.learner import point_for  # which plan.py does without

    if (given := given_scales(settings)) is None:
        return robot
    # In joint space, an arm is a point.
    point = point_for(demonstrations, robot.states, **given)
    return _scaled(robot, {name: getattr(point, name) for name in left_open(settings)} | given)


def style_robot(settings: Settings, robot: Robot, constraint: Constraint) -> tuple[Robot, list[str]]:
    """The robot as the constraint was learned with it, but for what was given; and the names of what was taken."""
    if not isinstance(settings["style"], bool):
        raise InputError(f"style must be true or false, not {settings['style']!r}")
    style, taken = constraint.style, list[str]()
    if style is None or style.robot != robot.name:
        return robot, taken
    if (given := given_scales(settings)) is not None:
        taken = left_open(settings)
        scales = {name: style.scales[name] for name in taken} | given
        if "max_control" in taken:
            # The demonstrator's speed, at whatever step.
            scales["max_control"] *= scales["dt"] / style.dt
        robot = _scaled(robot, scales)
    if settings["style"] and style.cost and style.cost != robot.cost_weights:
        if unknown := [name for name in style.cost if name not in robot.cost_weights]:
            raise InputError(f"the constraint's cost has {unknown[0]}, which this {robot.name} lacks: add style=false")
        robot, taken = robot.with_cost(style.cost), [*taken, "cost"]
    return robot, taken


def describe_body(run: Run, robot: Robot) -> None:
    """If the robot has a body, print what it is, and add the entry `body` to the metrics."""
    if (body := robot.collision_body) is None:
        return
    typical, largest = float(np.median(body.excess)), float(body.excess.max())
    figures: dict[str, Any] = {"spheres": len(body), "median_excess": typical, "largest_excess": largest}
    line = f"Body: {len(body)} sphere{'s' * (len(body) > 1)}."
    if largest:
        line += f" They may reach beyond the robot by a median of {typical:.2g}, and at most {largest:.2g}."
    if isinstance(robot, UrdfRobot):
        pairs, approximate = robot.self_collision.pairs, robot.self_collision.approximate
        figures.update(uncovered=robot.uncovered, loose_joints=robot.loose_joints, known_clear=robot.known_clear)
        figures["self_collision"] = {"pairs": [pair.links for pair in pairs], "approximate": approximate}
        if robot.known_clear:
            line += f" Not kept clear, on your word: {', '.join(robot.known_clear)}."
        if robot.loose_joints:
            line += f" Off the chain, and anywhere in their range: {', '.join(robot.loose_joints)}."
        line += f" Pairs of links that are kept apart: {len(pairs)}."
        if approximate:
            names = "; ".join(" and ".join(links) for links in approximate)
            line += f" Only roughly or not at all, since their spheres overlap in ordinary poses: {names}."
    run.metrics["body"] = figures
    print(line, flush=True)


def _scaled(robot: Robot, scales: dict[str, float]) -> Robot:
    return robot.with_scales(**scales) if isinstance(robot, UrdfRobot) else Point(robot.axes, **scales)
