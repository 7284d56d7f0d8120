import doctest
import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# The search does not follow gpcl's links to the layers.
FILES = [file for layer in ("gpcl", "envs", "agents") for file in sorted((ROOT / layer).rglob("*.py"))]
MODULES = [
    "gpcl." + ".".join(file.relative_to(ROOT).with_suffix("").parts).removeprefix("gpcl.").removesuffix(".__init__")
    for file in FILES
    if ">>> " in file.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = doctest.testmod(importlib.import_module(name), optionflags=doctest.ELLIPSIS)
    assert results.attempted > 0
    assert results.failed == 0
