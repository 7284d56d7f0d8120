import csv
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts" / "benchmark.py"


def benchmark(folder, *arguments):
    command = [sys.executable, SCRIPT, f"hydra.run.dir={folder}", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_tables_are_written_without_reference_data(tmp_path):
    pytest.importorskip("ompl")
    finished = benchmark(tmp_path, "tables=[planning,rivals]", "tasks=point", "queries=2")
    assert finished.returncode == 0, finished.stderr
    (planning,) = rows(tmp_path / "planning.csv")
    assert planning["solved"] == "2 of 2"
    assert 0.9 < float(planning["length / demonstrator's"]) < 1.5
    assert [row["planner"] for row in rows(tmp_path / "rivals.csv")][2:] == ["OMPL RRT", "OMPL KPIECE1"]
    assert (tmp_path / "planning.md").read_text(encoding="utf-8") in finished.stdout


def test_a_tiny_reliability_benchmark_adds_up(tmp_path):
    finished = benchmark(tmp_path, "tables=[reliability]", "worlds=1", "first_world=8", "plans=4", "time_budget=6")
    assert finished.returncode == 0, finished.stderr
    queries, total = rows(tmp_path / "reliability_queries.csv"), rows(tmp_path / "reliability.csv")[-1]
    plans = [query for query in queries if query["result"] == "plan"]
    assert (total["group"], int(total["plans"])) == ("all", len(plans))
    assert {"joined"} < {plan["kind"] for plan in plans}
    assert all(float(plan["risk"]) <= float(plan["delta"]) for plan in plans)
    assert float(total["claimed"]) == pytest.approx(sum(float(plan["risk"]) for plan in plans))
    assert [world["seed"] for world in rows(tmp_path / "reliability_worlds.csv")] == ["8"]
    assert (tmp_path / "reliability.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("argument", "cause"), [("tables=[speed]", "unknown table 'speed'"), ("reference=absent", "folder")]
)
def test_bad_settings_are_named(tmp_path, argument, cause):
    finished = benchmark(tmp_path, argument)
    assert finished.returncode == 1
    assert cause in finished.stderr
    assert "Traceback" not in finished.stderr
