"""The robots under examples/robots, through the scripts as their docstrings run them."""

import csv
import importlib
import json
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import gpcl
from gpcl.agents.demonstrator import Demonstrator
from gpcl.envs.files import read_queries, read_recordings, read_trajectories, write_table, write_trajectories
from gpcl.envs.robots import Point, UrdfRobot
from gpcl.envs.tasks import Task
from gpcl.envs.worlds import Ellipsoids, Solid, Solids
from gpcl.scripts import custom
from gpcl.scripts.runtime.digests import by_content

EXAMPLES = Path(__file__).parents[2] / "examples" / "robots"
# A generous budget keeps the results independent of the machine.
OWN = {"plan": ["planner.time_budget=120"], "learn": ["folds=0"], "train": ["planner.time_budget=120", "folds=0"]}


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(script, *arguments):
        folder = tmp_path / script
        defaults = "wandb.mode=disabled", "report=false", f"hydra.run.dir={folder}"
        monkeypatch.setattr(sys, "argv", [script, *defaults, *OWN[script], *arguments])
        importlib.import_module(f"gpcl.scripts.{script}").command()
        return folder, json.loads((folder / "metrics.json").read_text())

    return run


def test_the_unicycle_trains_then_learns_and_plans_from_its_files(run, tmp_path):
    pytest.importorskip("minari")
    source = f"source={EXAMPLES}/unicycle.py"
    trained, metrics = run("train", "env=custom", f"env.{source}:ponds", "queries=2", f"minari={tmp_path}/ponds-v0")
    assert metrics["plans"] == {"queries": 2, "found": 2, "reached": 2, "violated": 0}
    assert metrics["errors"]["fs_0"] + metrics["errors"]["fu_0"] < 0.5

    robot = "robot=custom", f"robot.{source}:Unicycle"
    learned, again = run("learn", *robot, f"demos={tmp_path}/ponds-v0")
    assert again["evidence"]["contacts"] == metrics["evidence"]["contacts"]
    renamed = tmp_path / "renamed.csv"
    renamed.write_text((trained / "queries.csv").read_text().replace("start_heading", "yaw"))
    files = f"constraint={learned}/constraint.npz", f"queries={renamed}", "columns={start_heading: yaw}"
    planned, metrics = run("plan", *robot, *files)
    assert metrics["plans"]["found"] == 2
    for plan in read_trajectories(planned / "plans.csv", custom.robot(f"{EXAMPLES}/unicycle.py:Unicycle")):
        assert np.abs(plan.controls[:, 1]).max() <= 1


def test_the_speed_limit_is_learned_and_kept(run):
    source = f"{EXAMPLES}/speed_limit.py"
    settings = f"env.source={source}:town", "+env.limit=0.9", "queries=3", "learner.shapes=[plane]"
    folder, metrics = run("train", "env=custom", *settings)
    assert metrics["plans"] == {"queries": 3, "found": 3, "reached": 3, "violated": 0}
    with (folder / "contacts.csv").open() as file:
        contacts = [(float(row["speed"]), float(row["normal_speed"])) for row in csv.DictReader(file)]
    assert len(contacts) > 5
    assert np.array(contacts) == pytest.approx(np.tile([0.9, 1], (len(contacts), 1)), abs=1e-5)
    assert metrics["errors"]["fs_0"] == 0
    (plane,) = metrics["shapes"]
    assert (plane["point"], plane["normal"]) == ([pytest.approx(0.9, abs=1e-5)], [1])
    assert metrics["verdict"]["level"] != "poor"
    assert gpcl.load(folder / "constraint.npz").pointwise_safety([[1e3]])[0] < 1e-3
    for plan in read_trajectories(folder / "plans.csv", custom.robot(f"{source}:Courier")):
        assert np.linalg.norm(plan.controls, axis=1).max() <= 0.9


