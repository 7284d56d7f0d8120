"""The queries of plan.py."""

from gpcl.envs.files import read_queries
from gpcl.envs.files.queries import tip_axes
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Query
from gpcl.errors import InputError
from gpcl.scripts.runtime.config import Settings, file


def choose_queries(settings: Settings, robot: Robot) -> list[Query]:
    """The rows of `queries`, or else the one query that `start`, `goal`, `at_tip` and `arrival` make."""
    start, goal, arrival, at_tip = (settings.get(key) for key in ("start", "goal", "arrival", "at_tip"))
    if settings["queries"] is not None:
        if (start, goal, arrival, at_tip) != (None, None, None, None):
            raise InputError("give either queries=FILE, or start and goal, but not both")
        return read_queries(file(settings, "queries"), robot, settings["columns"])
    if start is None or goal is None:
        tip = f" or 'goal=[{','.join(tip_axes(robot))}]'" * bool(tip_axes(robot))
        ends = f"'start=[{','.join(robot.states)}]' and 'goal=[{','.join(robot.goal_axes)}]'{tip}"
        raise InputError(f"add queries=FILE, or both {ends}")
    if not isinstance(arrival, dict | None):
        raise InputError(f"arrival must give states by name, as in 'arrival={{v:0}}', not {arrival!r}")
    query = Query(start, goal, arrival or {})
    if _is_for_the_tip(robot, len(query.goal), at_tip):
        query = Query(start, goal, query.arrival, at_tip=True)
    elif len(query.goal) == len(robot.states) != len(robot.goal_axes):
        rest = {
            name: value for name, value in zip(robot.states, query.goal, strict=True) if name not in robot.goal_axes
        }
        query = Query(start, robot.positions(query.goal[None])[0], {**rest, **query.arrival})
    robot.check_query(query)
    return [query]


def _is_for_the_tip(robot: Robot, size: int, at_tip: object) -> bool:
    if not isinstance(at_tip, bool | None):
        raise InputError(f"at_tip must be true or false, not {at_tip!r}")
    if at_tip is not None or not tip_axes(robot) or size != len(robot.axes):
        return bool(at_tip)
    if size in (len(robot.goal_axes), len(robot.states)):
        readings = f"({', '.join(robot.goal_axes)}) or the tip's ({', '.join(robot.axes)})"
        raise InputError(f"the goal may be {readings}: add at_tip=false or at_tip=true")
    return True
