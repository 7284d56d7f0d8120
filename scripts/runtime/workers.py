"""The second core: a forked worker shares a list of jobs with this process.

The worker inherits the jobs, so a user's robot need not pickle; only results come back. It is only ever a short cut:
whatever it does not deliver, for any reason, this process does itself. So results, warnings and errors are those of
one process, provided that no job relies on another's side effects.
"""

import gc
import multiprocessing
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode

from gpcl.errors import GpclError
from gpcl.interrupts import deferred_interrupts
from gpcl.scripts.runtime.config import Settings
from gpcl.scripts.runtime.process_state import one_thread

Result = TypeVar("Result")
Job = Callable[[], Result]


def can_share(settings: Settings) -> bool:
    """Whether a second core is free, and forking is safe."""
    # Windows cannot fork, and macOS's own libraries do not survive it.
    if not settings.get("parallel") or sys.platform != "linux" or HydraConfig.get().mode is RunMode.MULTIRUN:
        return False
    # A worker, ours or another program's, may start none of its own.
    if multiprocessing.current_process().daemon or cores() < 2:
        return False
    # OpenMP's threads do not survive a fork, so torch must not have started any.
    torch = sys.modules.get("torch")
    return torch is None or torch.get_num_threads() == 1


def cores(quota: Path = Path("/sys/fs/cgroup/cpu.max")) -> float:
    """Those that this process may use. A container's quota counts, since the planner's budget is in wall time."""
    count = len(os.sched_getaffinity(0))
    with suppress(OSError, ValueError):
        allowed, period = map(int, quota.read_text(encoding="ascii").split())
        return min(count, allowed / period)
    return count


@contextmanager
def shared(jobs: Sequence[Job[Result]], share: bool) -> Iterator[Iterator[Result]]:
    """The jobs' results, in order. With `share`, a worker starts at once. This process joins in as it iterates."""
    results: Iterator[Result] = (job() for job in jobs)
    with ExitStack() as stack:
        if share and jobs:
            stack.enter_context(one_thread())
            # As when the system is out of memory or of processes.
            with suppress(OSError):
                results = _start(jobs, stack)
        yield results


def _start(jobs: Sequence[Job[Result]], stack: ExitStack) -> Iterator[Result]:
    context = multiprocessing.get_context("fork")
    taken = context.Value("q", 0)

    def untaken() -> Iterator[int]:
        while True:
            with taken.get_lock():
                taken.value += 1
                index = taken.value - 1
            if index >= len(jobs):
                return
            yield index

    reader, writer = map(stack.enter_context, context.Pipe(duplex=False))
    worker = context.Process(target=_work, args=(jobs, untaken(), reader, writer), daemon=True)
    with deferred_interrupts(), warnings.catch_warnings(), writer:
        # Python warns of any other thread. Those here are W&B's and tqdm's, and the worker has no use for W&B.
        warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
        worker.start()
        stack.callback(worker.join)
        stack.callback(worker.kill)
    return _gather(jobs, untaken(), reader)


def _work(jobs: Sequence[Job[Any]], indices: Iterator[int], reader: Connection, writer: Connection) -> None:
    # Ctrl-C is the other process's to handle. Should that be killed, the pipe breaks, which ends this one too.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    reader.close()
    # A collection would copy every inherited object.
    gc.freeze()
    # Sending blocks while the other process is busy, so a thread does it.
    with ThreadPoolExecutor(1) as sender, suppress(BaseException):
        for index in indices:
            result, error = None, None
            with warnings.catch_warnings(record=True) as caught:
                try:
                    result = jobs[index]()
                # Any other error needs its traceback, which it gets when the job is done again.
                except GpclError as expected:
                    error = expected
            # This process is killed once its results are in.
            sys.stdout.flush()
            sender.submit(writer.send_bytes, pickle.dumps((index, (result, error, [each.message for each in caught]))))


def _gather(jobs: Sequence[Job[Result]], indices: Iterator[int], reader: Connection) -> Iterator[Result]:
    done: dict[int, tuple[Any, GpclError | None, list[Warning]]] = {}
    for index, job in enumerate(jobs):
        while index not in done:
            if not reader.closed and reader.poll():
                _receive(reader, done)
            elif reader.closed:
                done[index] = job(), None, []
            elif (own := next(indices, None)) is not None:
                done[own] = jobs[own](), None, []
            else:
                reader.poll(None)
        result, error, messages = done.pop(index)
        for message in messages:
            warnings.warn(message, stacklevel=1)
        if error:
            raise error
        yield result


def _receive(reader: Connection, done: dict[int, Any]) -> None:
    try:
        done.update([reader.recv()])
    # The worker has ended, or its result does not unpickle.
    except Exception:
        reader.close()
