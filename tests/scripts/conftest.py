import contextlib
import importlib
import io
import os
import sys
from pathlib import Path
from typing import NamedTuple

import pytest


class Finished(NamedTuple):
    code: int
    output: str
    errors: str
    folder: Path


@pytest.fixture(scope="session")
def run():
    """Run a script's command in this process, as the jobs of a sweep do. W&B is off, unless it is set to offline."""

    def run(script, folder, *arguments):
        defaults = {"wandb.mode": "disabled", "report": "false", "parallel": "false", "hydra.run.dir": folder}
        given = {argument.split("=")[0] for argument in arguments}
        argv = [script, *(f"{key}={value}" for key, value in defaults.items() if key not in given), *arguments]
        output, errors, code, before = io.StringIO(), io.StringIO(), 0, dict(os.environ)
        module = importlib.import_module(f"gpcl.scripts.{script}")
        with (
            pytest.MonkeyPatch.context() as patch,
            contextlib.redirect_stdout(output),
            contextlib.redirect_stderr(errors),
        ):
            patch.setattr(sys, "argv", argv)
            try:
                module.command()
            except SystemExit as stop:
                code = 1 if isinstance(stop.code, str) else stop.code
                errors.write(f"{stop.code}\n")
        assert not [name for name in set(os.environ) - set(before) if name.startswith(("WANDB", "HYDRA"))]
        return Finished(code, output.getvalue(), errors.getvalue(), Path(folder))

    return run


@pytest.fixture(scope="session")
def trained(run, tmp_path_factory):
    """A whole run on the smallest task, with its report and an offline W&B run."""
    finished = run(
        "train", tmp_path_factory.mktemp("trained"), "env=cup", "queries=2", "report=true", "wandb.mode=offline"
    )
    assert finished.code == 0, finished.errors
    return finished
