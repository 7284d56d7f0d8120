"""Spheres as a user gives them: a file of `link,x,y,z,radius`, a `Body`, or for a tool, rows of numbers."""

import os
import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import finite_array
from gpcl.atomic import PathLike
from gpcl.envs.robots.body import BASE, Body
from gpcl.envs.tables.file_error import reading
from gpcl.envs.tables.plain import single_table
from gpcl.envs.tables.schema import Schema, shown
from gpcl.errors import GpclWarning, InputError

_NUMBERS = ("x", "y", "z", "radius")


def given_spheres(source: PathLike | Body, links: Collection[str], default: str | None = None) -> Body:
    """links: those that exist. default: the link of a row that names none."""
    if isinstance(source, Body):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"spheres must be a file of link,x,y,z,radius or a Body, not {source!r}")
    path = Path(source).expanduser()
    with reading(path):
        schema = Schema(_NUMBERS if default else ("link", *_NUMBERS), ("link",), {}, mappable=False)
        table = single_table(path, schema, "spheres")
        if "link" not in table.columns and (unused := [shown(title) for title in table.unused if title]):
            message = f"{path}: {', '.join(unused)} is ignored. Without a column link, all spheres are on {default}"
            warnings.warn(message, GpclWarning, stacklevel=2)
        values = table.require(table.numbers(_NUMBERS), _NUMBERS, range(len(table.lines)))
        names = [name or default or "" for name in table.columns.get("link", [""] * len(values))]
        for row, (name, radius) in enumerate(zip(names, values[:, 3], strict=True)):
            if name not in links:
                raise table.error(row, "link", f"the URDF has no link {shown(name)}; choose from {', '.join(links)}")
            if radius <= 0:
                raise table.error(row, "radius", f"it must be positive, not {radius:g}")
    return Body(values[:, :3], values[:, 3], names)


def tool_spheres(source: PathLike | Body | ArrayLike, links: Collection[str], tip: str) -> Body:
    """As `given_spheres`, but on the tip unless they name another link."""
    if isinstance(source, str | os.PathLike):
        return given_spheres(source, links, tip)
    if isinstance(source, Body):
        return Body(source.centres, source.radii, [tip if on == BASE else on for on in source.links], source.excess)
    rows = finite_array("the tool's rows of x, y, z and radius", source, (None, 4))
    return Body(rows[:, :3], np.array(rows[:, 3]), [tip] * len(rows))
