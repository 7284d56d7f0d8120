import base64
import html
import re
import shlex
import sys

from PIL import Image

from gpcl.scripts.runtime.cli import launch
from gpcl.scripts.runtime.invocation import invocation

PICTURES = "demonstrations boundary errors uncertainty loss plans risk"


def test_the_page_holds_every_picture_and_links_to_nothing(trained):
    page = (trained.folder / "report.html").read_text("utf-8")
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    files = {(trained.folder / name).read_bytes() for name in ("plan.gif", *(f"{n}.png" for n in PICTURES.split()))}
    assert {base64.b64decode(source.split(";base64,")[1]) for source in sources} == files
    assert "Self-check" in page
    assert "gpcl train · " in page
    with Image.open(trained.folder / "plan.gif") as animation:
        assert animation.n_frames > 20


def test_plan_draws_only_its_plans(run, trained, tmp_path):
    files = f"constraint={trained.folder}/constraint.npz", f"queries={trained.folder}/queries.csv"
    assert run("plan", tmp_path, "robot=wiper", *files, "report=true").code == 0
    assert {path.name for path in tmp_path.glob("*.png")} == {"plans.png", "risk.png"}


def test_the_command_that_a_learning_run_proposes_makes_a_plan(run, trained, tmp_path):
    given = "robot=wiper", f"demos={trained.folder}/demos.csv", "cost=stated", "folds=0", "report=true"
    learned = run("learn", tmp_path / "learned", *given)
    commands = re.findall("<code>(.*?)</code>", (learned.folder / "report.html").read_text("utf-8"))
    lines = {program: rest for program, *rest in map(shlex.split, map(html.unescape, commands))}
    assert list(lines) == ["gpcl-learn", "gpcl-plan", "gpcl-ask"]
    assert "Queries solved: 1 of 1." in run("plan", tmp_path / "planned", *lines["gpcl-plan"]).output


def test_proposed_commands_keep_the_interpreter_and_the_users_own_configs(tmp_path, monkeypatch):
    """Hydra's own parsing, round a command that only proposes the next."""
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "study.yaml").write_text("defaults: [learn]")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "executable", str(python := tmp_path / ".venv" / "bin" / "python"))
    monkeypatch.setattr(sys, "argv", ["scripts/learn.py", "--config-dir=mine", "--config-name=study", "robot=point"])
    lines = []

    def propose(_):
        lines.extend(shlex.split(invocation(tmp_path).command(script)) for script in ("learn", "plan"))

    launch(propose, "learn")
    own = f"--config-dir={tmp_path / 'mine'}"
    assert lines == [
        [".venv/bin/python", "scripts/learn.py", own, "--config-name=study", "robot=point"],
        [".venv/bin/python", "scripts/plan.py", own, "robot=point"],
    ]
    python.parent.mkdir(parents=True)
    python.touch(0o755)
    monkeypatch.setenv("PATH", str(python.parent))
    launch(propose, "learn")
    assert lines[-1][0] == "python"
