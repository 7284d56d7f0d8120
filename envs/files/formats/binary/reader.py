"""Reading in a child process, since a damaged file can crash or hang SciPy's reader and the HDF5 library.

A file may take 15 s of CPU time and 2 GiB of memory, plus 2 s and 1 GB for each of its megabytes, up to 12 GiB.
"""

import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from gpcl.envs.files.formats.binary.formats import Format
from gpcl.envs.tables.size_limits import MAX_BYTES
from gpcl.errors import GpclError, GpclWarning, InputError, MissingDependencyError

# What one file may take before it counts as damaged: a fixed amount, and more for each of its bytes.
_CPU_SECONDS, _CPU_SECONDS_PER_BYTE = 15.0, 2e-6
_MEMORY, _MEMORY_PER_BYTE, _MOST_MEMORY = 2 * 2**30, 1000, 3 * MAX_BYTES
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# HDF5 loads no filter plugin that a file names, and no library reserves memory that would count against the limit.
_ENVIRONMENT = {"HDF5_PLUGIN_PRELOAD": "::", "ARROW_DEFAULT_MEMORY_POOL": "system", "OPENBLAS_NUM_THREADS": "1"}
_Result = TypeVar("_Result")


class BinaryReader:
    """Reads the files of one source. Its process starts with the first of them, and ends with `close`."""

    def __init__(self) -> None:
        self._child: Any = None

    def read(self, path: Path, kind: Format, job: Callable[[], _Result]) -> _Result:
        """What `job`, which reads `path`, returns in the child. Both must be fit to pickle."""
        if find_spec(kind.library) is None:
            raise _missing(path, kind)
        self._child = self._child or _started()
        try:
            _send((path, kind, job, _CPU_SECONDS), self._child.stdin)
            result, remarks = pickle.load(self._child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
            raise _damaged(path, kind, f"{kind.library} crashed on it, or did not finish") from None
        if isinstance(result, GpclError):
            raise result
        for remark in remarks:
            warnings.warn(remark, GpclWarning, stacklevel=2)
        return result

    def close(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            with suppress(OSError), child:
                child.kill()


def _started() -> subprocess.Popen[bytes]:
    command, pipe = [sys.executable, "-c", _PROGRAM, *map(str, sys.path)], subprocess.PIPE
    problem = f"cannot start {sys.executable} to read MATLAB, HDF5 or Parquet files"
    try:
        child = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=os.environ | _ENVIRONMENT
        )
    except OSError as error:
        raise GpclError(f"{problem}: {error}") from None
    # An import may have printed something first.
    if not any(line.endswith(b"ready\n") for line in child.stdout or ()):
        child.communicate()
        raise GpclError(f"{problem}: it could not import gpcl")
    return child


def serve() -> None:
    """The child's program: answers each request on standard input with its result or an error, and the warnings."""
    print("ready", flush=True)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        path, kind, job, seconds = pickle.load(sys.stdin.buffer)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", GpclWarning)
            result = _read(path, kind, job, seconds)
        _send((result, [str(one.message) for one in caught if one.category is GpclWarning]), answers)


def _read(path: Path, kind: Format, job: Callable[[], object], seconds: float) -> object:
    try:
        _limit(path.stat().st_size, seconds)
        return job()
    except GpclError as error:
        return error
    except ImportError:
        return _missing(path, kind)
    except MemoryError:
        return InputError(f"{path} is damaged, or unpacks to more than fits in memory")
    # The libraries report damage with errors of every kind.
    except Exception as error:
        return _damaged(path, kind, " ".join(str(error).split())[:200] or type(error).__name__)


def _limit(size: int, seconds: float) -> None:
    """Have the system end this process if a file of this size takes too long, and deny it too much memory."""
    if sys.platform == "win32":
        return
    import resource

    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_PROF, seconds + _CPU_SECONDS_PER_BYTE * size)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    memory = min(_MEMORY + _MEMORY_PER_BYTE * size, _MOST_MEMORY)
    # The system's own limit may be lower.
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (memory, resource.getrlimit(resource.RLIMIT_DATA)[1]))


def _send(message: object, stream: Any) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()


def _missing(path: Path, kind: Format) -> MissingDependencyError:
    requirement = f"gpcl[{kind.extra}]" if kind.extra else kind.library
    message = f"{path} is in {kind.name} format, which needs {kind.library}: run pip install '{requirement}'"
    return MissingDependencyError(message, requirement)


def _damaged(path: Path, kind: Format, cause: str) -> InputError:
    return InputError(f"{path} is damaged, or not in {kind.name} format: {cause}")
