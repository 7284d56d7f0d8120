"""learn.py and plan.py on a point, with nothing but the files."""

import json

import numpy as np
import pytest

import gpcl
from gpcl.envs.files import read_trajectories, write_table
from gpcl.envs.robots import Car, Point
from gpcl.errors import ConstraintFileError, InputError
from gpcl.scripts.stages.robot import style_robot
from gpcl.style import Style

QUERY = "start=[-3000,250]", "goal=[3000,-250]"


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


@pytest.fixture(scope="module")
def learned(run, tmp_path_factory):
    """From six swerves round a disc of 1,000 mm, with a clock in milliseconds."""
    folder, x = tmp_path_factory.mktemp("millimetres"), np.linspace(-4000, 4000, 41)
    rows = []
    for demo, offset in enumerate((200, 260, 350, -200, -260, -350)):
        y = offset + np.sign(offset) * 1000 * np.exp(-((x / 1400) ** 2))
        rows += [[demo, 20 * row, *point] for row, point in enumerate(zip(x, y, strict=True))]
    write_table(folder / "swerves.csv", ["demo", "time", "x", "y"], rows)
    finished = run("learn", folder, "robot=point", f"demos={folder}/swerves.csv", "folds=0")
    assert finished.code == 0, finished.errors
    return finished


def test_learn_says_and_stores_what_it_took_and_decided(learned):
    figures, style = metrics(learned.folder), gpcl.load(learned.folder / "constraint.npz").style
    assert (figures["trust"], figures["cost"], figures["verdict"]["level"]) == ("suboptimal", None, "limited")
    assert 0 < figures["margin"] < 600
    # The steepest step is 200 along and 122 across.
    assert (style.robot, style.dt, style.max_control, style.cost) == ("point", 20, pytest.approx(257, abs=3), {})
    assert "Taken from the demonstrations: robot.dt=20, robot.max_control=25" in learned.output
    assert f"Trust: suboptimal, since {figures['trust_reason']}." in learned.output
    assert (learned.errors.count("warning"), "add units=ms" in learned.errors) == (1, True)


def test_plan_moves_at_the_stored_pace(run, learned, tmp_path):
    source = learned.folder / "constraint.npz"
    finished = run("plan", tmp_path, "robot=point", f"constraint={source}", *QUERY, "planner.delta=0.3")
    assert finished.code == 0, finished.errors
    style, [plan] = gpcl.load(source).style, read_trajectories(tmp_path / "plans.csv", Point())
    assert 0.3 * style.max_control < np.linalg.norm(plan.controls, axis=1).max() <= style.max_control * (1 + 1e-6)
    assert np.linalg.norm(plan.states[-1] - [3000, -250]) <= style.goal_tolerance
    assert np.linalg.norm(plan.states, axis=1).min() > 1000
    assert "Taken from the constraint: robot.dt=20" in finished.output


def test_what_is_given_to_plan_overrides_the_style(learned):
    constraint = gpcl.load(learned.folder / "constraint.npz").with_style(Style("point", 2, 10, 4, {"smoothness": 20}))

    def styled(robot=None, style=True, stored=constraint, **given):
        target = f"gpcl.envs.robots.{type(robot or Point()).__name__}"
        robot = style_robot({"style": style, "robot": {"_target_": target, **given}}, robot or Point(), stored)[0]
        return robot.dt, robot.max_control, robot.goal_tolerance, robot.cost_weights["smoothness"]

    assert styled() == (2, 10, 4, 20)
    assert styled(style=False, dt=1) == (1, 5, 4, 0)
    assert styled(max_control=1) == (2, 1, 0.3, 20)
    assert styled(stored=constraint.with_style(None)) == (1, 1, 0.3, 0)
    assert styled(Car()) == (0.5, Car.max_control, 0.3, 0)
    with pytest.raises(InputError, match=r"jerk.*style=false"):
        styled(stored=constraint.with_style(Style("point", 1, 1, 1, {"jerk": 1})))


def test_a_style_is_stored_whole_or_not_at_all(learned, tmp_path):
    style, path = Style("point", 2, 10, 4, {"path_x": 1, "smoothness": 20}), tmp_path / "styled.npz"
    gpcl.load(learned.folder / "constraint.npz").with_style(style).save(path)
    assert gpcl.load(path).style == style
    arrays = dict(np.load(path))
    names = [name for name in arrays if name.startswith("style_")]
    for lost in names:
        np.savez(path, **{name: array for name, array in arrays.items() if name != lost})
        with pytest.raises(ConstraintFileError, match=lost):
            gpcl.load(path)
    np.savez(path, **{**arrays, "style_max_control": -1.0})
    with pytest.raises(ConstraintFileError, match="max_control"):
        gpcl.load(path)
    np.savez(path, **{name: array for name, array in arrays.items() if name not in names})
    assert (len(names), gpcl.load(path).style) == (6, None)
