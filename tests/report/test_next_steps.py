import html
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hydra import compose, initialize_config_module

from gpcl import Belief, Constraint, Coverage, Verdict
from gpcl.agents.learner import ConstraintLearner, Validation
from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.agents.learner.grading import judge
from gpcl.agents.learner.units import unit_mismatch
from gpcl.agents.planner.plan import Episode, Plan
from gpcl.agents.report import Outcome, Report
from gpcl.agents.report.commands import Invocation
from gpcl.agents.report.sureness import percent
from gpcl.agents.request import Request
from gpcl.envs.robots import Car, Point
from gpcl.envs.scoring import score_points
from gpcl.envs.trajectory import Query, Recording
from gpcl.models.boxes import BoxConstraint

ROBOT = Point()
MOTION = ROBOT.rollout(np.zeros(2), np.full((4, 2), 0.1))
QUERY = Query(MOTION.states[0], MOTION.states[-1])
PLAN = Plan(MOTION, 0.95678, 1e-3, MOTION.states, np.eye(5)[2], 4.0, 0.1, 0.2, True, np.empty((0, 2, 2)))
REQUEST = Request(query=QUERY, place=np.zeros(2), gain=1.0, settles="a gap")
EVIDENCE = Evidence(
    ROBOT, [MOTION] * 2, Contacts.exact(np.arange(2), np.array([2, 2]), np.eye(2), np.eye(2), np.ones(2, bool))
)
COVERAGE = Coverage(("x", "y"), [[-1, -1], [1, 1]], resolution=0.05)
FOLDER = Path("a folder, (it's new)")
GIVEN = {
    "train": ["env=cup", "planner.delta=0.1", "minari=data"],
    "learn": ["robot=point", "demos='my demos.csv'", "units=cm", "learner.obstacle_radius=0.1"],
    "ask": ["robot=point", "demos='my demos.csv'", "count=5", "window=[[0,0],[1,1]]", "planner.delta=0.1"],
    "plan": ["robot=point", "constraint=c.npz", "queries=q.csv", "columns={start_x:a}", "planner.delta=0.1"],
}


class Wall(Constraint):
    """At x = 0.55, with a standard deviation of 0.1."""

    def belief(self, points):
        return Belief(points[:, 0] - 0.55, np.full(len(points), 0.01), points, np.empty((len(points), 0)))


def opening(script, verdict=Verdict(), **parts):  # noqa: B008
    """The text before the tables, and each command in it as its script and the config that Hydra makes of it."""
    evidence = None if script == "plan" else EVIDENCE
    metrics = {"choices": {}, "requests_file": "requests.csv", **parts.pop("metrics", {})}
    report = Report(Wall(COVERAGE, verdict=verdict), robot=ROBOT, evidence=evidence, metrics=metrics, **parts)
    text = report.page([], Invocation(script, f"scripts/{script}.py", GIVEN[script], FOLDER)).split('headlines">')[0]
    commands = []
    with initialize_config_module("gpcl.conf", version_base="1.3"):
        for line in re.findall("<code>(.*?)</code>", text):
            _, program, *overrides = shlex.split(html.unescape(line))
            commands.append((Path(program).stem, compose(Path(program).stem, overrides)))
    return html.unescape(text), commands


def test_after_learning_come_a_plan_and_more_demonstrations():
    validation = {"contacts_called_safe": 0.5, "contacts_covered": 98, "states_called_unsafe": 0, "states_sure": 70}
    text, ((first, plan), (second, ask)) = opening("learn", metrics={"validation": validation})
    # From -1.1 to 1.1, the wall's 2.33 standard deviations each way leave these shares.
    assert re.search("99% sure that 6[45]% of the pictured region is safe, and that 1[45]% is unsafe", text)
    assert "30% of their safe states were not called so" in text
    assert (first, Path(plan.constraint), plan.goal) == ("plan", FOLDER / "constraint.npz", [0.4, 0.4])
    assert (second, ask.demos, ask.units, ask.learner.obstacle_radius) == ("ask", "my demos.csv", "cm", 0.1)


@pytest.mark.parametrize(("script", "demos"), [("ask", "my demos.csv"), ("plan", "DEMOS.csv")])
def test_requests_are_recorded_and_then_learned_from(script, demos):
    outcomes = [Outcome(QUERY, 1.0, reason="no plan")] * (script == "plan")
    text, ((name, learn),) = opening(script, requests=[REQUEST], plans=outcomes)
    assert str(FOLDER / "requests.csv") in text
    assert ("Queries without a plan: 1 of 1." in text) == (script == "plan")
    assert (name, learn.demos, learn.columns) == ("learn", demos, None)


