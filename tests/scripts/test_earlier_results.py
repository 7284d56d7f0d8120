"""A run that gets no new constraint, or no new plans, leaves the folder's results as they were."""

import json
import shutil
import signal
from pathlib import Path

import pytest
from small_task import QUICK

from gpcl.scripts.runtime.run_folder import RunFolder
from gpcl.scripts.sweep.comparison import compare

STRAIGHT = "step,x,y,dx,dy\n" + "".join(f"{step},{step / 10},0,0.1,0\n" for step in range(9)) + "9,0.9,0,,\n"
IN_MS = "time,x,y\n0,0,0\n1000,0.2,0.1\n2000,0.4,0.2\n3000,0.6,0.2\n4000,0.8,0.1\n"
TOO_SHORT = "time,x,y\n0,0,0\n1,0.2,0.1\n"


def files(folder, pattern="*"):
    return {file.name: file.read_bytes() for file in folder.glob(pattern) if file.is_file()}


def everything(folder):
    return files(folder), files(folder / ".hydra")


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


@pytest.fixture
def folder(trained, tmp_path):
    """A finished run's, with its report."""
    return shutil.copytree(trained.folder, tmp_path / "run", ignore=shutil.ignore_patterns("wandb"))


@pytest.mark.parametrize(
    ("command", "text"),
    [("learn car", IN_MS), ("ask point", TOO_SHORT), *(("learn point", text) for text in (IN_MS, STRAIGHT, "x\n"))],
    ids=["too many steps", "too short", "five samples", "no contacts", "refused"],
)
def test_demonstrations_that_teach_nothing(run, folder, tmp_path, command, text):
    before, (script, robot) = everything(folder), command.split()
    assert {"constraint.npz", "metrics.json", "report.html", "overrides.yaml"} <= {*before[0], *before[1]}
    (tmp_path / "new.csv").write_text(text)
    finished = run(script, folder, f"robot={robot}", f"demos={tmp_path}/new.csv", "cost=stated")
    assert (finished.code, everything(folder)) == (1, before)


def test_asking_without_a_new_constraint_keeps_the_earlier_one(run, folder):
    before = files(folder, "constraint.npz")
    finished = run("ask", folder, "robot=point", "window=[[-1,-1],[1,1]]", "count=1", "report=false")
    assert (finished.code, files(folder, "constraint.npz"), metrics(folder)["script"]) == (0, before, "ask")
    assert "earlier run's" in finished.errors


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, "interrupted"), (OSError("disk"), "failed")])
def test_what_a_stopped_run_made_is_kept_apart_until_the_next(run, folder, monkeypatch, error, status):
    def stop(*_, **__):
        raise error

    before = everything(folder)
    with monkeypatch.context() as patch:
        patch.setattr("gpcl.agents.learner.ConstraintLearner.fit", stop)
        stopped = run("train", folder, *QUICK)
    assert everything(folder) == before
    assert set(files(folder / "unfinished", "[!.]*")) == {"demos.csv", "contacts.csv", "metrics.json"}
    assert metrics(folder / "unfinished")["status"] == status
    assert f"still an earlier run's. This run's files are in {folder / 'unfinished'}" in stopped.output

    demos = (folder / "unfinished" / "demos.csv").read_bytes()
    assert run("train", folder, *QUICK).code == 0
    assert {path.name for path in folder.iterdir()} == {
        *("demos.csv", "contacts.csv", "constraint.npz", "metrics.json", ".hydra", ".gpcl-files.json")
    }
    assert (folder / "demos.csv").read_bytes() == demos
    assert "env=custom" in (folder / ".hydra" / "overrides.yaml").read_text()


@pytest.mark.parametrize("has_record", [True, False])
def test_planning_without_a_plan(run, folder, has_record):
    if not has_record:
        (folder / ".gpcl-files.json").unlink()
    before = everything(folder)
    query = "start=[1.5,0]", "goal=[2.1,0]"
    finished = run("plan", folder, "robot=wiper", f"constraint={folder}/constraint.npz", *query)
    assert (finished.code, everything(folder)) == (1, before)
    assert "start" in (folder / "unfinished" / "outcomes.csv").read_text()


def test_a_failed_job_keeps_the_results_but_not_their_figures_in_the_table(run, trained, tmp_path):
    demos, sweep = shutil.copy(trained.folder / "demos.csv", tmp_path / "mine.csv"), tmp_path / "sweep"
    arguments = "robot=point", f"demos={demos}", "folds=0", "cost=stated", f"hydra.sweep.dir={sweep}", "-m"
    assert run("learn", tmp_path, *arguments).code == 0
    before = files(sweep / "0", "[!.j]*")
    demos.write_text(STRAIGHT)
    assert run("learn", tmp_path, *arguments).code == 1
    assert files(sweep / "0", "[!.j]*") == before
    assert metrics(sweep / "0" / "unfinished")["status"] == "failed"

    (row,) = compare(str(sweep)).rows
    assert (row["status"], "verdict.level" in row) == ("failed", False)


class Killed(BaseException):
    pass


def write(folder, text, *names):
    for name in names:
        with folder.writing(name) as path:
            path.write_text(text)


def test_a_kill_between_any_two_steps_mixes_nothing(tmp_path, monkeypatch):
    """The folder is copied before each change to it, so the copies are what every possible kill would leave."""
    path, copies = tmp_path / "run", []
    old, new = ("metrics.json", "demos.csv", "constraint.npz", "plans.csv"), ("metrics.json", "demos.csv", "new.csv")
    write(RunFolder(path), "old", *old)

    def copying_first(change):
        def changed(*arguments, **options):
            copies.append(shutil.copytree(path, tmp_path / str(len(copies))))
            return change(*arguments, **options)

        return changed

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink", "rmdir"):
            patch.setattr(Path, name, copying_first(getattr(Path, name)))
        write(folder := RunFolder(path), "new", *new, "constraint.npz")
        folder.replace_earlier("constraint.npz")

    whole = dict.fromkeys(old, b"old"), dict.fromkeys([*new, "constraint.npz"], b"new")
    assert (files(copies[0], "[!.]*"), files(path, "[!.]*")) == whole
    for copy in copies:
        found = files(copy, "[!.]*")
        assert set(found.values()) == {found["constraint.npz"]}
        assert found in whole or ("metrics.json" not in found and files(copy / "unfinished", "[!.]*") == whole[1])
        # The next run must know every file as a result.
        write(folder := RunFolder(copy), "next", "constraint.npz")
        folder.replace_earlier("constraint.npz")
        assert files(copy, "[!.]*") | files(copy / "unfinished", "[!.]*") == {"constraint.npz": b"next"}


def test_ctrl_c_waits_until_the_results_are_exchanged(tmp_path, monkeypatch):
    write(RunFolder(tmp_path), "old", "constraint.npz", "plans.csv")
    write(folder := RunFolder(tmp_path), "new", "constraint.npz", "demos.csv")
    copy = shutil.copyfile
    monkeypatch.setattr(shutil, "copyfile", lambda *paths: (signal.raise_signal(signal.SIGINT), copy(*paths)))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            folder.replace_earlier("constraint.npz")
    finally:
        signal.signal(signal.SIGINT, before)
    assert files(tmp_path, "[!.]*") == {"constraint.npz": b"new", "demos.csv": b"new"}
