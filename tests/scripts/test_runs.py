import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from small_task import BRIEF_FIT, DISC

import gpcl
from gpcl.envs.files import read_queries, read_trajectories, write_queries, write_trajectories
from gpcl.envs.robots import Car, Wiper
from gpcl.envs.scoring import score_points
from gpcl.envs.trajectory import Query
from gpcl.scripts.runtime.cli import launch
from gpcl.scripts.stages.queries import choose_queries

ROOT = Path(__file__).parents[2]
IN_THE_WALL = Query(np.array([1.5, 0.0]), np.array([0.0, 2.3]))


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text(), parse_constant=pytest.fail)


def in_wall(points):
    return np.abs(np.linalg.norm(points, axis=1) - 1.5) < 0.5


def test_train_writes_results_that_agree_with_the_cup(trained):
    folder, figures = trained.folder, metrics(trained.folder)
    assert len(read_trajectories(folder / "demos.csv", Wiper())) == figures["evidence"]["demonstrations"] == 4
    assert list(rows(folder / "contacts.csv")[0]) == ["demo", "step", "x", "y", "normal_x", "normal_y", "robust"]
    contacts = np.loadtxt(folder / "contacts.csv", delimiter=",", skiprows=1)
    assert in_wall(contacts[:, 2:4] + 0.01 * contacts[:, 4:6]).all()
    assert not in_wall(contacts[:, 2:4] - 0.01 * contacts[:, 4:6]).any()

    points = np.random.default_rng(1).uniform(-2.1, 2.1, (20_000, 2))
    expected = score_points(gpcl.load(folder / "constraint.npz"), points, in_wall(points))
    assert figures["errors"]["fu_2.33"] == pytest.approx(expected.fu(), abs=1)

    outcomes, plans = rows(folder / "outcomes.csv"), read_trajectories(folder / "plans.csv", Wiper())
    assert list(outcomes[0])[:5] == ["query", "found", "safety_probability", "seconds", "length"]
    for outcome, plan, query in zip(outcomes, plans, read_queries(folder / "queries.csv", Wiper()), strict=True):
        assert np.array_equal(plan.states[0], query.start)
        assert np.linalg.norm(plan.states[-1] - query.goal) <= 0.3
        assert float(outcome["length"]) == pytest.approx(np.linalg.norm(plan.controls, axis=1).sum())
        assert float(outcome["safety_probability"]) >= 0.9
    assert figures["plans"] == {"queries": 2, "found": 2, "reached": 2, "violated": 0}
    assert {"demonstrate", "contacts", "learn", "validate", "plan", "report"} <= set(figures["seconds"])
    assert figures["status"] == "finished"
    assert "Queries solved: 2 of 2" in trained.output


def test_learn_and_plan_repeat_train_in_its_own_folder(run, trained, tmp_path):
    folder = shutil.copytree(trained.folder, tmp_path / "run", ignore=shutil.ignore_patterns("wandb"))
    assert run("learn", folder, "robot=wiper", f"demos={folder}/demos.csv", "folds=0").code == 0
    assert not [*folder.glob("*.png"), *folder.glob("plans.csv"), *folder.glob("report.html")]
    assert "validation" not in metrics(folder)
    assert metrics(folder)["demonstrations"] == metrics(trained.folder)["demonstrations"] != []
    assert (
        run("plan", folder, "robot=wiper", f"constraint={folder}/constraint.npz", f"queries={folder}/queries.csv").code
        == 0
    )
    for name in ("demos.csv", "contacts.csv", "queries.csv", "plans.csv"):
        assert (folder / name).read_bytes() == (trained.folder / name).read_bytes()


def test_a_sweep_is_seeded_and_leaves_no_state_behind(run, trained, tmp_path):
    arguments = "env=cup", "seed=1,0", "queries=0", "folds=0", f"hydra.sweep.dir={tmp_path}", "--multirun"
    assert run("train", tmp_path, *arguments).code == 0
    assert metrics(tmp_path / "1")["errors"] == metrics(trained.folder)["errors"]
    assert (tmp_path / "0" / "demos.csv").read_bytes() != (trained.folder / "demos.csv").read_bytes()
    assert np.isfinite(metrics(tmp_path / "0")["objective"])


def test_noise_moves_the_robot_off_its_plan_and_follows_the_seed(run, trained, tmp_path):
    def deviation(*noise):
        arguments = *DISC, "queries=1", *BRIEF_FIT, "planner.tracking_error=0.02", "planner.refine=false"
        assert run("train", tmp_path, *arguments, *noise).code == 0
        return metrics(tmp_path)["outcomes"][0]["deviation"]

    assert metrics(trained.folder)["outcomes"][0]["deviation"] < 1e-9
    assert 1e-3 < deviation("disturbance={x:0.002}") == deviation("disturbance={x:0.002}") < 0.02
    assert 1e-3 < deviation("sensor_noise=0.002") < 0.02


