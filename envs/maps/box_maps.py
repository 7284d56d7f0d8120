"""Maps of boxes, in dynobench's YAML format."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gpcl.arguments import Array
from gpcl.atomic import PathLike
from gpcl.envs.maps.documents import field, map_document, numbers
from gpcl.envs.robots import Car
from gpcl.envs.trajectory import Query
from gpcl.envs.worlds import Boxes
from gpcl.envs.worlds.base import positive_array
from gpcl.errors import GpclWarning, InputError

# dynobench's names for the robots whose states are the car's first so many.
_UNICYCLES = {5: r"unicycle(2|_second_order)(_.*)?", 3: r"unicycle(1|_first_order)(_(?!3d|coupled).*)?"}


def read_box_map(path: PathLike) -> tuple[Boxes, Array, tuple[Query, ...]]:
    """The boxes, the (2, 2) window and the car's queries in a 2D map of this form:

        environment:
          min: [0, 0]  # the window, and not walls
          max: [4, 3]
          obstacles:
            - {type: box, center: [2, 1], size: [0.25, 2]}
        robots:  # optional
          - {start: [1, 1, 0, 0, 0], goal: [3, 1]}  # x, y, theta, v, omega

    Of a goal, only the position counts. A robot's `type` may be `unicycle2`, or `unicycle1`, which starts at rest.
    Other types are refused.
    """
    with map_document(Path(path)) as document:
        environment = field(document, "environment", "the file")
        window = np.stack([numbers(environment, key, "environment", 2) for key in ("min", "max")])
        positive_array("environment.max - environment.min", window[1] - window[0], (2,))
        corners = [_box(*item) for item in _items(environment, "obstacles", "environment")]
        robots = _items(document, "robots", "the file") if "robots" in document else []
        boxes = Boxes(*zip(*corners, strict=True))
        return boxes, window, tuple(_query(robot, label, boxes) for robot, label in robots)


def _items(parent: Any, key: str, label: str) -> list[tuple[Any, str]]:
    items = field(parent, key, label)
    if not isinstance(items, list) or not items:
        raise InputError(f"{key} must be a list with at least one entry")
    return [(item, f"{key}[{index}]") for index, item in enumerate(items)]


def _box(obstacle: Any, label: str) -> tuple[Array, Array]:
    if str(kind := field(obstacle, "type", label)).strip().lower() != "box":
        raise InputError(f"{label} has type {kind!r}, and only 'box' is supported")
    centre = numbers(obstacle, "center", label, 2)
    size = positive_array(f"{label}.size", numbers(obstacle, "size", label, 2), (2,))
    return centre - size / 2, centre + size / 2


def _query(robot: Any, label: str, boxes: Boxes) -> Query:
    start, goal = (numbers(robot, key, label, None) for key in ("start", "goal"))
    states = _states(robot.get("type"), label)
    for key, state in (("start", start), ("goal", goal)):
        if not 2 <= len(state) <= len(states):
            raise InputError(
                f"{label}.{key} must hold 2 to {len(states)} numbers ({', '.join(states)}), not {len(state)}"
            )
        if boxes.unsafe(state[None, :2])[0]:
            raise InputError(f"{label}.{key} lies inside a box")
    return Query(np.pad(start, (0, len(Car.states) - len(start))), goal[:2])


def _states(kind: object, label: str) -> tuple[str, ...]:
    """The car's states that the numbers of a robot of this type stand for."""
    name = "unicycle2" if kind is None else str(kind).strip().lower()
    count = next((count for count, pattern in _UNICYCLES.items() if re.fullmatch(pattern, name)), None)
    if count is None:
        raise InputError(
            f"{label} has type {kind!r}, whose states are not the car's ({', '.join(Car.states)}). "
            "Only unicycle2 and unicycle1 are supported: to drive the car, remove the type and give x, y and theta"
        )
    if count < len(Car.states):
        message = f"{label} is a first-order unicycle; the car, which is of second order, takes its place from rest"
        warnings.warn(message, GpclWarning, stacklevel=2)
    return Car.states[:count]
