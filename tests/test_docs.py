"""The tutorial's commands and the pages' code run as printed, and the pages' links lead somewhere."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from gpcl.envs.files import read_trajectories

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


def run(page, monkeypatch):
    """Its shell commands, those of Python in this process, which has made the slow imports already."""
    Path("examples").symlink_to(ROOT / "examples")
    for program, *arguments in map(shlex.split, "".join(blocks(page, "sh")).splitlines()):
        if program == "python":
            monkeypatch.setattr(sys, "argv", arguments)
            # A command that fails raises SystemExit.
            runpy.run_path(str(ROOT / arguments[0]), run_name="__main__")
        elif program != "make":
            subprocess.run([program, *arguments], check=True)


def test_the_tutorial_runs_and_its_plan_misses_the_pillars(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run("docs/tutorial.md", monkeypatch)
    assert capsys.readouterr().out.count("Verdict: good") >= 4
    (code,) = blocks("docs/tutorial.md", "python")
    exec(code, {})
    assert capsys.readouterr().out == "[ True False False]\n0.0\n"
    room = runpy.run_path("examples/tutorial/drive.py")["ROOM"]
    (plan,) = read_trajectories("runs/second/plans.csv", room.robot)
    assert not room.violated(plan)
    assert Path("runs/keepout.yaml").is_file()


def test_the_librarys_example_runs():
    (code,), names = blocks("docs/reference.md", "python"), {}
    exec(code, names)
    assert (names["episode"].reached, names["episode"].cost) == (True, 0)


def test_the_example_of_asking_runs():
    (code,), names = blocks("docs/asking.md", "python"), {}
    exec(code, names)
    assert names["constraint"].predict([[0, 0]])[0] > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
