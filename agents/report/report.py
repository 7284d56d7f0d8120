"""The report, and each of its pictures, from plain objects."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gpcl.agents.jobs import Runner, in_turn
from gpcl.agents.report import arm_pictures, constraint_pictures, evidence_pictures, plan_pictures, request_pictures
from gpcl.agents.report.bodies import pictures as body_pictures
from gpcl.agents.report.commands import Invocation
from gpcl.agents.report.metrics import evidence_metrics, outcome_metrics, request_metrics, verdict_metrics
from gpcl.agents.report.next_steps import next_steps
from gpcl.agents.report.page import render_page
from gpcl.agents.report.picture import Picture
from gpcl.agents.report.results import Outcome, Results, at_rest, straight_way
from gpcl.agents.report.scene import Scene
from gpcl.agents.report.shapes import shape_metrics
from gpcl.agents.report.style import styled
from gpcl.agents.report.sureness import sureness_lines
from gpcl.agents.report.viewer.viewer import Viewer, make_viewer
from gpcl.agents.request import Request
from gpcl.arguments import finite_array
from gpcl.atomic import PathLike, atomic_path
from gpcl.constraint import Constraint
from gpcl.envs import scoring
from gpcl.envs.robots import Arm, Robot
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Trajectory
from gpcl.errors import InputError

if TYPE_CHECKING:
    from gpcl.agents.learner import Validation
    from gpcl.agents.learner.evidence import Evidence, Fit
    from gpcl.agents.planner.plan import Plan

Part = TypeVar("Part")


class Report:
    """Pictures and tables of a learned constraint, and of whatever else is given. It shows in a notebook.

    Each picture is a method, and `save` writes them all with a page. The constraint is evaluated on a grid once, for
    all of them. Two axes are drawn flat, three in projection, and more as slices through the middle of the data.

    Args:
        constraint: A constraint; or the `Fit` that holds one, to have its losses and figures too. With
            `requests`, it may be None, as it is while nothing is learned.
        task: Its true constraint is drawn beside the learned one, and scored against.
        evidence: The demonstrations and their contacts, from `ConstraintLearner.examine`.
        plans: Each a `Plan`, or an `Outcome`, which may add its query, its episode or why it has no plan.
        robot: For the animation and an arm's workspace. By default, the task's or the evidence's.
        score: For the errors, as from `score_points`. By default, the score against the task.
        validation: The self-check, from `cross_validate`.
        true_cost: The weights that the demonstrator really had, by feature, to show beside those that were used.
        requests, window: What an `Asker` proposes, and the (2, d) window that it was asked about. They need a robot.
        metrics: Further entries of a run's metrics.json for the page to show, such as `seconds` and `config`.
        runner: Does a list of independent jobs, perhaps in several processes, and returns their results.

    Example:
        >>> from gpcl import Belief, Coverage
        >>> class Wall(Constraint):
        ...     def belief(self, points):
        ...         return Belief.certain(points, points[:, 0] - 2)
        >>> Report(Wall(Coverage(("x", "y"), [[0, 0], [3, 3]], resolution=0.05))).boundary()
        Picture(name='boundary.png', title='The learned constraint')
    """

    def __init__(
        self,
        constraint: "Constraint | Fit | None",
        task: Task | None = None,
        *,
        evidence: "Evidence | None" = None,
        plans: "Sequence[Plan | Outcome]" = (),
        robot: Robot | None = None,
        score: scoring.Score | None = None,
        validation: "Validation | None" = None,
        metrics: Mapping[str, Any] | None = None,
        true_cost: Mapping[str, float] | None = None,
        requests: Sequence[Request] = (),
        window: ArrayLike | None = None,
        runner: Runner = in_turn,
    ) -> None:
        self._fit = None if isinstance(constraint, Constraint) else constraint
        learned = getattr(self._fit, "constraint", constraint)
        if not isinstance(task, Task | None):
            raise InputError(f"task must be a Task, not {type(task).__name__}")
        robots = [each for each in (robot, task and task.robot, evidence and evidence.robot) if each]
        if requests and not robots:
            raise InputError("to show requests, the Report needs a robot")
        if learned is None and requests:
            paths = [at_rest(robots[0], straight_way(robots[0], request.query)) for request in requests]
            learned = request_pictures.Unlearned.around(robots[0], [*paths, *(evidence.paths if evidence else ())])
        if not isinstance(learned, Constraint):
            raise InputError(f"constraint must be a Constraint or a Fit, not {type(constraint).__name__}")
        box = None if window is None else finite_array("window", window, (2, len(learned.axes)))
        outcomes, self._is_learned = _as_outcomes(plans), constraint is not None
        _check_axes(learned, robots, outcomes)
        self._results = Results(learned, robots[0] if robots else None, task, evidence, outcomes, tuple(requests), box)
        self._scene = Scene(self._results, runner)
        self._given_score, self._validation, self._given_metrics = score, validation, metrics or {}
        self._cost = evidence.cost if evidence else None
        self._true_cost = true_cost
        self._curves = {name: curve for name, curve in self._fit.losses.items() if len(curve)} if self._fit else {}

    @styled()
    def demonstrations(self) -> Picture:
        """The demonstrations with their contacts; or, if not optimal, their untaken shortcuts. Needs `evidence`."""
        evidence = _needed(self._results.evidence, "evidence")
        if evidence.detours:
            return evidence_pictures.detours(self._scene, evidence, evidence.detours)
        return evidence_pictures.contacts(self._scene, evidence)

    @styled()
    def cost(self) -> Picture:
        """The cost's weights, with the undetermined ones marked. Needs `evidence` of an optimal demonstrator."""
        estimate = _needed(self._cost, "evidence of an optimal demonstrator")
        return evidence_pictures.cost(estimate, self._true_cost)

    @styled()
    def boundary(self) -> Picture:
        """The learned unsafe set, beside the true one if there is a `task`."""
        return constraint_pictures.boundary(self._scene)

    @styled()
    def errors(self) -> Picture:
        """The false safe and false unsafe points. Needs `task` or `score`."""
        return constraint_pictures.errors(self._scene, _needed(self._score, "a task or a score"))

    @styled()
    def uncertainty(self) -> Picture:
        """The probability that each point is safe."""
        return constraint_pictures.uncertainty(self._scene)

    @styled()
    def loss(self) -> Picture:
        """The training curves. Needs a `Fit` that has some."""
        return constraint_pictures.loss(_needed(self._curves, "a Fit with losses, in place of its constraint"))

    @styled()
    def plans(self) -> Picture:
        """The plans, and the search tree of the one with the longest detour. Needs `plans`."""
        return plan_pictures.plans_and_tree(self._scene, self._plans)

    @styled()
    def risk(self) -> Picture:
        """Where along each plan its risk is spent. Needs `plans`."""
        return plan_pictures.risk(self._scene, self._plans)

    @styled()
    def workspace(self) -> Picture:
        """A robot's body among the learned obstacles, in a plan or else in a demonstration; or a planar arm's plans.

        The true obstacles are drawn too if there is a `task`. Needs `plans`, or for a body, `evidence`.
        """
        results = self._results
        if results.robot and self._scene.shows_body:
            return body_pictures.workspace(self._scene, results.robot, *self._best_motion())
        arm = results.robot if isinstance(results.robot, Arm) else None
        return arm_pictures.workspace(results, _needed(arm, "a robot that is an Arm, or has a body"), self._plans)

    @styled()
    def animation(self) -> Picture:
        """The plan with the longest detour, in motion. Needs `plans` and a robot."""
        return plan_pictures.animation(self._scene, _needed(self._results.robot, "a robot or a task"), self._plans)

    @styled()
    def requests(self) -> Picture:
        """The starts and goals to demonstrate, numbered from the best. Needs `requests`."""
        return request_pictures.requests(self._scene, _needed(self._results.requests, "requests"))

    @styled()
    def request_poses(self) -> Picture:
        """An arm or a body at the first requests' starts and goals. Needs `requests`."""
        _needed(self._results.requests, "requests")
        robot = self._results.robot if isinstance(self._results.robot, Arm) or self._scene.shows_body else None
        return request_pictures.poses(self._scene, _needed(robot, "a robot that is an Arm, or has a body"))

    @styled()
    def learning_curve(self) -> Picture:
        """Error against the number of demonstrations. Needs the `curve` of train.py's loop among the `metrics`."""
        return request_pictures.learning_curve(_needed(self._given_metrics.get("curve"), "metrics with a curve"))

    def pictures(self, only_plans: bool = False) -> list[Picture]:
        """Every picture that has what it needs, but none of a cost that is as stated; or only the ones of plans."""
        robot, planned = self._results.robot, bool(self._results.plans)
        has_workspace = isinstance(robot, Arm) or self._scene.shows_body
        of_constraint = [
            (self.demonstrations, self._results.evidence),
            (self.cost, self._cost and (self._cost.inferred or self._true_cost)),
            (self.boundary, True),
            (self.workspace, self._scene.shows_body and self._results.evidence and not planned),
            (self.errors, self._score),
            (self.uncertainty, True),
            (self.loss, self._curves),
        ]
        of_plans = [
            (self.plans, planned),
            (self.risk, planned),
            (self.workspace, planned and has_workspace),
            (self.animation, planned and robot),
        ]
        asks = bool(self._results.requests)
        of_asking = [
            (self.requests, asks),
            (self.request_poses, asks and has_workspace),
            (self.learning_curve, self._given_metrics.get("curve")),
        ]
        wanted = [*of_asking, *(of_constraint if self._is_learned and not only_plans else ()), *of_plans]
        # Nearly every picture needs it, so it is evaluated before they may go to other processes.
        _ = self._scene.grid
        return self._scene.runner([draw for draw, available in wanted if available])

    def page(self, pictures: Sequence[Picture] | None = None, invocation: Invocation | None = None) -> str:
        """The HTML of one self-contained page, which opens with the verdict and what to do next.

        With three axes, or on a task's terrain, it also has a scene to turn and zoom, with a slider for confidence.

        Args:
            pictures: By default, all of them. With none, the scene is left out too.
            invocation: How a script was started, so that the next steps can give their commands.
        """
        named = self._results.task or self._results.robot
        title = named.name if named else f"A constraint on {', '.join(self._results.constraint.axes)}"
        metrics, pictures = self._metrics(), self.pictures() if pictures is None else pictures
        sureness = sureness_lines(*self._scene.sample, metrics) if self._is_learned else []
        steps = next_steps(self._results, metrics, invocation)
        return render_page(title, metrics, pictures, sureness, steps, self._viewer() if pictures else None)

    def save(self, path: PathLike) -> Path:
        """Write the page to a path that ends in .html, or else report.html and each picture into that folder.

        Files of the same names are replaced. Returns the page's path.
        """
        target, pictures = Path(path), self.pictures()
        if target.suffix.lower() not in (".html", ".htm"):
            for picture in pictures:
                with atomic_path(target / picture.name) as scratch:
                    scratch.write_bytes(picture.content)
            target /= "report.html"
        with atomic_path(target) as scratch:
            scratch.write_text(self.page(pictures), encoding="utf-8", errors="replace")
        return target

    def _repr_html_(self) -> str:
        # In a frame with an origin of its own, neither the page's styles nor its scripts reach the notebook.
        frame = 'sandbox="allow-scripts" style="width:100%;height:80vh;border:0"'
        return f'<iframe {frame} srcdoc="{html.escape(self.page())}"></iframe>'

    def _viewer(self) -> Viewer | None:
        scene = self._scene
        posed = scene.shows_body and scene.dimension == 3 and (self._results.plans or self._results.evidence)
        return make_viewer(scene, self._is_learned, self._best_motion() if posed else None)

    def _best_motion(self) -> tuple[Trajectory, str]:
        """The plan with the longest detour, or else the demonstration with the most contacts; and its name."""
        if self._results.plans:
            row = plan_pictures.longest_detour(self._scene, self._plans)
            return self._plans[row].trajectory, f"the plan for query {row}"
        evidence = _needed(self._results.evidence, "evidence or a plan")
        demo = int(np.bincount(evidence.contacts.demos.astype(int), minlength=1).argmax())
        return evidence.demonstrations[demo], f"demonstration {evidence.label(demo, 0)[0]}"

    @property
    def _plans(self) -> "Mapping[int, Plan]":
        return _needed(self._results.plans, "at least one plan")

    @cached_property
    def _score(self) -> scoring.Score | None:
        task = self._results.task
        return self._given_score or (scoring.score(self._results.constraint, task) if task else None)

    def _metrics(self) -> dict[str, Any]:
        results = self._results
        metrics = verdict_metrics(results.constraint) | shape_metrics(results.constraint) if self._is_learned else {}
        if results.robot and results.requests:
            metrics |= request_metrics(results.robot, results.requests)
        if results.evidence:
            metrics |= evidence_metrics(results.evidence)
        if results.outcomes:
            metrics |= outcome_metrics(results.outcomes, acted=any(outcome.episode for outcome in results.outcomes))
        if self._fit:
            metrics["fit"] = self._fit.figures
        if self._score:
            metrics["errors"] = self._score.rates()
        if self._validation:
            metrics["validation"] = asdict(self._validation)
        return {**metrics, **self._given_metrics}


def _needed(part: Part | None, name: str) -> Part:
    if not part:
        raise InputError(f"for this picture, the Report needs {name}")
    return part


def _as_outcomes(plans: "Sequence[Plan | Outcome]") -> tuple[Outcome, ...]:
    if not isinstance(plans, Sequence) or not all(hasattr(each, "seconds") for each in plans):
        raise InputError("plans must be a list, in which each is a Plan or an Outcome")
    return tuple(each if isinstance(each, Outcome) else Outcome(None, each.seconds, each) for each in plans)


def _check_axes(constraint: Constraint, robots: Sequence[Robot], outcomes: Sequence[Outcome]) -> None:
    subject = f"the constraint is on ({', '.join(constraint.axes)})"
    for robot in robots:
        if robot.axes != constraint.axes:
            raise InputError(f"{subject}, but the {robot.name} moves in ({', '.join(robot.axes)})")
    for row, outcome in enumerate(outcomes):
        if outcome.plan and outcome.plan.points.shape[1] != len(constraint.axes):
            raise InputError(f"{subject}, but plan {row} has {outcome.plan.points.shape[1]} axes")
