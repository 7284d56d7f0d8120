"""The run folder, which may hold an earlier run's results and the user's own files."""

import json
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from gpcl.atomic import atomic_path
from gpcl.errors import GpclWarning
from gpcl.scripts.runtime.digests import checksum

_RECORD = ".gpcl-files.json"


class Folder:
    """Opening it removes earlier results, except `inputs` and the names in `keep`.

    A hidden record of checksums tells results from other files. Those, and results that the user has edited, are
    never removed or overwritten.
    """

    def __init__(self, path: Path, inputs: Collection[Path] = (), keep: Collection[str] = ()) -> None:
        self.path = path
        self._inputs = inputs
        path.mkdir(parents=True, exist_ok=True)
        self._checksums = _read_record(path)
        for file in list(path.iterdir()):
            if self._is_result(file) and file.name not in keep and not self.is_input(file.name):
                file.unlink()
                del self._checksums[file.name]

    def is_input(self, name: str) -> bool:
        file = self.path / name
        return file.exists() and any(other.exists() and file.samefile(other) for other in self._inputs)

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Yield a scratch path, which becomes the result `name` once the block succeeds."""
        target = self.path / name
        with atomic_path(target) as scratch:
            yield scratch
            if target.exists() and (self.is_input(name) or not self._is_result(target)):
                self._move_aside(target)
            self._checksums[name] = checksum(scratch)
        with atomic_path(self.path / _RECORD) as scratch:
            scratch.write_text(json.dumps(self._checksums), encoding="utf-8")

    def _is_result(self, file: Path) -> bool:
        return file.name in self._checksums and file.is_file() and self._checksums[file.name] == checksum(file)

    def _move_aside(self, file: Path) -> None:
        names = (file.with_stem(f"{file.stem}.{number}") for number in count(1))
        aside = file.rename(next(name for name in names if not name.exists()))
        warnings.warn(f"your {file} was in a result's way, and is now {aside.name}", GpclWarning, stacklevel=2)


def intact_results(folder: Path) -> dict[str, str]:
    """The checksum of each result that is still as its run wrote it."""
    record = _read_record(folder)
    return {
        name: saved for name, saved in record.items() if (folder / name).is_file() and checksum(folder / name) == saved
    }


def _read_record(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / _RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
