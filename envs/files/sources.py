"""Any source of demonstrations, as tables.

Of a folder, subfolders are skipped unless they are ROS 2 bags, and so are hidden files, readme.txt, license.txt and
notes.txt.
"""

import os
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from gpcl.envs.files.datasets import dataset_folder, read_episodes
from gpcl.envs.files.formats.arrays import array_tables, load_arrays
from gpcl.envs.files.formats.bags.layout import bag_name, has_bag_suffix, is_bag, is_unfinished
from gpcl.envs.files.formats.binary.formats import BINARY_SUFFIXES, binary_format, binary_tables
from gpcl.envs.files.formats.binary.reader import BinaryReader
from gpcl.envs.files.formats.selection import Selection
from gpcl.envs.files.formats.text import sheet_tables, text_table
from gpcl.envs.tables.file_error import readable, reading
from gpcl.envs.tables.size_limits import MAX_FILES, check_bytes, check_shape, is_archive, unpacked_size
from gpcl.envs.tables.table import Table
from gpcl.errors import GpclWarning, InputError

# A folder that has any of the first is read for those alone, as it was before gpcl knew the others and bags.
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".npz", ".npy")
_NEWER_SUFFIXES = (".tum", *BINARY_SUFFIXES)


def read_tables(source: Any, selection: Selection) -> list[Table]:
    """A table for each file, sheet or array. The limits hold for all of them together."""
    if not isinstance(source, str | os.PathLike):
        tables = _within_limits("the data", _memory_tables(source, selection))
    else:
        with reading(Path(source)), closing(BinaryReader()) as binary:
            tables = _within_limits(source, _path_tables(Path(source), selection, binary))
    if selection.topic is not None and (plain := [table for table in tables if not table.has_topics]):
        message = f"topic={selection.topic} is ignored for {plain[0].where}, which is no bag or motion capture"
        warnings.warn(message, GpclWarning, stacklevel=4)
    return tables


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


def _path_tables(path: Path, selection: Selection, binary: BinaryReader) -> Iterator[Table]:
    if not path.is_dir():
        yield from (replace(table, path=path) for table in _file_tables(path, selection, binary))
    elif dataset := dataset_folder(path):
        episodes = array_tables(str(path), "0", read_episodes(dataset, selection.robot), selection)
        yield from (replace(table, path=path) for table in episodes)
    else:
        for file in _files(path):
            with reading(file):
                tables = list(_file_tables(file, selection, binary))
            for table in tables:
                stem = bag_name(file) if _is_bag_entry(file) else file.stem
                name = stem if len(tables) == 1 else f"{stem}/{table.name}"
                yield replace(table, name=name, path=file)


def _file_tables(path: Path, selection: Selection, binary: BinaryReader) -> Iterator[Table]:
    if path.is_dir() or is_bag(path):
        # Imported late, since rosbags takes a while to load.
        from gpcl.envs.files.formats.bags.topics import bag_table

        yield bag_table(path, selection)
        return
    if kind := binary_format(path):
        yield from binary.read(path, kind, partial(binary_tables, path, kind, selection.portable()))
        return
    unpacked_size(path)
    if is_numpy_file(path):
        yield from array_tables(str(path), path.stem, load_arrays(path), selection)
    elif is_archive(path):
        yield from sheet_tables(path, selection)
    else:
        yield text_table(path, selection)


def _files(folder: Path) -> list[Path]:
    """The files and bags that are read. A ROS 2 bag is a folder, and may be this one."""
    with readable(folder):
        entries = list(islice(folder.iterdir(), MAX_FILES + 1))
    if len(entries) > MAX_FILES:
        raise InputError(f"{folder} has more files than the limit of {MAX_FILES:,}")
    # macOS and Excel leave files of their own beside the user's.
    visible = sorted(path for path in entries if not path.name.startswith((".", "~$")) and not _is_readme(path))
    older = [path for path in visible if path.suffix.lower() in _SUFFIXES and not path.is_dir()]
    newer = [path for path in visible if path.suffix.lower() in _NEWER_SUFFIXES and not path.is_dir()]
    bags = [folder] if is_bag(folder) else list(filter(_is_bag_entry, visible))
    if older and (ignored := [path.name for path in sorted(newer + bags)]):
        names = ", ".join(ignored[:10]) + f" and {len(ignored) - 10} more" * (len(ignored) > 10)
        message = f"{folder} has tables such as {older[0].name}, so these are ignored: {names}"
        warnings.warn(f"{message}. To read them, keep them in a folder without such tables", GpclWarning, stacklevel=7)
    if not (files := older or (bags if bags == [folder] else sorted(newer + bags))):
        suffixes = ", ".join(_SUFFIXES + _NEWER_SUFFIXES)
        raise InputError(f"{folder} is no Minari dataset, and has no ROS bag and no file that ends in {suffixes}")
    # Most of a bag or of a binary file is never read.
    check_bytes(folder, sum(unpacked_size(path) for path in older or newer if not binary_format(path)))
    return files


def _is_bag_entry(path: Path) -> bool:
    if path.is_dir():
        return is_bag(path) or is_unfinished(path)
    # `rosbag reindex` and `rosbag compress` leave the original beside the new bag, and `zstd -d` the packed file.
    twin = path.with_name(path.name.replace(".orig.bag", ".bag").removesuffix(".zstd"))
    return has_bag_suffix(path) and (twin == path or not twin.exists())


def _is_readme(path: Path) -> bool:
    return path.suffix.lower() == ".txt" and path.stem.lower() in ("readme", "license", "notes")
