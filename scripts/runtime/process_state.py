"""State of the whole process, changed for a while and then put back, since the jobs of a sweep may share one."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from threadpoolctl import threadpool_limits

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


@contextmanager
def environment(**variables: str) -> Iterator[None]:
    """Set environment variables."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)


@contextmanager
def working_directory(path: str) -> Iterator[None]:
    before = Path.cwd()
    os.chdir(path)
    try:
        yield
    finally:
        os.chdir(before)


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit reaches the libraries that are loaded already, and the variables those that load later, like torch."""
    with environment(**dict.fromkeys(_THREAD_COUNTS, "1")), threadpool_limits(1):
        yield


@contextmanager
def reliable_interrupts() -> Iterator[None]:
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
