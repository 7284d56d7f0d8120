"""What the 3D scene shows, as layers that can be switched on and off."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gpcl.agents.report.bodies.pictures import centres_and_tip, closest_pose
from gpcl.agents.report.bodies.views import BODY
from gpcl.agents.report.gifs import frame_states
from gpcl.agents.report.scene import Scene
from gpcl.agents.report.style import BLUE, GOLD, GREEN, INK, PINK, RED, SKY
from gpcl.agents.report.viewer.ground import Ground
from gpcl.agents.report.viewer.meshes import spheres
from gpcl.agents.report.viewer.traces import Box, Trace
from gpcl.envs.scoring import SURE
from gpcl.envs.trajectory import Trajectory

#: The slider's stops: the percent of confidence, and its tau. 99% is the same as in the pictures and tables.
CONFIDENCES = {level: SURE if level == 99 else float(ndtri(level / 100)) for level in (50, 80, 90, 95, 99, 99.9)}
_NOT_SAFE, _GROUND = "#7d68c0", "#ddd8c8"
_MOST_PATHS, _MOST_CONTACTS = 50, 2000


@dataclass(frozen=True)
class Layer:
    """An entry of the legend. `shape` is "region", "line" or "point". One that `slides` has `traces` for each stop."""

    name: str
    colour: str
    shape: str
    traces: list[list[Trace]]

    @property
    def slides(self) -> bool:
        return len(self.traces) > 1


def learned_layers(scene: Scene, box: Box) -> Iterator[Layer]:
    """The best guess; and if the model has any uncertainty, what is not safe at each confidence."""
    grid = scene.grid
    if grid.std.any():
        stops = [box.not_safe(grid.bound(tau), _NOT_SAFE) for tau in CONFIDENCES.values()]
        yield Layer(box.not_safe_name, _NOT_SAFE, "region", stops)
    if (grid.mean > 0).any():
        yield Layer("learned unsafe (best guess)", PINK, "region", [box.region(grid.mean, PINK, 1.0, order=1)])


def true_layers(scene: Scene, box: Box) -> Iterator[Layer]:
    if (truth := scene.fine_truth if scene.shows_body and scene.results.task else scene.grid.truth) is not None:
        yield Layer(box.truth_name, SKY, "region", [box.outline(truth, SKY)])
    if isinstance(box, Ground):
        yield Layer("the ground, which the learner never sees", _GROUND, "region", [[box.surface(_GROUND)]])


def evidence_layers(scene: Scene, box: Box) -> Iterator[Layer]:
    if not (evidence := scene.results.evidence):
        return
    if scene.motions:
        names = [f"demonstration {evidence.label(demo, 0)[0]}" for demo in scene.drawn_demonstrations]
        name = _counted("demonstrations", len(names), len(evidence.paths))
        yield Layer(name, INK, "line", [[box.lines(scene.motions, names, INK, 2)]])
    contacts = evidence.contacts
    kinds = [
        ("estimated boundary" if evidence.detours else "contacts", GREEN, contacts.points[contacts.robust]),
        ("contacts without a unique normal", RED, contacts.points[~contacts.robust]),
    ]
    for name, colour, points in kinds:
        if len(shown := points[:: len(points) // _MOST_CONTACTS + 1]):
            marks = box.points(shown, name, colour, 3)
            yield Layer(_counted(name, len(shown), len(points)), colour, "point", [[marks]])


def motion_layers(scene: Scene, box: Box) -> Iterator[Layer]:
    """The plans, and the motions that are requested."""
    results = scene.results
    plans = {f"plan for query {row}": plan.points for row, plan in results.plans.items()}
    requests = {f"request {number}": path for number, path in enumerate(results.request_paths, 1)}
    for name, colour, named in (("plans", GOLD, plans), ("motions to record", BLUE, requests)):
        if paths := list(named.values())[:_MOST_PATHS]:
            traces = [
                box.lines(paths, list(named)[:_MOST_PATHS], colour, 6),
                box.points(np.array([path[0] for path in paths]), "start", colour, 5),
                box.points(np.array([path[-1] for path in paths]), "end", colour, 5, "diamond"),
            ]
            yield Layer(f"{_counted(name, len(paths), len(named))}, from ● to ◆", colour, "line", [traces])


def body_layers(scene: Scene, box: Box, trajectory: Trajectory, name: str) -> Iterator[Layer]:
    """The body part of the way through a motion, whose `name` is such as "demonstration 2"."""
    if robot := scene.results.robot:
        centres = closest_pose(scene, centres_and_tip(robot, frame_states(trajectory))[0])
        mesh = spheres(centres, robot.kinematics.body.radii)
        yield Layer(f"the body, in {name}", BODY, "region", [[box.mesh(mesh, BODY)]])


def _counted(name: str, shown: int, count: int) -> str:
    return name if shown == count else f"{name} ({shown:,} of {count:,})"
