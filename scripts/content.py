"""Names for content: two things share a digest only if computing with either gives the same."""

import hashlib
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

_LIBRARIES = ("numpy", "scipy", "casadi", "pyscipopt", "pybullet", "scikit-image", "torch", "gpytorch")


def digest(*parts: object) -> str:
    """Of JSON's types and arrays, nested in any way."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_array).encode()).hexdigest()


def checksum(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def by_content(value: Any) -> Any:
    """Settings in which a file stands for what it holds, and a user's own `_target_` comes with its source."""
    if isinstance(value, Mapping):
        target = value.get("_target_", "gpcl.")
        own = {} if str(target).startswith("gpcl.") else {"_source_": _target_source(target)}
        if str(target).startswith("gpcl.scripts.custom.") and ".py:" not in str(value.get("source")):
            own = {"_source_": _target_source(str(value.get("source")).replace(":", "."))}
        return {**{str(key): by_content(item) for key, item in value.items()}, **own}
    if isinstance(value, list):
        return [by_content(item) for item in value]
    # Most text names no file, and some could not.
    with suppress(OSError, ValueError, RuntimeError):
        if isinstance(value, str) and (file := Path(value).expanduser()).is_file():
            return {"suffix": file.suffix, "checksum": checksum(file)}
        if isinstance(value, str) and (place := value.rpartition(":")[0]).endswith(".py"):
            return {"name": value.removeprefix(place), "checksum": checksum(Path(place).expanduser())}
    return value


# This and `code` look once: a process keeps running the code that it loaded, whatever is edited meanwhile.
@cache
def source(thing: Any) -> str | None:
    """The checksum of the file that defines a class or function, if there is one."""
    try:
        return checksum(Path(inspect.getfile(thing)))
    except (OSError, TypeError):
        return None


@cache
def code(*packages: str) -> str:
    """Of the core and these packages of gpcl, such as "agents/learner", and of the numerical libraries' versions."""
    # In a checkout, the layers lie beside the core and not inside it.
    core, layers = Path(gpcl.__file__).parent, Path(__file__).resolve().parents[1]
    files = [*sorted(core.glob("*.py")), *(file for name in packages for file in sorted((layers / name).rglob("*.py")))]
    return digest([checksum(file) for file in files], [_version(name) for name in _LIBRARIES], platform.machine())


def _target_source(target: str) -> str | None:
    try:
        return source(get_object(target))
    # Building the object will say what is wrong with it.
    except Exception:
        return None


def _version(library: str) -> str | None:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None


def _array(value: object) -> list[object]:
    if not isinstance(value, np.ndarray | np.generic) or value.dtype.hasobject:
        raise TypeError(f"a {type(value).__name__} has no digest")
    return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
