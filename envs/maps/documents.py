"""The YAML that describes a map, as plain values."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from gpcl.arguments import Array, finite_array
from gpcl.envs.tables.decoding import TextFile, read_bytes
from gpcl.envs.tables.file_error import DataFileError
from gpcl.errors import InputError

_MAX_BYTES = 2**18


class _StrictLoader(yaml.SafeLoader):
    """Refuses a repeated key, which would silently drop what stands under its first use."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise InputError(f"line {key.start_mark.line + 1} gives {key.value!r} twice")
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


@contextmanager
def map_document(path: Path) -> Iterator[Any]:
    """The file's contents. Within the block, an error names the file."""
    try:
        if len(data := read_bytes(path)) > _MAX_BYTES:
            raise InputError(f"it is larger than the limit of {_MAX_BYTES >> 10} KiB")
        yield _parse("".join(TextFile(path, data).lines()))
    except InputError as error:
        raise DataFileError(f"cannot read the map {path}: {' '.join(str(error).split())}", path) from None


def field(parent: Any, key: str, label: str) -> Any:
    if not isinstance(parent, dict) or key not in parent:
        raise InputError(f"{label} has no {key!r}")
    return parent[key]


def numbers(parent: Any, key: str, label: str, size: int | None) -> Array:
    return finite_array(f"{label}.{key}", field(parent, key, label), (size,))


def _parse(text: str) -> Any:
    try:
        # Aliases let a few lines stand for billions of values.
        if any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(text, yaml.SafeLoader)):
            raise InputError("YAML aliases (*name) are not supported; write the values out")
        return yaml.load(text, _StrictLoader)
    # PyYAML's constructors raise whatever a malformed scalar leads to.
    except Exception as error:
        raise InputError(str(error)) from None