def test_contacts_keep_the_files_labels(run, trained, tmp_path):
    demos = read_trajectories(trained.folder / "demos.csv", Wiper())
    demos.names, demos.first_steps = [f"run {name}" for name in demos.names], [10] * len(demos)
    write_trajectories(tmp_path / "mine.csv", Wiper(), demos)
    assert run("learn", tmp_path, "robot=wiper", f"demos={tmp_path}/mine.csv", "folds=0").code == 0
    expected = [(f"run {row['demo']}", int(row["step"]) + 10) for row in rows(trained.folder / "contacts.csv")]
    assert [(row["demo"], int(row["step"])) for row in rows(tmp_path / "contacts.csv")] == expected


@pytest.mark.filterwarnings("default::gpcl.errors.GpclWarning")
def test_a_failed_self_check_does_not_lose_the_run(run, trained, tmp_path, monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError("singular fold")

    monkeypatch.setattr("gpcl.agents.learner.evidence.Evidence.without", fail)
    finished = run("learn", tmp_path, "robot=wiper", f"demos={trained.folder}/demos.csv")
    assert (finished.code, metrics(tmp_path)["validation"]) == (0, {"skipped": "it failed: singular fold"})
    assert "warning: the self-check failed" in finished.errors
    assert gpcl.load(tmp_path / "constraint.npz").axes == ("x", "y")


def test_a_failed_query_changes_no_other(run, trained, tmp_path):
    second = read_queries(trained.folder / "queries.csv", Wiper())[1]
    write_queries(tmp_path / "mine.csv", Wiper(), [IN_THE_WALL, second])
    finished = run(
        "plan", tmp_path, "robot=wiper", f"constraint={trained.folder}/constraint.npz", f"queries={tmp_path}/mine.csv"
    )
    failed, solved = rows(tmp_path / "outcomes.csv")
    assert (finished.code, failed["found"], solved["found"]) == (0, "0", "1")
    assert "start" in failed["reason"]
    assert f"query 0: {failed['reason']}" in finished.errors
    assert rows(tmp_path / "plans.csv") == [row for row in rows(trained.folder / "plans.csv") if row["demo"] == "1"]


@pytest.mark.parametrize("mode", [(), ("hydra.sweep.dir=out", "hydra.sweep.subdir=.", "-m")], ids=["run", "sweep"])
def test_relative_inputs_survive_hydras_change_of_directory(run, trained, tmp_path, monkeypatch, mode):
    monkeypatch.chdir(tmp_path)
    shutil.copy(trained.folder / "constraint.npz", "mine.npz")
    query = "start=[0,0]", "goal=[0.1,0]"
    assert run("plan", "out", "robot=wiper", "constraint=mine.npz", *query, "hydra.job.chdir=true", *mode).code == 0
    assert (Path.cwd(), rows(tmp_path / "out" / "outcomes.csv")[0]["found"]) == (tmp_path, "1")


def test_a_goal_may_be_a_whole_state():
    settings = {"queries": None, "start": [0] * 5, "goal": [1, 2, 3, 4, 5], "arrival": {"v": 0}}
    (query,) = choose_queries(settings, Car())
    assert (query.goal.tolist(), query.arrival) == ([1, 2], {"theta": 3, "v": 0, "omega": 5})


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train env=moon", "unknown env 'moon'; choose from arm, box_map, car"),
        ("train learner=svm", "unknown learner 'svm'"),
        ("train planner=3", "takes a name"),
        ("train wandb=offline", "write wandb.mode="),
        ("train sed=1", "unknown setting 'sed'"),
        ("train planner.detla=0.1", "unknown setting 'planner.detla'"),
        ("train +learner.colour=1", "colour"),
        ("train seed=-1", "seed must be a whole number"),
        ("train seed=[1", "cannot read the argument"),
        ("train seed=${nowhere}", "nowhere"),
        ("train queries=many", "queries must be a whole number"),
        ("train sensor_noise=-1", "sensor_noise must be"),
        ("train disturbance={wind:1}", "unknown state in disturbance 'wind'"),
        ("train folds=1", "folds"),
        ("train cache_megabytes=0", "cache_megabytes must be"),
        ("train report=maybe", "report must be true or false"),
        ("train wandb.mode=loud", "unknown wandb.mode 'loud'"),
        ("train planner.delta=2", "delta must be"),
        ("train learner=paper learner.epochs=few", "epochs must be"),
        ("train env=box_map", "env.path is needed"),
        ("train env=box_map env.path=absent.yaml", "absent.yaml"),
        ("train env=cup hydra.run.dir=RUN/demos.csv/inside", "demos.csv"),
        ("learn demos=RUN/demos.csv", "robot is needed"),
        ("learn robot=boat", "unknown robot 'boat'"),
        ("learn robot=car", "demos is needed"),
        ("learn robot=car robot.dt=nan", "dt must be"),
        ("learn robot=quad demos=RUN/demos.csv", "no column named z"),
        ("plan robot=wiper constraint=RUN/demos.csv", "not a gpcl constraint"),
        ("plan robot=arm constraint=RUN/constraint.npz", "constrains (x, y), but the arm moves in (q1, q2, q3)"),
        ("plan robot=car constraint=RUN/constraint.npz", "'start=[x,y,theta,v,omega]'"),
        ("plan robot=car constraint=RUN/constraint.npz start=[0,0] goal=[0,1]", "must have shape (5,)"),
        ("plan robot=wiper constraint=RUN/constraint.npz start=[nan,0] goal=[0,1]", "start must be finite"),
        ("plan robot=wiper constraint=RUN/constraint.npz start=[0,0] goal=[0,1] arrival={v:0}", "arrival state"),
        ("train env=cup demonstrator=person demonstrator.margin=-1", "margin must be a number above 0"),
        ("train env=cup demonstrator=reactive minari=RUN/walks-v0", "only demonstrator=optimal"),
        ("train env=car demonstrator.cost={comfort:1}", "unknown cost feature of the car 'comfort'"),
        ("plan robot=wiper constraint=RUN/constraint.npz start=[0,0] queries=RUN/queries.csv", "not both"),
    ],
)
def test_bad_input_gets_one_line_and_touches_nothing(run, trained, tmp_path, command, message):
    script, *arguments = command.replace("RUN", str(trained.folder)).split()
    finished = run(script, tmp_path, *arguments)
    (line,) = finished.errors.splitlines()
    assert finished.code == 1
    assert line.startswith("error: ")
    assert message in line
    assert not list(tmp_path.glob("[!.]*"))


