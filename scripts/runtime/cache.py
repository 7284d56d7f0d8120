"""Arrays that are computed once, however many processes ask for them at the same time.

Processes that want the same entry wait for the first to compute it. On a cluster, that needs a shared folder that
supports file locks. Entries are NumPy archives without pickles, written atomically, and a damaged one is computed
again. A cache that cannot be written costs a warning.
"""

import os
import re
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
from filelock import FileLock
from platformdirs import user_cache_path

from gpcl.atomic import atomic_path
from gpcl.errors import GpclWarning, InputError
from gpcl.scripts.runtime.digests import digest
from gpcl.scripts.runtime.packing import Arrays

_DIGEST = "_digest"
_ENTRY = re.compile(r"[0-9a-f]{64}\.npz")


def cache_folder() -> Path:
    return Path(os.environ.get("GPCL_CACHE_DIR") or user_cache_path("gpcl", appauthor=False)).expanduser()


def fetch(entry: Path, compute: Callable[[], Arrays]) -> tuple[Arrays, bool]:
    """The arrays in the file `entry`, and whether they were there already. No fault of the cache stops a run."""
    if (arrays := _use(entry)) is not None:
        return arrays, True
    with ExitStack() as stack:
        try:
            entry.parent.mkdir(parents=True, exist_ok=True)
            # The system frees the lock of a process that dies.
            stack.enter_context(FileLock(entry.with_suffix(".lock")))
        except (OSError, NotImplementedError) as error:
            _warn(error)
            return compute(), False
        # Whoever held the lock has probably just written it.
        if (arrays := _read(entry)) is not None:
            return arrays, True
        arrays = compute()
        try:
            with atomic_path(entry) as scratch:
                np.savez(scratch, **{**arrays, _DIGEST: digest(entry.name, arrays)})
        except InputError as error:
            _warn(error)
        return arrays, False


def trim(folder: Path, limit: float) -> None:
    """Remove the least recently used entries of `folder`'s subfolders, until the rest take at most `limit` bytes.

    It takes no lock: a process that loses an entry, or its lock file, at worst computes it again.
    """
    entries = []
    for entry in folder.glob("*/*.npz"):
        with suppress(OSError):
            if _ENTRY.fullmatch(entry.name) and not entry.is_symlink():
                entries.append(((status := entry.stat()).st_mtime_ns, status.st_size, entry))
    total = 0
    for _, size, entry in sorted(entries, reverse=True):
        total += size
        # The folder may be shared with other programs, and only the digest inside proves a file to be an entry.
        if total > limit and _read(entry) is not None:
            with suppress(OSError):
                entry.unlink()
                entry.with_suffix(".lock").unlink()


def _use(entry: Path) -> Arrays | None:
    """The time of modification marks the last use, since many file systems keep no time of access."""
    if (arrays := _read(entry)) is not None:
        with suppress(OSError):
            os.utime(entry)
    return arrays


def _read(entry: Path) -> Arrays | None:
    try:
        with entry.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        # The archive's own checksums would miss a lost array, or another entry's file under this name.
        return arrays if str(arrays.pop(_DIGEST)) == digest(entry.name, arrays) else None
    # A damaged archive raises errors of a dozen kinds.
    except Exception:
        return None


def _warn(error: Exception) -> None:
    message = f"going on without the cache: {error}; set GPCL_CACHE_DIR to another folder, or add cache=false"
    warnings.warn(message, GpclWarning, stacklevel=3)
