"""Which paths are bags, and which files a bag consists of."""

from pathlib import Path, PurePosixPath

import yaml

from gpcl.envs.tables.schema import shown
from gpcl.envs.tables.size_limits import MAX_FILES, check_bytes
from gpcl.errors import InputError

#: The first bytes of each kind of file, by its suffix.
MAGIC = {".bag": b"#ROSBAG V2.0\n", ".mcap": b"\x89MCAP0\r\n", ".db3": b"SQLite format 3\0"}
#: ROS 2 adds this suffix to a file that it compresses whole.
PACKED = ".zstd"
_METADATA, _KEY = "metadata.yaml", "rosbag2_bagfile_information"
_MAX_METADATA_BYTES = 8 * 2**20
_REINDEX = "`ros2 bag reindex` writes it anew"


def has_bag_suffix(path: Path) -> bool:
    return _unpacked(path).suffix.lower() in MAGIC


def is_bag(path: Path) -> bool:
    """Whether it is a bag's file, under any name, or the folder of a ROS 2 bag."""
    if not path.is_dir():
        return has_bag_suffix(path) or kind_of(path) is not None
    # Unlike `exists`, this passes over a folder that may not be entered, such as lost+found.
    if not any(path.glob(_METADATA)):
        return False
    # Other tools have files of this name too.
    return _head(path / _METADATA).startswith(_KEY.encode()) or any(map(_is_ros2_file, path.glob("*")))


def is_unfinished(folder: Path) -> bool:
    """Whether ROS 2 began a bag here. It writes metadata.yaml only at the end."""
    return any(_head(folder / f"{folder.name}_0{suffix}") for suffix in (".db3", ".mcap"))


def kind_of(file: Path) -> str | None:
    """The suffix that its first bytes call for."""
    head = _head(file)
    return next((suffix for suffix, magic in MAGIC.items() if head.startswith(magic)), None)


def bag_name(path: Path) -> str:
    if path.name in ("", ".."):
        return path.resolve().name
    return path.name if path.is_dir() else _unpacked(path).stem


def bag_files(path: Path) -> list[Path]:
    """In the order of recording. Of metadata.yaml, only this list is used, since the files tell the rest."""
    if not path.is_dir():
        return [path]
    files = []
    for name in _listed(path / _METADATA):
        # Early versions put the folder's own name first.
        listed = PurePosixPath(name.replace("\\", "/"))
        file = path / listed.name
        file = _unpacked(file) if _unpacked(file).exists() else file
        if listed.is_absolute() or ".." in listed.parts or file.resolve().parent != path.resolve():
            raise InputError(f"{path / _METADATA} lists {shown(name)}, which leads outside the bag's folder")
        if not file.is_file():
            raise InputError(f"{path / _METADATA} lists {shown(name)}, which is missing; restore it, or {_REINDEX}")
        files.append(file)
    return list(dict.fromkeys(files))


def _listed(metadata: Path) -> list[str]:
    if not metadata.is_file():
        raise InputError(f"{metadata} is missing, as when a recording is cut off; {_REINDEX}")
    check_bytes(metadata, metadata.stat().st_size, limit=_MAX_METADATA_BYTES)
    try:
        names = yaml.safe_load(metadata.read_bytes())[_KEY]["relative_file_paths"]
    except (yaml.YAMLError, LookupError, TypeError, ValueError, RecursionError):
        names = None
    if not isinstance(names, list) or not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{metadata} is damaged, or lists no files of a ROS 2 bag; {_REINDEX}")
    if len(names) > MAX_FILES:
        raise InputError(f"{metadata} lists more files than the limit of {MAX_FILES:,}")
    return names


def _is_ros2_file(path: Path) -> bool:
    return _unpacked(path).suffix.lower() in (".db3", ".mcap")


def _unpacked(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == PACKED else path


def _head(file: Path) -> bytes:
    """Empty if it cannot be read, which its reader will say. A pipe is not looked into, since that would consume it."""
    try:
        if not file.is_file():
            return b""
        with file.open("rb") as stream:
            return stream.read(64)
    except OSError:
        return b""
