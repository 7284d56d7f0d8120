"""What makes a function a command: Hydra's parsing, and one clear line for every expected failure."""

import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from types import FrameType
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException
from yaml import YAMLError

from gpcl.errors import GpclError, UnknownNameError

_EXPECTED = (GpclError, HydraException, OmegaConfBaseException, YAMLError, OSError)
_INTERRUPTED = 130


def launch(main: Callable[[DictConfig], object], config_name: str) -> None:
    """Run `main` on the command line's config. A fault of gpcl's own still shows its traceback."""

    @wraps(main)
    def job(config: DictConfig) -> object:
        try:
            return main(config)
        except _EXPECTED as error:
            # Hydra names the job that failed, which only a sweep needs.
            if HydraConfig.get().mode is RunMode.MULTIRUN:
                raise
            sys.exit(f"error: {_explain(error)}")

    # Otherwise Hydra prints the errors itself, with a traceback for those raised in `main`.
    with environment(HYDRA_FULL_ERROR="1"), warnings.catch_warnings(), _reliable_interrupts():
        warnings.showwarning = _show_warning
        try:
            hydra.main("pkg://gpcl.conf", config_name, version_base="1.3")(job)()
        except KeyboardInterrupt:
            print("\ninterrupted; the files of finished stages are kept", file=sys.stderr)
            sys.exit(_INTERRUPTED)
        except _EXPECTED as error:
            sys.exit(f"error: {_explain(error)}")
        except ValueError as error:
            # Hydra has no error class for this slip.
            if not str(error).startswith("Config group override"):
                raise
            sys.exit("error: a group such as env or planner takes a name, not a number or null; --help lists the names")


@contextmanager
def environment(**variables: str) -> Iterator[None]:
    """Set environment variables for a while. The jobs of a sweep share one process."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)


@contextmanager
def _reliable_interrupts() -> Iterator[None]:
    """CasADi turns Ctrl-C into a failed solve, and the run would go on. So raise it once CasADi has returned."""

    def in_casadi(frame: FrameType | None) -> bool:
        return frame is not None and frame.f_globals.get("__name__", "").startswith("casadi")

    def raise_on_return(frame: FrameType, event: str, _: object) -> None:
        if event == "return" and in_casadi(frame) and not in_casadi(frame.f_back):
            raise KeyboardInterrupt

    def interrupt(_: int, frame: FrameType | None) -> None:
        if not in_casadi(frame):
            raise KeyboardInterrupt
        sys.setprofile(raise_on_return)

    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _explain(error: Exception) -> str:
    text = str(error)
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
    return " ".join(text.split())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