def test_train_asks_for_what_its_failed_queries_need_or_else_for_the_window():
    ((_, failed),) = opening("train", requests=[REQUEST], plans=[Outcome(QUERY, 1.0, reason="no plan")])[1]
    text, ((_, planned),) = opening("train", plans=[PLAN])
    assert (failed.ask.aim, planned.ask.aim, planned.demonstrations, planned.minari) == ("queries", "window", 2, None)
    assert "at least 95.5% likely" in text
    ((_, person),) = opening("train", plans=[PLAN], metrics={"choices": {"demonstrator": "person"}})[1]
    assert (person.ask.aim, person.demonstrations) == (None, 4)


def test_plans_are_not_recommended_after_a_poor_verdict_or_a_collision():
    collided = Outcome(QUERY, 1.0, PLAN, Episode(MOTION, True, 1.0, 0))
    for text, _ in opening("train", plans=[collided]), opening("plan", Verdict("poor", ("No.",)), plans=[PLAN]):
        assert "<li>Do not " in text
        assert "Use the plans" not in text


@pytest.mark.parametrize("wall", [0.55, 0.25])
def test_false_safety_that_the_truth_shows_comes_before_a_good_verdict(wall):
    points = np.linspace((-1, 0), (1, 0), 1000)
    truth = score_points(Wall(COVERAGE), points, points[:, 0] > wall)
    text, ((_, again),) = opening("train", plans=[PLAN], score=truth, metrics={"fit": {"obstacle_radius": 0.5}})
    # The model is sure up to x = 0.55 - 0.233, so the nearer wall has 0.067 of the line's 2 metres wrong.
    wrong = wall < 0.3
    assert ("overconfident: 3.3% of the points" in text.split("Verdict: good")[0]) == wrong
    assert ("Use the plans" in text) != wrong
    assert again.learner.obstacle_radius == (0.25 if wrong else None)


def test_the_learners_own_reasons_lead_to_their_settings():
    units = unit_mismatch(Car(), [Recording(1e-3 * np.outer(range(5), np.ones(len(Car.states))))])
    text, ((name, learn),) = opening("learn", Verdict("poor", (units,)))
    assert (name, learn.units) == ("learn", "UNIT")
    assert "claims to be 99% sure" in text
    box = BoxConstraint(COVERAGE, np.array([[0.6, 0.6]]), np.array([[1.0, 1.0]]))
    evidence = replace(EVIDENCE, demonstrations=[MOTION, ROBOT.rollout(-np.ones(2), MOTION.controls)])
    verdict = judge(evidence, box, None)
    text = opening("learn", verdict)[0]
    assert " learner=gp</code>" in text
    assert " folds=3</code>" in text
    page = Report(box.with_verdict(verdict)).page([])
    assert "cannot say how sure it is" in page
    assert "<code>" not in page


def test_an_objection_to_the_given_trust_leads_to_trust_auto():
    x = np.linspace(-4, 4, 41)
    swerves = [np.c_[x, height * np.exp(-(x**2) / 4)] for height in (1.2, 1.3, 1.4)]
    motions = [ROBOT.rollout(path[0], np.diff(path, axis=0)) for path in swerves]
    verdict = ConstraintLearner(ROBOT, trust="optimal", cost="stated").examine(motions).verdict
    assert " trust=auto</code>" in opening("learn", verdict)[0]


def test_a_poor_verdict_leads_to_more_demonstrations_only_if_its_reason_asks_for_them():
    overconfident = judge(EVIDENCE, Wall(COVERAGE), Validation(50.0, 50.0, 0.0, 100.0))
    contradicted = judge(EVIDENCE, BoxConstraint(COVERAGE, -np.ones((1, 2)), np.ones((1, 2))), Validation(0, 98, 0, 99))
    for verdict, asks in (overconfident, True), (contradicted, False):
        assert verdict.level == "poor"
        assert ("ask" in dict(opening("learn", verdict)[1])) == asks


def test_a_share_is_never_rounded_to_none_or_all():
    assert [percent(each) for each in (0, 0.004, 9.96, 99.7, 100)] == ["0%", "0.004%", "10%", "over 99%", "100%"]
