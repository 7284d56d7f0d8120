"""A description of gpcl's public interface. At a release, `python tests/release/interface.py OLD.json` updates it."""

import importlib
import inspect
import json
import sys
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml


def find(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def arguments(function):
    """In order: `name` if it is required, `name=` if it has a default, and with stars as Python writes them."""
    # Its signature depends on Python's version.
    if function is Any:
        return ["*args", "**kwargs"]
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        stars.get(each.kind, "") + each.name + "=" * (each.default is not each.empty)
        for each in parameters
        if each.name != "self"
    ]


def describe(thing):
    """The arguments of a function or a class under "", and those of each member that gpcl defines."""
    members = {"": " ".join(arguments(thing))}
    for parent in reversed(thing.__mro__) if inspect.isclass(thing) else ():
        if parent.__module__.startswith("gpcl."):
            for name in [*vars(parent), *inspect.get_annotations(parent)]:
                member = getattr(thing, name, None)
                if not name.startswith("_"):
                    members[name] = " ".join(arguments(member)) if inspect.isroutine(member) else ""
    return members


def config_keys():
    """The dotted keys of each config file."""

    def keys(value, prefix=""):
        for key, item in value.items():
            if key not in ("defaults", "hydra"):
                yield prefix + key
                yield from keys(item, f"{prefix}{key}.") if isinstance(item, dict) else ()

    root = Path(str(files("gpcl.conf")))
    return {
        file.relative_to(root).as_posix(): " ".join(keys(yaml.safe_load(file.read_text(encoding="utf-8"))))
        for file in sorted(root.rglob("*.yaml"))
    }


if __name__ == "__main__":
    path = Path(sys.argv[1])
    names = {name: describe(find(name)) for name in json.loads(path.read_text())["names"]}
    path.write_text(json.dumps({"names": names, "configs": config_keys()}, indent=1) + "\n")
