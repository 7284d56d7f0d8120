import csv
import json
import shutil
import sys

import numpy as np
import pytest
from PIL import Image
from small_task import QUICK

from gpcl.agents.report.style import BLUE, GOLD, RED
from gpcl.scripts import gather as script


@pytest.fixture(scope="module")
def swept(run, tmp_path_factory):
    """Jobs 0 and 2 finish. Job 1 is refused, in a folder where an earlier sweep's job had finished."""
    folder = tmp_path_factory.mktemp("swept")
    for values in ("20,25", "20,-1,30"):
        run("train", folder, f"hydra.sweep.dir={folder}", *QUICK, f"learner.max_contacts={values}", "-m")
    return folder


@pytest.fixture
def gather(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def gather(folder, *arguments):
        monkeypatch.setattr(sys, "argv", ["gather", f"folder={folder}", *arguments])
        script.command()
        with (folder / "sweep.csv").open(encoding="utf-8") as file:
            return list(csv.DictReader(file))

    return gather


def colours(path):
    pixels = np.asarray(Image.open(path).convert("RGB"), float)
    blue = 255 - 0.55 * (255 - np.array(list(bytes.fromhex(BLUE[1:]))))
    marks = {"job": blue, "best": list(bytes.fromhex(GOLD[1:])), "failed": list(bytes.fromhex(RED[1:]))}
    return {name for name, colour in marks.items() if (np.abs(pixels - colour).max(axis=2) < 3).any()}


def single_run(folder, source, **settings):
    """A run as a W&B agent leaves it, with no job's record."""
    figures = json.loads((source / "metrics.json").read_text())
    figures["config"].update(settings)
    folder.mkdir(parents=True)
    (folder / "metrics.json").write_text(json.dumps(figures))


def test_the_table_has_each_jobs_own_settings_and_figures(gather, swept, tmp_path, capsys):
    first, failed, last = gather(swept)
    assert list(first)[:4] == ["job", "status", "learner.max_contacts", "objective"]
    for row, contacts in ((first, "20"), (last, "30")):
        figures = json.loads((swept / row["job"] / "metrics.json").read_text())
        assert (row["status"], row["learner.max_contacts"], row["error"]) == ("finished", contacts, "")
        assert float(row["objective"]) == figures["objective"]
        assert float(row["errors.fu_2.33"]) == figures["errors"]["fu_2.33"]
    assert (swept / "1" / "metrics.json").exists()
    assert (failed["status"], failed["learner.max_contacts"], failed["objective"]) == ("failed", "-1", "")
    assert "max_contacts must" in failed["error"]

    assert colours(swept / "sweep.png") == {"job", "best", "failed"}
    listed = [line.split()[0] for line in capsys.readouterr().out.splitlines()[2:5]]
    assert listed == [*(row["job"] for row in sorted([first, last], key=lambda row: float(row["objective"]))), "1"]
    assert not list(tmp_path.iterdir())


def test_another_metric_names_no_best(gather, swept):
    gather(swept, "metric=evidence.contacts")
    assert colours(swept / "sweep.png") == {"job", "failed"}


def test_a_users_text_stays_text(gather, swept, tmp_path, capsys):
    notes = ["=1+1", "@SUM(A1)", 'a, "b"', "[bold]$x^$", None, [1, 2], True, -3, "007", "é", 0.5]
    for number, note in enumerate(notes):
        single_run(tmp_path / "runs" / str(number), swept / "0", note=note)
    cells = [row["note"] for row in gather(tmp_path / "runs")]
    assert cells == ["'=1+1", "'@SUM(A1)", 'a, "b"', "[bold]$x^$", "null", "[1, 2]", "true", "-3", "007", "é", "0.5"]
    assert "[bold]$x^$" in capsys.readouterr().out


def test_damaged_and_foreign_files_spoil_nothing(gather, swept, tmp_path):
    folder = shutil.copytree(swept, tmp_path / "copy")
    (folder / "0" / "metrics.json").write_text('{"sta')
    (folder / "other").mkdir()
    (folder / "other" / "metrics.json").write_text('{"accuracy": 0.9}')
    assert [row["status"] for row in gather(folder)] == ["failed", "failed", "finished"]


def test_a_sweep_with_no_result_still_has_its_table(gather, swept, tmp_path):
    shutil.copytree(swept / "1", tmp_path / "runs" / "1")
    assert [row["status"] for row in gather(tmp_path / "runs")] == ["failed"]


@pytest.mark.parametrize(
    ("place", "arguments", "message"),
    [
        ("absent", (), "there is no folder"),
        ("0", (), "is one run"),
        ("0/.hydra", (), "holds no runs"),
        (".", ("metric=fs",), "unknown metric 'fs'; choose from objective, "),
        (".", ("folder=null",), "folder is needed"),
    ],
)
def test_bad_input_gets_one_line(gather, swept, place, arguments, message):
    with pytest.raises(SystemExit, match=f"^error: .*{message}"):
        gather(swept / place, *arguments)
    assert (swept / "0" / "constraint.npz").exists()
