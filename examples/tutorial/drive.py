"""Stands in for your robot in docs/tutorial.md: `python examples/tutorial/drive.py queries.csv log.csv`.

It drives each query through a room with three pillars, and logs the trips as a tracker would, in millimetres and
with noise. first.csv is its log of trips.csv. gpcl itself never sees the room.
"""

import sys

import numpy as np

from gpcl.agents.demonstrator import Demonstrator
from gpcl.envs.files import read_queries, write_table
from gpcl.envs.robots import Point
from gpcl.envs.tasks import Task
from gpcl.envs.worlds import Ellipsoids

PILLARS = Ellipsoids(centres=[(1.6, 2.6), (3.1, 1.3), (4.6, 2.7)], radii=[(0.6, 0.6), (0.5, 0.5), (0.55, 0.55)])
ROOM = Task("room", Point(max_control=0.3, dt=0.5), PILLARS, window=[(0, 0), (6, 4)], demonstrations=6, steps=40)
NOISE = 2.0  # mm


def drive(queries: str, log: str) -> None:
    driver, rng, rows = Demonstrator(ROOM), np.random.default_rng(0), []
    for trip, query in enumerate(read_queries(queries, ROOM.robot)):
        if (motion := driver.answer(query)) is None:
            print(f"Trip {trip} is skipped: one of its ends is in a pillar.")
            continue
        tracked = rng.normal(1000 * motion.states, NOISE).round(1)
        rows += [(trip, step * ROOM.robot.dt, *place) for step, place in enumerate(tracked.tolist())]
    write_table(log, ("demo", "time (s)", "x (mm)", "y (mm)"), rows)
    print(f"Wrote {log}")


if __name__ == "__main__":
    drive(*sys.argv[1:])
