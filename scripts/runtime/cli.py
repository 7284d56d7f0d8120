"""What makes a function a command: Hydra's parsing, and one clear line for every expected failure."""

import atexit
import gc
import sys
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from gpcl.scripts.runtime.messages import explain
from gpcl.scripts.runtime.multirun import run_job
from gpcl.scripts.runtime.process_state import environment, reliable_interrupts, working_directory

_INTERRUPTED = 130


def launch(main: Callable[[DictConfig], object], config_name: str, worst: float | None = None) -> None:
    """Run `main` on the command line's config. A fault of gpcl's own still shows its traceback.

    worst: the objective that a sweeper is told for a job that failed.
    """

    @wraps(main)
    def job(config: DictConfig) -> object:
        state = HydraConfig.get()
        try:
            # Any setting may be a relative path, so hydra.job.chdir is undone. Results go to the run folder anyway.
            with working_directory(state.runtime.cwd if state.job.chdir else "."), warnings.catch_warnings():
                # Importing GPyTorch causes it, so a user can do nothing about it.
                warnings.filterwarnings("ignore", "`torch.jit.script` is deprecated")
                return run_job(main, config, worst) if state.mode is RunMode.MULTIRUN else main(config)
        # Left to Hydra, the error would come after a line that names the job.
        except Exception as error:
            _exit_if_expected(error)
            raise

    atexit.register(_skip_last_collection)
    # Otherwise Hydra prints the errors itself, with a traceback for those raised in `main`.
    with environment(HYDRA_FULL_ERROR="1"), warnings.catch_warnings(), reliable_interrupts():
        warnings.showwarning = _show_warning
        try:
            hydra.main("pkg://gpcl.conf", config_name, version_base="1.3")(job)()
        except KeyboardInterrupt:
            print("\ninterrupted; the files of finished stages are kept", file=sys.stderr)
            sys.exit(_INTERRUPTED)
        except Exception as error:
            _exit_if_expected(error)
            raise


def _skip_last_collection() -> None:
    """At exit, Python would spend most of a second on the cycles among the objects of torch and the rest."""
    # Libraries that are built with nanobind, such as OMPL, would print each object that is left as a leak.
    if all(kind.__module__ != "nanobind" for kind in type.__subclasses__(type)):
        gc.freeze()


def _exit_if_expected(error: Exception) -> None:
    if line := explain(error):
        sys.exit(f"error: {line}")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
