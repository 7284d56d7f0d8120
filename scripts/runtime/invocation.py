"""How this run was started, so that its report can propose commands that work in the same shell."""

import shutil
import sys
from pathlib import Path

from hydra.core.hydra_config import HydraConfig

from gpcl.agents.report.commands import Invocation


def invocation(folder: Path) -> Invocation:
    """`folder` is where the run's files are."""
    hydra = HydraConfig.get()
    return Invocation(
        script=hydra.job.name,
        program=_for_the_shell(sys.argv[0]),
        overrides=list(hydra.overrides.task),
        folder=folder,
        python=_for_the_shell(sys.executable),
        config_dirs=[source.path for source in hydra.runtime.config_sources if source.provider == "command-line"],
        config_name=None if hydra.job.config_name == hydra.job.name else hydra.job.config_name,
    )


def _for_the_shell(program: str) -> str:
    """Its name if that finds it, and else its path: `make run` uses an environment without activating it."""
    path = Path(program).absolute()
    if (found := shutil.which(path.name)) and Path(found).absolute().parent == path.parent:
        return path.name
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
