"""The wheel, built from the sdist and run far from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ("envs", "agents", "conf", "scripts")


def call(*command, folder):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    finished = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the checkout, since a build litters its folder."""
    folder = tmp_path_factory.mktemp("source")
    for name in ("gpcl", *LAYERS):
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source):
    call(sys.executable, "-m", "build", "--no-isolation", folder=source)
    (wheel,) = source.glob("dist/*.whl")
    return wheel


@pytest.fixture(scope="module")
def commands(wheel, tmp_path_factory):
    """The folder of commands in a new environment, which borrows this one's libraries but not its editable gpcl."""
    home = tmp_path_factory.mktemp("environment")
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("nt" if os.name == "nt" else "posix_prefix", {"base": home, "platbase": home})
    python = shutil.which("python", path=paths["scripts"])
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel, folder=home)
    # Python reads no .pth file in a folder that another one names, so the editable install stays out.
    Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert Path(call(python, "-c", "import gpcl; print(gpcl.__file__)", folder=home).strip()).is_relative_to(home)
    return Path(paths["scripts"])


def test_the_wheel_holds_every_file_once_and_only_under_gpcl(source, wheel):
    # The search does not follow gpcl's links to the layers.
    files = [file for name in ("gpcl", *LAYERS) for file in (source / name).rglob("*")]
    names = [file.relative_to(source).as_posix().removeprefix("gpcl/") for file in files if file.is_file()]
    with zipfile.ZipFile(wheel) as archive:
        packed = [name for name in archive.namelist() if ".dist-info/" not in name]
    assert sorted(packed) == sorted(f"gpcl/{name}" for name in names)
    assert "gpcl/py.typed" in packed


def test_the_installed_commands_take_a_users_own_configs(commands, tmp_path):
    (tmp_path / "mine" / "learner").mkdir(parents=True)
    (tmp_path / "mine" / "learner" / "small.yaml").write_text("defaults: [gp]\nmax_contacts: 20\nkernel: matern32\n")
    (tmp_path / "mine" / "study.yaml").write_text(
        "defaults:\n  - train\n  - override env: cup\n  - override learner: small\n  - _self_\nqueries: 0\nfolds: 0\n"
    )
    own = "--config-dir=mine", "--config-name=study"
    call(commands / "gpcl-train", *own, "-m", "hydra.sweep.dir=runs", "wandb.mode=disabled", folder=tmp_path)
    metrics = json.loads((tmp_path / "runs" / "0" / "metrics.json").read_text())
    assert (metrics["choices"]["env"], metrics["config"]["learner"]["max_contacts"]) == ("cup", 20)
    assert (tmp_path / "runs" / "0" / "report.html").exists()
    assert "sweep.csv" in call(commands / "gpcl-gather", "folder=runs", folder=tmp_path)
