"""Any source of demonstrations, as tables."""

import os
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from gpcl.envs.files.datasets import dataset_folder, read_episodes
from gpcl.envs.files.formats.arrays import array_tables, load_arrays
from gpcl.envs.files.formats.selection import Selection
from gpcl.envs.files.formats.text import sheet_tables, text_table
from gpcl.envs.tables.file_error import reading
from gpcl.envs.tables.size_limits import MAX_FILES, check_bytes, check_shape, is_archive, unpacked_size
from gpcl.envs.tables.table import Table
from gpcl.errors import InputError

_SUFFIXES = (".csv", ".tsv", ".txt", ".tum", ".xlsx", ".npz", ".npy")


def read_tables(source: Any, selection: Selection) -> list[Table]:
    """A table for each file, sheet or array. The limits hold for all of them together."""
    if not isinstance(source, str | os.PathLike):
        return _within_limits("the data", _memory_tables(source, selection))
    with reading(Path(source)):
        return _within_limits(source, _path_tables(Path(source), selection))


def _within_limits(source: object, found: Iterator[Table]) -> list[Table]:
    tables, rows, cells = [], 0, 0
    for table in found:
        rows, cells = rows + len(table.lines), cells + len(table.lines) * len(table.columns)
        check_shape(source, rows, cells)
        tables.append(table)
    return tables


def is_numpy_file(path: Path) -> bool:
    """Call `unpacked_size` first, which refuses a damaged archive."""
    if not is_archive(path):
        return path.suffix.lower() in (".npy", ".npz")
    with zipfile.ZipFile(path) as archive:
        return all(name.endswith(".npy") for name in archive.namelist())


def _memory_tables(source: Any, selection: Selection) -> Iterator[Table]:
    # A dataset that Minari has loaded knows its folder.
    if folder := getattr(getattr(source, "storage", None), "data_path", None):
        episodes = read_episodes(Path(folder), selection.robot)
        source = {str(index): episodes[str(index)] for index in source.episode_indices}
    return array_tables("the data", "0", source, selection)


def _path_tables(path: Path, selection: Selection) -> Iterator[Table]:
    if not path.is_dir():
        yield from (replace(table, path=path) for table in _file_tables(path, selection))
    elif dataset := dataset_folder(path):
        episodes = array_tables(str(path), "0", read_episodes(dataset, selection.robot), selection)
        yield from (replace(table, path=path) for table in episodes)
    else:
        for file in _files(path):
            with reading(file):
                tables = list(_file_tables(file, selection))
            for table in tables:
                name = file.stem if len(tables) == 1 else f"{file.stem}/{table.name}"
                yield replace(table, name=name, path=file)


def _file_tables(path: Path, selection: Selection) -> Iterator[Table]:
    unpacked_size(path)
    if is_numpy_file(path):
        yield from array_tables(str(path), path.stem, load_arrays(path), selection)
    elif is_archive(path):
        yield from sheet_tables(path, selection)
    else:
        yield text_table(path, selection)


def _files(folder: Path) -> list[Path]:
    try:
        entries = list(islice(folder.iterdir(), MAX_FILES + 1))
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror or error}") from None
    if len(entries) > MAX_FILES:
        raise InputError(f"{folder} has more files than the limit of {MAX_FILES:,}")
    # macOS and Excel leave files of their own beside the user's.
    visible = (path for path in entries if not path.name.startswith((".", "~$")) and not path.is_dir())
    files = sorted(path for path in visible if path.suffix.lower() in _SUFFIXES and not _is_readme(path))
    if not files:
        raise InputError(f"{folder} is no Minari dataset, and has no file that ends in {', '.join(_SUFFIXES)}")
    check_bytes(folder, sum(map(unpacked_size, files)))
    return files


def _is_readme(path: Path) -> bool:
    return path.suffix.lower() == ".txt" and path.stem.lower() in ("readme", "license", "notes")