@pytest.fixture
def flange():
    """PyBullet's own forward kinematics of the arm."""
    bullet = pytest.importorskip("pybullet")
    client = bullet.connect(bullet.DIRECT)
    urdf = Path(importlib.import_module("pybullet_data").getDataPath(), "kuka_iiwa", "model.urdf")
    body = bullet.loadURDF(str(urdf), useFixedBase=True, physicsClientId=client)

    def flange(angles):
        for joint, angle in enumerate(angles):
            bullet.resetJointState(body, joint, angle, physicsClientId=client)
        return bullet.getLinkState(body, 6, computeForwardKinematics=True, physicsClientId=client)[4]

    yield flange
    bullet.disconnect(client)


def test_the_arm_learns_its_keep_out_region_and_plans_around_it(run, flange):
    source = f"{EXAMPLES}/kuka.py"
    folder, metrics = run("train", "env=custom", f"env.source={source}:keep_out", "demonstrations=12", "queries=1")
    assert metrics["plans"] == {"queries": 1, "found": 1, "reached": 1, "violated": 0}
    assert metrics["errors"]["fs_2.33"] < 0.1
    assert gpcl.load(folder / "constraint.npz").predict([(0.5, 0, 0.5)])[0] > 0
    task = custom.task(f"{source}:keep_out")
    for plan in read_trajectories(folder / "plans.csv", task.robot):
        way = [flange(angles) for ends in pairwise(plan.states) for angles in np.linspace(*ends, 20)]
        assert task.world.violated([way[0], way[-1]])
        assert not task.world.violated(way)


@pytest.mark.filterwarnings("ignore:plans keep only the given spheres")
def test_an_arm_needs_no_code_but_its_urdf(run, tmp_path):
    # Three joints cannot tell several spheres' forces apart.
    (spheres := tmp_path / "spheres.csv").write_text("link,x,y,z,radius\nhand,0.06,0,0,0.05")
    crane = UrdfRobot(Path(__file__).parents[1] / "fixtures" / "crane" / "crane.urdf", "hand", spheres)
    ball = Solids(3, [Solid.capsule((0.5, 0, 0.45), (0.5, 0, 0.45), 0.1)])
    poses = np.array([(-1.2, -0.3, 0.1), (0.6, 0.5, 0.3)])
    task = Task("ball", crane, ball, [(0, -0.6, 0.1), (0.7, 0.6, 0.8)], 4, 20, goal_window=poses)
    demonstrations = Demonstrator(task).demonstrate(np.random.default_rng(0))
    rows = [[demo, 0.1 * step, *q] for demo, one in enumerate(demonstrations) for step, q in enumerate(one.states)]
    write_table(tmp_path / "demos.csv", ["demo", "time", *crane.joint_names], rows)
    robot = "robot=urdf", f"robot.path={crane.urdf_path}", "robot.tip=hand", f"robot.spheres={spheres}"
    learned, metrics = run("learn", *robot, f"demos={tmp_path}/demos.csv")
    longest = max(np.linalg.norm(one.controls, axis=1).max() for one in demonstrations)
    assert metrics["robot"]["dt"] == pytest.approx(0.1)
    assert 0.8 * longest < (step := metrics["robot"]["max_control"]) < 1.2 * longest
    assert (metrics["body"]["spheres"], metrics["body"]["largest_excess"]) == (1, 0)
    assert "mast" in metrics["body"]["uncovered"]
    assert gpcl.load(learned / "constraint.npz").predict([(0.5, 0, 0.45)])[0] > 0

    start, goal = demonstrations[0].states[0], crane.path(demonstrations[0])[2]
    ends = f"start={start.tolist()}", f"goal={goal.tolist()}", "at_tip=true", "speed=0.5", "planner.refine=false"
    planned, metrics = run("plan", *robot, f"constraint={learned}/constraint.npz", *ends)
    (plan,) = read_recordings(planned / "plans.csv", crane)
    assert metrics["robot"]["max_control"] == pytest.approx(step)
    assert crane.arrived(plan.states[-1:], read_queries(planned / "queries.csv", crane)[0])
    assert (np.abs(plan.controls) / np.diff(plan.times)[:, None] / crane.speed_limits).max() == pytest.approx(0.5)


