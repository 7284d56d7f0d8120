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


@pytest.mark.parametrize(
    ("argument", "cause"), [("tables=[speed]", "unknown table 'speed'"), ("reference=absent", "folder")]
)
def test_bad_settings_are_named(tmp_path, argument, cause):
    finished = benchmark(tmp_path, argument)
    assert finished.returncode == 1
    assert cause in finished.stderr
    assert "Traceback" not in finished.stderr
