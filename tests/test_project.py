import ast
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib  # pytest brings it

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
LAYERS = ("envs", "agents", "conf", "scripts")


def imported(path):
    """Every module that a file imports, at any depth."""
    nodes = list(ast.walk(ast.parse(path.read_text())))
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return plain | {node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module}


def test_every_package_is_installed():
    folders = {path.parent.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("*.py")}
    layers = {".".join(("gpcl", *folder.parts)) for folder in folders}
    core = {".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "gpcl").rglob("*.py")}
    assert set(PROJECT["tool"]["setuptools"]["packages"]) == core | layers


def test_the_commands_exist():
    assert {"gpcl-train", "gpcl-learn", "gpcl-plan"} <= set(PROJECT["project"]["scripts"])
    for target in PROJECT["project"]["scripts"].values():
        module, function = target.split(":")
        assert callable(getattr(importlib.import_module(module), function))


def test_pip_takes_the_pythons_that_work():
    allowed = SpecifierSet(PROJECT["project"]["requires-python"])
    assert list(allowed.filter(f"3.{minor}.0" for minor in range(9, 16))) == ["3.10.0", "3.11.0", "3.12.0", "3.13.0"]


def test_the_lowest_versions_are_tested_with_every_extra():
    (extras,) = re.findall(r"^EXTRAS := (.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert {*extras.split(), "dev"} == set(PROJECT["project"]["optional-dependencies"])


def test_the_lock_satisfies_every_requirement():
    text = (ROOT / "constraints.txt").read_text()
    locked = dict(re.findall(r"^([\w.-]+)==(\S+)", text, re.MULTILINE))
    extras = PROJECT["project"]["optional-dependencies"].values()
    for line in [*PROJECT["project"]["dependencies"], *(line for extra in extras for line in extra)]:
        requirement = Requirement(line)
        assert locked.get(canonicalize_name(requirement.name), "0") in requirement.specifier, f"{line}: run make lock"
        assert canonicalize_name(requirement.name) in locked, f"{line}: run make lock"
    assert "/" not in text


@pytest.mark.parametrize("path", sorted((ROOT / "gpcl").glob("*.py")), ids=lambda path: path.name)
def test_the_core_imports_no_other_layer(path):
    banned = ("hydra", "omegaconf", "wandb", *(f"gpcl.{layer}" for layer in LAYERS))
    assert not [name for name in imported(path) if name.startswith(banned)]


def test_importing_gpcl_needs_only_numpy_and_scipy():
    code = (
        "import sys, numpy, scipy.linalg, scipy.special; before = set(sys.modules); import gpcl; gpcl.load;"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before} - set(sys.stdlib_module_names))"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert {name for name in output.split() if not name.startswith("_")} <= {"gpcl", "numpy", "scipy"}
