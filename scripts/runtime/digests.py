"""Names for content: two things share a digest only if computing with either gives the same."""

import hashlib
import importlib
import inspect
import json
import platform
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from hydra.utils import get_object

import gpcl
from gpcl.errors import InputError

_LIBRARIES = ("numpy", "scipy", "casadi", "pyscipopt", "pybullet", "scikit-image", "torch", "gpytorch", "trimesh")


def digest(*parts: object) -> str:
    """Of JSON's types and arrays, nested in any way."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_array).encode()).hexdigest()


def checksum(file: Path) -> str:
    total = hashlib.sha256()
    # A bag may be larger than the memory.
    with file.open("rb") as stream:
        while block := stream.read(2**20):
            total.update(block)
    return total.hexdigest()


def by_content(value: Any, key: str = "") -> Any:
    """Settings in which the name of a file, or of a user's own code, stands for what that holds."""
    if isinstance(value, Mapping):
        return {str(name): by_content(item, str(name)) for name, item in value.items()}
    if isinstance(value, list):
        return [by_content(item) for item in value]
    # Most text names nothing. Where it should and does not, the run itself will say what is wrong.
    with suppress(Exception):
        return _named(value, key) if isinstance(value, str) else value
    return value


# This and `code` look once: a process keeps running the code that it loaded, whatever is edited meanwhile.
@cache
def source(thing: Any) -> str | None:
    """The checksum of the file that defines a module, class or function, if there is one."""
    try:
        return checksum(Path(inspect.getfile(thing)))
    except (OSError, TypeError):
        return None


@cache
def code(*packages: str) -> str:
    """Of the core and these packages of gpcl, such as "agents/learner", and of the numerical libraries' versions."""
    # In a checkout, the layers lie beside the core and not inside it.
    core, layers = Path(gpcl.__file__).parent, Path(__file__).resolve().parents[2]
    folders = core / "gp", core / "models", *(layers / name for name in packages)
    files = [*sorted(core.glob("*.py")), *(file for folder in folders for file in sorted(folder.rglob("*.py")))]
    return digest([checksum(file) for file in files], [_version(name) for name in _LIBRARIES], platform.machine())


def _named(text: str, key: str) -> object:
    if key == "_target_":
        return text if text.startswith("gpcl.") else [text, source(get_object(text))]
    if key == "source":
        place = text.rpartition(":")[0]
        if not place.endswith(".py"):
            return [text, source(importlib.import_module(place))]
        # Such a file may import its neighbours.
        file = Path(place).expanduser()
        return [text, _checksums(file.parent, "*.py")]
    path = Path(text).expanduser()
    # Only demonstrations come as a folder: of files, of ROS 2 bags, or a Minari dataset.
    if key == "demos" and path.is_dir():
        bags = {file.parent.name: _checksums(file.parent, "*") for file in path.glob("*/metadata.yaml")}
        return [_checksums(path, "*"), _checksums(path, "data/*"), bags]
    if not path.is_file():
        return text
    meshes = _meshes(path) if key == "path" or path.suffix.lower() == ".urdf" else []
    return [path.suffix, checksum(path), *map(checksum, meshes)]


def _meshes(file: Path) -> list[Path]:
    """Those of a URDF. Any other file has none."""
    # Imported late, so that --help answers at once.
    from gpcl.envs.robots.urdf.document import read_urdf
    from gpcl.envs.robots.urdf.shapes import mesh_files

    try:
        return mesh_files(read_urdf(file.absolute()))
    except InputError:
        return []


def _checksums(folder: Path, pattern: str) -> dict[str, str]:
    return {file.name: checksum(file) for file in folder.glob(pattern) if file.is_file()}


def _version(library: str) -> str | None:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None


def _array(value: object) -> list[object]:
    if not isinstance(value, np.ndarray | np.generic) or value.dtype.hasobject:
        raise TypeError(f"a {type(value).__name__} has no digest")
    return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
