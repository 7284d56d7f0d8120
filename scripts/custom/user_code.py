"""A user's own robot or task, named as FILE.py:NAME or MODULE:NAME. Loading it runs their code."""

import hashlib
import importlib
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from gpcl.envs.robots import Robot
from gpcl.envs.tasks import Task
from gpcl.errors import GpclError, InputError, UnknownNameError

Kind = TypeVar("Kind", Robot, Task)


def robot(source: str, **options: Any) -> Robot:
    """NAME is a subclass of Robot, a function that returns one, or an instance. It is called with the options."""
    return _load("robot", Robot, source, options)


def task(source: str, **options: Any) -> Task:
    """NAME is a function that returns a Task, or a Task."""
    return _load("env", Task, source, options)


def _load(group: str, kind: type[Kind], source: object, options: dict[str, Any]) -> Kind:
    place, _, name = str(source).rpartition(":")
    if not place or not name.isidentifier():
        raise InputError(f"{group}.source must be FILE.py:NAME or MODULE:NAME, not {source!r}")
    file = Path(place).expanduser() if place.endswith(".py") else None
    if file and not file.is_file():
        raise InputError(f"{group}.source: there is no file {file}")
    try:
        module = _run(file.resolve()) if file else importlib.import_module(place)
        if not hasattr(module, name):
            own = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
            raise UnknownNameError.among(f"name in {place}:", name, own or ["(none)"])
        found = getattr(module, name)
        made = found(**options) if callable(found) or options else found
    except GpclError:
        raise
    # It is the user's code, which may raise anything.
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if file and frame.filename == str(file.resolve())]
        raise InputError(f"{place}{''.join(lines[-1:])}: {type(error).__name__}: {error}") from error
    if not isinstance(made, kind):
        raise InputError(f"{group}.source must give a {kind.__name__}, but {name} gives a {type(made).__name__}")
    return made


def _run(file: Path) -> ModuleType:
    """As Python runs a script: from its source, with its neighbours importable, under a name that hides no module."""
    module = ModuleType(f"gpcl_custom_{hashlib.sha256(bytes(file)).hexdigest()[:12]}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(file.parent))
    try:
        exec(compile(file.read_bytes(), str(file), "exec"), vars(module))
    finally:
        sys.path.remove(str(file.parent))
    return module
