"""Poses that put the tip at a goal: many by inverse kinematics, of which the safest and nearest are kept."""

import numpy as np

from gpcl.agents.planner.body.tools import BodyTools
from gpcl.agents.planner.diagnosis import describe
from gpcl.arguments import Array
from gpcl.envs.trajectory import Query
from gpcl.errors import NoPlanError

_SEEDS, _KEPT = 128, 4
# After the first seeds, more are drawn round the best poses so far, at these distances in strides.
_SPREADS = (1.0, 0.5, 0.25)


def aims_for_tip(tools: BodyTools, query: Query, delta: float, rng: np.random.Generator) -> list[Query]:
    """Queries for positions that would answer one for the tip, the best first, and unlike each other."""
    robot, lifted, unit = tools.robot, tools.worst_case, tools.steering.unit
    fixed = {robot.states.index(name): value for name, value in query.arrival.items()}

    def solutions(configurations: Array) -> Array:
        seeds = np.tile(query.start, (len(configurations), 1))
        seeds[:, lifted.columns] = configurations
        seeds[:, list(fixed)] = list(fixed.values())
        return tools.poses.project(seeds, query.goal, list(fixed))

    def best(states: Array) -> Array:
        """As in refinement, a hazard of delta is worth as much as doubling the way."""
        configurations = states[:, lifted.columns]
        hazards = unit * tools.clearance.rates(tools.clearance.centres(states)).sum(axis=1)
        costs = np.log(unit + np.linalg.norm(configurations - start, axis=1)) + hazards / delta
        chosen: list[int] = []
        for index in np.argsort(costs, kind="stable"):
            if (
                len(chosen) < _KEPT
                and (np.linalg.norm(configurations[chosen] - configurations[index], axis=1) > unit).all()
            ):
                chosen.append(index)
        return states[chosen]

    start = query.start[lifted.columns]
    # From the start itself to anywhere within the limits.
    found = solutions(
        start + np.linspace(0, 1, _SEEDS)[:, None] * (rng.choice(lifted.coverage.visited, _SEEDS) - start)
    )
    if not len(found):
        goal = describe(tools.constraint, query.goal)
        message = f"the tip of the {robot.name} cannot reach {goal}: no pose within its known limits was found there"
        raise NoPlanError(message, "unreached", query.goal.copy())
    for spread in _SPREADS:
        found = best(found)
        seeds = np.resize(found[:, lifted.columns], (_SEEDS, len(start)))
        found = np.vstack([found, solutions(seeds + spread * unit * rng.normal(size=seeds.shape))])

    # What else moves the tip, such as a car's heading, must be met on arrival.
    others = [name for name in tools.poses.moving_the_tip if name not in robot.position_states]
    aims = []
    for state in best(found):
        arrival = {name: float(state[robot.states.index(name)]) for name in others}
        aims.append(Query(query.start, robot.positions(state[None])[0], {**arrival, **query.arrival}))
    return aims
