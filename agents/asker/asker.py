"""The agent."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gpcl.agents.asker.motions import motions_of
from gpcl.agents.asker.surroundings import Surroundings
from gpcl.agents.request import Request
from gpcl.arguments import finite_array, whole_number
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Query, Recording, Trajectory


class Asker:
    """Proposes the next starts and goals to demonstrate.

    Args:
        robot: What is known.
        goal_window: (2, goal_axes) the region for starts and goals, if the constraint is not on the position.
    """

    def __init__(self, robot: Robot, goal_window: ArrayLike | None = None) -> None:
        robot.check()
        self.robot, self._motions = robot, motions_of(robot)
        shape = 2, len(robot.goal_axes)
        self.goal_window = None if goal_window is None else finite_array("goal_window", goal_window, shape)

    def for_window(
        self,
        constraint: Constraint | None,
        window: ArrayLike,
        count: int,
        rng: np.random.Generator,
        demonstrations: Sequence[Trajectory | Recording] = (),
        refused: Sequence[Query] = (),
    ) -> list[Request]:
        """`count` requests that should settle most of the doubt in a window, best first."""
        window = finite_array("window", window, (2, len(self.robot.axes)))
        surroundings, motions = Surroundings(constraint, window), self._motions
        bounds = window if self.goal_window is None else self.goal_window
        first, last = rng.uniform(bounds[0], bounds[1], (2, 200, bounds.shape[1]))
        (starts, one), (ends, other) = (motions.at_rest(each, last - first) for each in (first, last))
        chances = one * other * (1 - motions.risk(surroundings, starts)) * (1 - motions.risk(surroundings, ends))
        samples = rng.uniform(window[0], window[1], (1000, window.shape[1]))
        doubt = surroundings.risk(samples) * (1 - surroundings.risk(samples))
        shares = np.array(
            [
                np.exp(-((samples[:, None] - route) ** 2).sum(axis=2).min(axis=1) / (0.1 * surroundings.size) ** 2)
                for route in motions.forecast(surroundings, starts, ends).centres
            ]
        )
        requests = []
        for _ in range(whole_number("count", count)):
            gains = chances * (shares @ doubt) / len(samples)
            best = int(gains.argmax())
            place = samples[(shares[best] * doubt).argmax()]
            settles = f"It passes the doubt near {place.round(2).tolist()}."
            requests.append(Request(Query(starts[best], last[best]), place, float(gains[best]), settles))
            doubt, chances[best] = doubt * (1 - shares[best]), 0
        return requests
