"""One clear line for every expected failure."""

import re

from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException
from yaml import YAMLError

from gpcl.errors import GpclError, UnknownNameError

_EXPECTED = (GpclError, HydraException, OmegaConfBaseException, YAMLError, OSError)
# The extra that brings each of Hydra's plugins.
_EXTRAS = {
    "hydra/launcher/joblib": "joblib",
    "hydra/launcher/submitit_local": "submitit",
    "hydra/launcher/submitit_slurm": "submitit",
    "hydra/sweeper/optuna": "optuna",
}
# What joblib and submitit raise for a job that was killed. They are optional, so their classes are not imported.
_LOST_JOB = ("TerminatedWorkerError", "UncompletedJobError")


def explain(error: Exception) -> str | None:
    """None for a fault of gpcl's own, which deserves its traceback."""
    text = str(error)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file in _EXTRAS:
        extra = _EXTRAS[error.missing_cfg_file]
        return f"Hydra's {extra} plugin is missing: run pip install 'gpcl[{extra}]'"
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        return str(UnknownNameError.among(group, name, error.options))
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} is needed: add {error.full_key}=..."
    if isinstance(error, OverrideParseException):
        return (
            f"cannot read the argument {error.override!r}; write key=value, with a list as 'key=[1,2]' "
            "and a path with unusual characters as \"key='path'\""
        )
    if unknown := re.match(r"Could not override '(.+?)'", text):
        return f"unknown setting {unknown[1]!r}; --help lists the settings"
    if isinstance(error, OmegaConfBaseException) and error.full_key:
        return f"{error.full_key}: {text.splitlines()[0]}"
    # The rest have no error class of their own.
    if text.startswith("Config group override"):
        return "a group such as env or planner takes a name, not a number or null; --help lists the names"
    if text.startswith('Could not detect "srun"'):
        return "this machine has no SLURM; hydra/launcher=submitit_local runs the same jobs here"
    if type(error).__name__ in _LOST_JOB:
        return "a job was killed, or ran out of time or memory; a rerun in the same hydra.sweep.dir skips what finished"
    return " ".join(text.split()) if isinstance(error, _EXPECTED) else None
