"""A task is a robot and a true constraint. Each built-in one is a function here, which `make_task` calls by name."""

import inspect
from collections.abc import Callable
from typing import Any

from gpcl.envs.tasks.in_scenes import panda, urdf
from gpcl.envs.tasks.on_maps import box_map, ros_map, terrain
from gpcl.envs.tasks.synthetic import arm, car, cup, quad, quad_box, random_task
from gpcl.envs.tasks.task import Task
from gpcl.errors import InputError, UnknownNameError

__all__ = [
    "Task",
    "arm",
    "box_map",
    "car",
    "cup",
    "make_task",
    "panda",
    "quad",
    "quad_box",
    "random_task",
    "ros_map",
    "terrain",
    "urdf",
]

_FACTORIES: dict[str, Callable[..., Task]] = {
    factory.__name__: factory for factory in (cup, car, quad, quad_box, arm, terrain, box_map, ros_map, panda, urdf)
}


def make_task(name: str, **options: Any) -> Task:
    """A built-in task.

    Args:
        name: cup, car, quad, quad_box, arm, terrain, box_map, ros_map, panda or urdf.
        options: The arguments of this module's function of that name. Only the last five have any.

    Example:
        >>> task = make_task("car")
        >>> task.robot.axes, task.world.unsafe([[0, 0], [4, 0]]).tolist()
        (('x', 'y'), [True, False])
    """
    if name not in _FACTORIES:
        raise UnknownNameError.among("task", name, _FACTORIES)
    parameters = inspect.signature(_FACTORIES[name]).parameters
    for option in options:
        if option not in parameters:
            raise UnknownNameError.among(f"option of the task {name}:", option, parameters or ["(none)"])
    for option, parameter in parameters.items():
        if parameter.default is parameter.empty and options.get(option) is None:
            raise InputError(f"the task {name} needs the option {option!r}")
    return _FACTORIES[name](**options)
