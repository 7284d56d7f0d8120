"""One table's rows as demonstrations: grouped by `demo`, and ordered by `step` or `time`.

A step or a time that repeats with other values, or that goes back, is refused.
"""

import math
import re
import warnings
from collections.abc import Iterator
from functools import cache

import numpy as np

from gpcl.arguments import Array, Indices
from gpcl.envs.files.conversion import Converter
from gpcl.envs.files.dropouts import Dropouts
from gpcl.envs.robots import Robot
from gpcl.envs.tables.schema import shown
from gpcl.envs.tables.table import Table
from gpcl.envs.trajectory import Recording
from gpcl.errors import GpclWarning

# Rows are of several motions if another order of them is this many times shorter, over at least so many rows.
_ZIGZAG, _LEAST_ROWS = 5.0, 10


def table_recordings(
    table: Table, robot: Robot, converter: Converter, dropouts: Dropouts | None
) -> Iterator[Recording]:
    """Without `dropouts`, every state and control is needed at every step."""
    values = converter.numbers(table)
    states, controls = np.split(values[:, 2:], [len(robot.states)], axis=1)
    needed = robot.position_states if dropouts else robot.states
    positions = states[:, list(map(robot.states.index, needed))]
    rows = dropouts.measured(table, positions) if dropouts else np.arange(len(values))
    steps, times = (_ordering(table, name, values[:, place], rows) for place, name in enumerate(("step", "time")))
    if steps is not None and len(broken := rows[steps[rows] % 1 != 0]):
        raise table.error(broken[0], "step", f"{shown(table.columns['step'][broken[0]])} is not a whole number")
    names, demos = _demos(table, rows)
    order = steps if steps is not None else times if times is not None else _counted(demos)
    # Sorting would hide that a column which was chosen by its place is not the clock.
    by_place = table.titles.get("step", table.titles.get("time", "")).isdigit() and not table.as_spelled
    rows = rows[np.lexsort([rows if by_place else order[rows], demos[rows]])]

    is_mixed = False
    for own in np.split(rows, np.flatnonzero(np.diff(demos[rows])) + 1):
        name = names[demos[own[0]]]
        table.require(positions, needed, own)
        if dropouts:
            own = dropouts.distinct(table, own, values, order)
        else:
            table.require(controls, robot.controls, own[:-1])
        if steps is not None:
            may_skip = times is not None or np.mean(np.diff(steps[own], prepend=np.inf) == 1) > 0.4
            _check_order(table, name, own, "step", steps, gaps=bool(dropouts) and bool(may_skip))
        if times is not None:
            _check_order(table, name, own, "time", times, gaps=True)
        # With controls, the learner tells a glitch from a true motion by the dynamics.
        if dropouts and np.isnan(controls[own]).all():
            own = dropouts.nonzero(table, own, positions)
        if not is_mixed and (is_mixed := _zigzags(positions, own)):
            problem = f"demo {shown(name)} jumps to and fro, as if it mixed several objects, or its clock restarted"
            remedy = "If these are several, name their column with 'columns={demo:NAME}'"
            warnings.warn(f"{table.where}: {problem}. {remedy}", GpclWarning, stacklevel=5)
        applied, clock = controls[own[:-1]], None if times is None else times[own]
        if times is None and (skips := np.diff(order[own]) > 1).any():
            # Only times can say that steps are missing.
            clock, applied[skips] = robot.dt * (order[own] - order[own[0]]), np.nan
        has_controls = not dropouts or not np.isnan(applied).all()
        first_step = 0 if steps is None else int(steps[own[0]])
        yield Recording(robot.unwrapped(states[own]), applied if has_controls else None, clock, name, first_step)


def _zigzags(positions: Array, rows: Indices) -> bool:
    """Whether the moves between these rows far exceed those in the table's own order, or over two to four rows."""

    def move(order: Indices, stride: int) -> float:
        path = positions[order]
        return float(np.abs(path[stride:] - path[:-stride]).mean())

    if len(rows) < _LEAST_ROWS:
        return False
    return move(rows, 1) > _ZIGZAG * min(move(np.sort(rows), 1), *(move(rows, stride) for stride in (2, 3, 4)))


def _ordering(table: Table, name: str, values: Array, rows: Indices) -> Array | None:
    if name not in table.columns:
        return None
    table.require(values[:, None], (name,), rows)
    return values


def _demos(table: Table, rows: Indices) -> tuple[list[str], Indices]:
    """The demonstrations' names, and which of them each row belongs to. Each of `rows` must name one."""
    if "demo" not in table.columns:
        return [table.name], np.zeros(len(table.lines), int)
    numbers, name_of = dict[str, int](), cache(_name)
    demos = np.fromiter((numbers.setdefault(name_of(cell), len(numbers)) for cell in table.columns["demo"]), int)
    if len(unnamed := rows[np.isin(demos[rows], [numbers.get(blank, -1) for blank in ("", "nan")])]):
        raise table.error(unnamed[0], "demo", "the cell is empty; every row must name its trajectory")
    return list(numbers), demos


def _counted(demos: Indices) -> Array:
    """A count of the rows that goes up by one within each demonstration."""
    return np.argsort(np.argsort(demos, kind="stable")).astype(float)


def _name(cell: str) -> str:
    # A numeric array saves demo 3 as 3.0, or as 3.000e+00. But 1.10 and 1.1 may be different names.
    is_float = re.fullmatch(r"[0-9]{1,9}[.,][0-9]+([eE]\+0?[0-9])?", cell)
    number = float(cell.replace(",", ".")) if is_float else math.nan
    return str(int(number)) if number.is_integer() else cell


def _check_order(table: Table, name: str, rows: Indices, column: str, values: Array, gaps: bool) -> None:
    changes = np.diff(values[rows])
    if not len(wrong := np.flatnonzero((changes <= 0) | ((changes > 1) & (not gaps)))):
        return
    before, row = rows[wrong[0] : wrong[0] + 2]
    old, new = values[before], values[row]
    if new == old:
        problem = f"has {column} {new:.15g} in row {table.lines[before]} already"
    else:
        problem = f"{'goes back' if new < old else 'jumps'} from {column} {old:.15g} to {new:.15g}"
    if new <= old and "demo" not in table.columns:
        problem += "; if these are several, name their column with 'columns={demo:NAME}'"
    if table.titles[column].isdigit():
        problem += ". Places in columns count from 0"
    raise table.error(row, column, f"demo {shown(name)} {problem}")
