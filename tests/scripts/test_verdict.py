import json
import warnings

import numpy as np
import pytest

import gpcl
from gpcl.models.boxes import BoxConstraint

REASONS = "Check the <b>units</b> [bold].", "Record more."


def test_a_learned_constraints_verdict_heads_the_closing_lines_and_the_report(trained):
    verdict = gpcl.load(trained.folder / "constraint.npz").verdict
    stored = json.loads((trained.folder / "metrics.json").read_text())["verdict"]
    assert stored == {"level": verdict.level, "reasons": list(verdict.reasons)}
    assert trained.output.split("\n\n")[-1].startswith(f"Verdict: {verdict.level}.")
    assert "outer walls can be called safe" in trained.output
    page = (trained.folder / "report.html").read_text("utf-8")
    assert page.split("<h2>")[1].startswith(f"Verdict: {verdict.level}.")


@pytest.mark.parametrize(("level", "warned"), [("poor", 1), ("limited", 0)])
def test_plan_shows_the_verdict_and_warns_once_of_a_poor_one(run, tmp_path, level, warned):
    coverage = gpcl.Coverage(("x", "y"), [[-2, -2], [2, 2]], resolution=0.1)
    box = BoxConstraint(coverage, np.array([[-1.0, -1.0]]), np.array([[1.0, 1.0]]))
    box.with_verdict(gpcl.Verdict(level, REASONS)).save(tmp_path / "box.npz")
    arguments = f"constraint={tmp_path}/box.npz", "start=[-2,2]", "goal=[2,2]", "report=true"
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        # The point robot takes its axes from the file, which is thus read twice.
        finished = run("plan", tmp_path, "robot=point", *arguments)
    assert finished.code == 0
    assert finished.errors.count(REASONS[0]) == warned
    closing = finished.output.split("\n\n")[-1].splitlines()
    assert closing[0].startswith(f"Verdict: {level}.")
    assert closing[1:3] == [f"- {reason}" for reason in REASONS]
    assert json.loads((tmp_path / "metrics.json").read_text())["verdict"] == {"level": level, "reasons": list(REASONS)}
    assert "<li>Check the &lt;b&gt;units" in (tmp_path / "report.html").read_text("utf-8")
