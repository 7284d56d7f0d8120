"""gpcl's dataclasses as named arrays and back, without pickle."""

import json
import sys
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

Arrays = dict[str, Any]

_TREE = "tree"


def pack(value: object, shared: Mapping[str, object]) -> Arrays:
    """Pack arrays, JSON's types, tuples and gpcl's dataclasses, nested in any way.

    shared: objects that are stored by name alone, such as a robot. `unpack` must be given them again.
    """
    arrays: Arrays = {}

    def describe(item: object) -> list[Any]:
        for name, other in shared.items():
            if item is other:
                return ["shared", name]
        if isinstance(item, np.ndarray | np.generic):
            name = f"array_{len(arrays)}"
            arrays[name] = np.array(item, order="C")
            return ["array" if isinstance(item, np.ndarray) else "scalar", name]
        if item is None or isinstance(item, str | int | float):
            return ["plain", item]
        if type(item) is list or type(item) is tuple:
            return [type(item).__name__, [describe(each) for each in item]]
        if type(item) is dict:
            return ["dict", [describe(pair) for pair in item.items()]]
        if is_dataclass(item):
            arguments = {field.name: getattr(item, field.name) for field in fields(item) if field.init}
            return ["dataclass", [type(item).__module__, type(item).__name__, describe(arguments)]]
        raise TypeError(f"a {type(item).__name__} cannot be packed")

    tree = json.dumps(describe(value))
    return {_TREE: np.array(tree), **arrays}


def unpack(arrays: Arrays, shared: Mapping[str, object]) -> Any:
    """The inverse of `pack`."""

    def restore(node: list[Any]) -> Any:
        kind, content = node
        if kind == "plain":
            return content
        if kind == "shared":
            return shared[content]
        if kind in ("array", "scalar"):
            return arrays[content] if kind == "array" else arrays[content][()]
        if kind == "dataclass":
            module, name, arguments = content
            return _dataclass(module, name)(**restore(arguments))
        return {"list": list, "tuple": tuple, "dict": dict}[kind](map(restore, content))

    return restore(json.loads(str(arrays[_TREE])))


def _dataclass(module: str, name: str) -> type:
    """A file never chooses what is imported, and never calls anything but one of gpcl's dataclasses."""
    found = getattr(sys.modules.get(module), name, None)
    if not (isinstance(found, type) and is_dataclass(found) and found.__module__.startswith("gpcl.")):
        raise TypeError(f"{module}.{name} is none of gpcl's dataclasses")
    return found
