"""A folder that may hold an earlier run's results and the user's own files."""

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
    """A hidden record of checksums tells results from other files.

    Those, results that the user has edited, and `inputs` are never removed or overwritten.

    If such a file has a result's name, it is renamed with a warning, as from demos.csv to demos.1.csv.
    """

    def __init__(self, path: Path, inputs: Collection[Path] = ()) -> None:
        self.path = path
        self._inputs = inputs
        self._checksums = intact_results(path)

    def is_input(self, name: str) -> bool:
        file = self.path / name
        return file.exists() and any(other.exists() and file.samefile(other) for other in self._inputs)

    def results(self) -> list[str]:
        """The names of the files that may be removed or overwritten."""
        return [name for name in self._checksums if self._is_replaceable(name)]

    def remove(self, names: Collection[str]) -> None:
        """Remove those of the names that are results, in their order."""
        if not (removed := list(filter(self._is_replaceable, names))):
            return
        for name in removed:
            (self.path / name).unlink()
            del self._checksums[name]
        self._write_record()

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Yield a scratch path, which becomes the result `name` once the block succeeds."""
        target = self.path / name
        with atomic_path(target) as scratch:
            yield scratch
            if target.exists() and not self._is_replaceable(name):
                self._move_aside(target)
            new = checksum(scratch)
            # The record knows both for a moment, so that a kill leaves no result that passes for the user's file.
            self._checksums[name] = f"{self._checksums.get(name, '')} {new}"
            self._write_record()
        self._checksums[name] = new
        self._write_record()

    def _is_replaceable(self, name: str) -> bool:
        file, known = self.path / name, self._checksums.get(name, "").split()
        return bool(known) and file.is_file() and checksum(file) in known and not self.is_input(name)

    def _write_record(self) -> None:
        if not self._checksums:
            (self.path / _RECORD).unlink(missing_ok=True)
            return
        with atomic_path(self.path / _RECORD) as scratch:
            scratch.write_text(json.dumps(self._checksums), encoding="utf-8")

    def _move_aside(self, file: Path) -> None:
        names = (file.with_stem(f"{file.stem}.{number}") for number in count(1))
        aside = file.rename(next(name for name in names if not name.exists()))
        warnings.warn(f"your {file} was in a result's way, and is now {aside.name}", GpclWarning, stacklevel=2)


def intact_results(folder: Path) -> dict[str, str]:
    """The checksum of each result that is still as its run wrote it."""
    try:
        record = dict(json.loads((folder / _RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
    # By the folder's own listing, so that a record can name nothing outside it.
    found = {file.name: checksum(file) for file in folder.iterdir() if file.name in record and file.is_file()}
    return {name: value for name, value in found.items() if value in str(record[name]).split()}
