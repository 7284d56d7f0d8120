import csv
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from gpcl.agents.demonstrator import Demonstrator
from gpcl.envs.files import write_queries, write_trajectories
from gpcl.envs.robots import Point
from gpcl.envs.tasks import Task, make_task
from gpcl.envs.trajectory import Query
from gpcl.scripts.benchmark import command
from gpcl.scripts.benchmarks import floor_plans, planners, reliability, speed

SCRIPT = Path(__file__).parents[2] / "scripts" / "benchmark.py"


def benchmark(folder, *arguments):
    words = [sys.executable, SCRIPT, f"hydra.run.dir={folder}", *arguments]
    return subprocess.run(words, capture_output=True, text=True)


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.fixture
def here(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, jobs included, since each new one spends seconds on imports."""

    def one_by_one(work, jobs, **_):
        return [pickle.loads(pickle.dumps(work(*job))) for job in jobs]

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["benchmark", f"hydra.run.dir={tmp_path}", *arguments])
        command()
        return capsys.readouterr().out

    for module in (floor_plans, planners, reliability, speed):
        monkeypatch.setattr(module, "isolated", one_by_one)
    return run


@pytest.fixture
def small_set(tmp_path):
    """A reference folder with one query. It is short, since the joint probability of a long path takes seconds."""
    task = Task("point", Point(), make_task("car").world, make_task("car").window, 3, 20)
    motions = [Demonstrator(task).solve(Query([-2, y], [2, -0.9]), [[0, -2]]) for y in (-0.4, -0.9, -1.4)]
    motions += [Demonstrator(task).solve(Query([-2, y], [1.5, y]), [[0, y]]) for y in (-1.75, -2.0)]
    write_trajectories(tmp_path / "sets" / "point" / "demos.csv", task.robot, motions)
    write_queries(tmp_path / "sets" / "point" / "queries.csv", task.robot, [Query([-0.5, -1.87], [0.3, -1.87])])
    return tmp_path / "sets"


def test_a_table_is_written_without_reference_data(here, tmp_path):
    printed = here("tables=[planning]", "tasks=point", "queries=2")
    (planning,) = rows(tmp_path / "planning.csv")
    assert planning["solved"] == "2 of 2"
    assert 0.9 < float(planning["length / demonstrator's"]) < 1.5
    assert (tmp_path / "planning.md").read_text(encoding="utf-8") in printed


def test_the_rivals_plan_on_a_reference_set_in_a_process_of_their_own(small_set, tmp_path):
    pytest.importorskip("ompl")
    finished = benchmark(tmp_path, "tables=[rivals]", "tasks=point", f"reference={small_set}")
    assert finished.returncode == 0, finished.stderr
    rivals = rows(tmp_path / "rivals.csv")
    assert [row["planner"] for row in rivals][2:] == ["OMPL RRTConnect", "OMPL BIT*", "OMPL RRT", "OMPL KPIECE1"]
    assert (rivals[0]["solved"], rivals[0]["within delta"], rivals[2]["solved"]) == ("1 of 1", "1", "1 of 1")


def test_a_tiny_reliability_benchmark_adds_up(here, tmp_path):
    here("tables=[reliability]", "worlds=1", "first_world=8", "plans=4", "time_budget=1.5")
    queries, total = rows(tmp_path / "reliability_queries.csv"), rows(tmp_path / "reliability.csv")[-1]
    plans = [query for query in queries if query["result"] == "plan"]
    assert (total["group"], int(total["plans"])) == ("all", len(plans))
    assert {"joined"} < {plan["kind"] for plan in plans}
    assert all(float(plan["risk"]) <= float(plan["delta"]) for plan in plans)
    assert float(total["claimed"]) == pytest.approx(sum(float(plan["risk"]) for plan in plans))
    assert [world["seed"] for world in rows(tmp_path / "reliability_worlds.csv")] == ["8"]
    assert (tmp_path / "reliability.png").read_bytes().startswith(b"\x89PNG")


def test_expecting_smaller_obstacles_trades_false_safety_in_a_room_for_caution(here, tmp_path):
    here("tables=[floor_plans]", "scenes=1", "first_world=0")
    default, _, smallest = rows(tmp_path / "floor_plans.csv")
    assert float(smallest["worst FS"]) <= min(0.05, float(default["worst FS"]))
    assert float(smallest["mean FU"]) > float(default["mean FU"])


def test_the_speed_table_runs_each_version_from_its_own_source(here, tmp_path, monkeypatch):
    release = tmp_path / "release"
    with pytest.raises(SystemExit, match=r"^error: release must be a checkout of gpcl|No module named 'gpcl'"):
        here("tables=[speed]", f"release={tmp_path}")
    for package in ("", "envs", "agents", "conf", "scripts"):
        (release / "gpcl" / package).mkdir(parents=True)
        (release / "gpcl" / package / "__init__.py").touch()
    metrics = '{"errors": {"fs_2.33": 7.5, "fu_2.33": 8.5}, "plans": {"found": 2, "queries": 9}}'
    script = f"import os; os.mkdir('run'); open('run/metrics.json', 'w').write({metrics!r})"
    (release / "gpcl" / "scripts" / "train.py").write_text(script, encoding="utf-8")
    small = ("env=cup", "demonstrations=4", "queries=1", "report=false", "wandb.mode=disabled")
    monkeypatch.setattr(speed, "_ARGUMENTS", small)
    here("tables=[speed]", f"release={release}", "seeds=1")
    earlier, this = rows(tmp_path / "speed.csv")
    assert (earlier["FS, 2.33"], earlier["queries"], this["queries"]) == ("7.5", "9", "1")
    assert float(this["speed-up"]) == pytest.approx(float(earlier["seconds"]) / float(this["seconds"]))


def test_a_table_without_rows_says_what_it_needs(here, tmp_path):
    printed = here("tables=[recordings,motion_bench,speed,planning]", "tasks=cup", f"recordings={tmp_path}")
    assert printed.splitlines()[:-1] == [
        "recordings: skipped, since it needs its data in recordings=FOLDER",
        "motion_bench: skipped, since it needs its data in motion_bench=FOLDER",
        "speed: skipped, since it needs its data in release=FOLDER",
        "planning: skipped, since it needs other tasks",
    ]


@pytest.mark.parametrize(
    ("argument", "cause"), [("tables=[haste]", "unknown table 'haste'"), ("reference=absent", "folder")]
)
def test_bad_settings_are_named(here, argument, cause):
    with pytest.raises(SystemExit, match=f"^error: .*{cause}"):
        here(argument)
