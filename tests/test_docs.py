"""The README's commands and code run as printed, and the pages' links lead somewhere."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


def test_the_readme_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    commands = [
        shlex.split(line) for line in "".join(blocks("README.md", "sh")).splitlines() if line.startswith("python")
    ]
    assert len(commands) == 3
    # In this process, which has made the slow imports already. A command that fails raises SystemExit.
    for _, script, *arguments in commands:
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        runpy.run_path(str(ROOT / script), run_name="__main__")
        printed = capsys.readouterr().out
    assert "Queries solved: 6 of 6" in printed
    (code,) = blocks("README.md", "python")
    exec(code, {})


def test_the_librarys_example_runs():
    (code,), names = blocks("docs/architecture.md", "python"), {}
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
