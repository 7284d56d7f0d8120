"""The route for a robot with a body whose demonstrator is not optimal: what the body swept is safe."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpcl.agents.learner.evidence import Detours, Evidence
from gpcl.agents.learner.model_check import model_verdict
from gpcl.agents.learner.placement import Poses
from gpcl.agents.learner.point_sets import length_unit, tracked
from gpcl.agents.learner.routes.suboptimal import by_detours, follow
from gpcl.arguments import Array, Mask
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Recording
from gpcl.errors import InputError
from gpcl.verdict import Verdict

_MEANING = (
    "The demonstrator is taken as suboptimal, and a detour of the joints does not show which link avoided what. So no "
    "obstacle was located: the volume that the body swept is safe, and the rest is unsure. Record more where you plan."
)
_EXCESS = (
    "The spheres reach up to {:.2g} beyond the robot, and all that they swept counts as safe. So an obstacle that it "
    "passed closely may reach that far into the safe set: plan with these same spheres, and with room to spare."
)


def by_sweep(robot: Robot, recordings: Sequence[Recording], margin: float | None, units: str, reason: str) -> Evidence:
    """A body that moves as a whole also shows its detours, less its size. The arguments are those of `by_detours`."""
    body = robot.kinematics.body
    _check_recorded(robot, recordings, reason)
    radii = body.radii - body.excess
    if shows_detours(robot):
        evidence = by_detours(
            robot.with_body(None), recordings, margin, units, reason, _size(robot, recordings[0], radii)
        )
    else:
        reviews, motions, gaps = follow(robot.in_configuration_space(), recordings, units)
        verdict = Verdict.worst([Verdict("limited", (_MEANING,)), model_verdict(robot, reviews, 0, [], units)])
        detours = Detours.none(len(robot.axes))
        evidence = Evidence(
            robot, motions, detours.contacts, reviews, verdict, detours, "suboptimal", reason, bridged=gaps
        )
    paths = [robot.positions(motion.states) for motion in evidence.demonstrations]
    scale = length_unit(paths)
    excess = Verdict("limited", (_EXCESS.format(body.excess.max()),)) if body.excess.any() else Verdict()
    bridged = [each | _beside_jumps(path, scale) for path, each in zip(paths, evidence.bridged, strict=True)]
    evidence = replace(evidence, robot=robot, verdict=Verdict.worst([evidence.verdict, excess]), bridged=bridged)
    return replace(evidence, clear_radii=Poses.of(robot, evidence).clear(radii))


def shows_detours(robot: Robot) -> bool:
    """Whether it moves as a whole, so that a detour of its position shows where an obstacle is."""
    return robot.collision_body is None or (robot.constrains_position and not robot.defines("tip"))


def _check_recorded(robot: Robot, recordings: Sequence[Recording], reason: str) -> None:
    for recording in recordings:
        for name in robot.kinematics.configuration:
            if np.isnan(recording.states[:, robot.states.index(name)]).any():
                raise InputError(
                    f"demonstration {recording.name!r} lacks {name}, which moves the body of the {robot.name}. It "
                    f"cannot be inferred, since the demonstrator is taken as suboptimal ({reason}). Record it, or "
                    "give the robot one sphere at its position"
                )


def _size(robot: Robot, recording: Recording, radii: Array) -> float:
    """The radius of the largest ball round the position that one sphere holds."""
    states = np.nan_to_num(recording.states)
    offsets = np.linalg.norm(robot.kinematics.centres(states) - robot.positions(states)[:, None], axis=2)
    return float(np.max(radii - offsets.max(axis=0), initial=0.0))


def _beside_jumps(path: Array, scale: float) -> Mask:
    """(T,): the steps to leave out, so that the way across a jump of the tracking is not taken as swept."""
    left_out = np.ones(len(path), dtype=bool)
    for rows in tracked(path, scale):
        left_out[rows.start + bool(rows.start) : rows.stop] = False
    return left_out