@pytest.mark.parametrize("start", ["[1.5,0]", "[0.9,0]"], ids=["unsafe start", "walled in"])
def test_no_plan_is_an_error_with_its_reason(run, trained, tmp_path, start):
    arguments = (
        f"constraint={trained.folder}/constraint.npz",
        f"start={start}",
        "goal=[2.1,0]",
        "planner.time_budget=0.3",
    )
    finished = run("plan", tmp_path, "robot=wiper", *arguments)
    (outcome,) = rows(tmp_path / "outcomes.csv")
    assert (finished.code, outcome["found"], metrics(tmp_path)["status"]) == (1, "0", "failed")
    assert finished.errors.endswith(f"error: {outcome['reason']}\n")


def loaded_by(script, *arguments):
    command = [sys.executable, "-X", "importtime", f"scripts/{script}.py", *arguments]
    errors = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stderr
    return {line.split("|")[-1].strip() for line in errors.splitlines()}


@pytest.mark.parametrize("script", ["train", "learn", "plan"])
def test_help_imports_nothing_heavy(script):
    assert loaded_by(script, "--help") & {"hydra", "torch", "casadi", "matplotlib", "wandb"} == {"hydra"}


def test_planning_imports_only_what_it_needs(trained, tmp_path):
    files = f"constraint={trained.folder}/constraint.npz", f"queries={trained.folder}/queries.csv"
    loaded = loaded_by(
        "plan", "robot=wiper", *files, "wandb.mode=disabled", "report=false", f"hydra.run.dir={tmp_path}"
    )
    assert loaded & {"casadi", "torch", "matplotlib", "wandb"} == {"casadi"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_keeps_the_finished_stages(tmp_path):
    arguments = "env=cup", "learner=paper", "learner.epochs=1000000", "wandb.mode=disabled", f"hydra.run.dir={tmp_path}"
    with subprocess.Popen(
        [sys.executable, "scripts/train.py", *arguments],
        cwd=ROOT,
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background jobs ignore the signal, and their children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            deadline = time.monotonic() + 120
            while not (tmp_path / "contacts.csv").exists() and process.poll() is None and time.monotonic() < deadline:
                time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, metrics(tmp_path)["status"]) == (130, "interrupted")
    assert "Traceback" not in errors
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"demos.csv", "contacts.csv", "metrics.json"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_inside_ipopt_is_not_lost(monkeypatch, tmp_path):
    x = ca.SX.sym("x", 300)
    valley = ca.sumsqr(10 * (x[1:] - x[:-1] ** 2)) + ca.sumsqr(1 - x)
    solver = ca.nlpsol("valley", "ipopt", {"x": x, "f": valley}, {"print_time": False, "ipopt.print_level": 0})

    def main(config):
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
        for _ in range(30):
            solver(x0=-1.2)

    monkeypatch.setattr(sys, "argv", ["plan", f"hydra.run.dir={tmp_path}"])
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(SystemExit, match="130"):
            launch(main, "plan")
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_quick_exit_prints_no_leaks_of_a_users_libraries():
    pytest.importorskip("ompl")
    script = "import ompl.base; from gpcl.scripts.train import command; command()"
    finished = subprocess.run([sys.executable, "-c", script, "--help"], cwd=ROOT, capture_output=True, text=True)
    assert (finished.returncode, finished.stderr) == (0, "")
