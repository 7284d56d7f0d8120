"""Command lines that carry on from a run, with the settings that it was given."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

# Settings that suit one run only.
_ONCE = ("sweep", "minari")
# Those of ask.py that learn.py lacks, and those that all scripts share with plan.py.
_ONLY_ASKING = ("count", "window", "queries", "query_columns", "goal_window", "refused", "planner")
_SHARED = ("robot", "planner", "seed", "wandb")


@dataclass(frozen=True)
class Invocation:
    """How a run was started.

    Attributes:
        script: "train", "learn", "ask" or "plan".
        program: The path that the shell was given, such as scripts/train.py or gpcl-train.
        overrides: The arguments, such as "env=quad".
        folder: Where the run's files are.
        python: The interpreter, as the shell would find it.
        config_dirs, config_name: What --config-dir and --config-name were given, if anything.
    """

    script: str
    program: str
    overrides: Sequence[str]
    folder: Path
    python: str = "python"
    config_dirs: Sequence[str] = ()
    config_name: str | None = None

    def command(self, script: str, *changes: str) -> str:
        """A line for a POSIX shell. It keeps the overrides that `script` takes, unless `changes` set the same key."""
        changed = {_key(change) for change in changes}
        kept = [each for each in self.overrides if _key(each) not in changed and self._suits(script, _key(each))]
        program = Path(self.program)
        start = [str(program.with_name(f"gpcl-{script}"))]
        if program.name == f"{self.script}.py":
            start = [self.python, str(program.with_name(f"{script}.py"))]
        options = [f"--config-dir={folder}" for folder in self.config_dirs]
        # A whole config suits only the script that it was written for.
        if self.config_name and script == self.script:
            options.append(f"--config-name={self.config_name}")
        return shlex.join([*start, *options, *kept, *changes])

    def file_setting(self, key: str, name: str) -> str:
        """The override that sets `key` to one of the run's files, quoted for Hydra if need be."""
        path = (self.folder / name).as_posix()
        quoted = path.replace('"', '\\"')
        return f"{key}={path}" if re.fullmatch(r"[\w./-]+", path, re.ASCII) else f'{key}="{quoted}"'

    def _suits(self, script: str, key: str) -> bool:
        group = key.split(".")[0]
        if script == self.script:
            return group not in _ONCE
        if "plan" in (script, self.script) and group not in _SHARED:
            return False
        return script != "learn" or group not in _ONLY_ASKING


def _key(override: str) -> str:
    return override.split("=")[0].lstrip("+~")