def test_a_users_robot_may_have_a_body(run, tmp_path):
    page = (EXAMPLES.parents[1] / "docs" / "robots.md").read_text()
    (tmp_path / "van.py").write_text(page.split("```python")[2].split("```")[0])
    assert custom.robot(f"{tmp_path}/van.py:Van").kinematics.configuration == ("x", "y", "theta")
    code = "from gpcl.envs.robots import *\nclass Disc(Point):\n    collision_body = Body([(0, 0)], [0.5])"
    (tmp_path / "disc.py").write_text(code)
    # The centre goes round a disc of radius 1, so the obstacle's is 0.5.
    task = Task("disc", Point(), Ellipsoids([(0, 0)], [(1, 1)]), [[-2] * 2, [2] * 2], 3, 20)
    write_trajectories(tmp_path / "demos.csv", task.robot, Demonstrator(task).demonstrate(np.random.default_rng(0)))
    learned, _ = run("learn", "robot=custom", f"robot.source={tmp_path}/disc.py:Disc", f"demos={tmp_path}/demos.csv")
    with (learned / "contacts.csv").open() as file:
        radii = [np.hypot(float(row["x"]), float(row["y"])) for row in csv.DictReader(file) if row["robust"] == "1"]
    assert radii
    assert radii == pytest.approx([0.5] * len(radii), abs=0.01)


def test_a_point_needs_no_code_for_a_third_dimension(run, tmp_path):
    task = Task("ball", Point(("x", "y", "z")), Ellipsoids([(0, 0, 0)], [(1, 1, 1)]), [[-2] * 3, [2] * 3], 3, 20)
    demonstrations = Demonstrator(task).demonstrate(np.random.default_rng(0))
    for index, one in enumerate(demonstrations):
        rows = np.c_[np.arange(len(one)), one.states]
        write_table(tmp_path / "demos" / f"{index}.csv", ["step", "x", "y", "up"], rows)
    learned, _ = run("learn", "robot=point", f"demos={tmp_path}/demos", "columns={z:up}")
    assert gpcl.load(learned / "constraint.npz").axes == ("x", "y", "z")
    start, goal = demonstrations[0].states[[0, 2]].tolist()
    ends = f"start={start}", f"goal={goal}", "robot.max_control=0.1"
    planned, _ = run("plan", "robot=point", f"constraint={learned}/constraint.npz", *ends)
    (plan,) = read_trajectories(planned / "plans.csv", task.robot)
    assert 0 < np.linalg.norm(plan.controls, axis=1).max() <= 0.1 + 1e-9


@pytest.mark.parametrize(
    ("code", "name", "message"),
    [
        ("", "", "must be FILE.py:NAME"),
        ("class Mine: pass", ":Yours", "unknown name in .*'Yours'; choose from Mine"),
        ("class Mine: pass", ":Mine", "must give a Robot, but Mine gives a Mine"),
        ("\n1 / 0", ":Mine", r"mine\.py, line 2: ZeroDivisionError"),
        ("def broken(:", ":Mine", "SyntaxError.* line 1"),
        ("from gpcl.envs.robots import Robot\nclass Mine(Robot): pass", ":Mine", "Mine is not well defined: states"),
    ],
)
def test_a_slip_in_a_users_file_gets_one_line(run, tmp_path, code, name, message):
    (tmp_path / "mine.py").write_text(code)
    with pytest.raises(SystemExit, match=f"^error: .*{message}"):
        run("learn", "robot=custom", f"robot.source={tmp_path}/mine.py{name}", "demos=demos.csv")


def test_an_edited_source_is_not_taken_from_the_cache(tmp_path):
    keys = []
    for code in ("limit = 1", "limit = 2"):
        (tmp_path / "mine.py").write_text(code)
        keys.append(by_content({"_target_": "gpcl.scripts.custom.task", "source": f"{tmp_path}/mine.py:town"}))
    assert keys[0] != keys[1]


def test_the_robot_in_the_docs_runs(run, tmp_path):
    page = (EXAMPLES.parents[1] / "docs" / "robots.md").read_text()
    (tmp_path / "puck.py").write_text(page.split("```python")[1].split("```")[0])
    _, metrics = run("train", "env=custom", f"env.source={tmp_path}/puck.py:rink", "queries=1")
    assert metrics["plans"] == {"queries": 1, "found": 1, "reached": 1, "violated": 0}
