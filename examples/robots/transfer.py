"""Plan for the KUKA iiwa under a constraint that a Franka Panda learned, and check each plan against the true scene.

python scripts/train.py env=panda hydra.run.dir=runs/panda
python examples/robots/transfer.py runs/panda/constraint.npz [QUERIES] [SEED]

A constraint is on x, y and z, so it serves any arm that is mounted where the demonstrator was.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pybullet_data

import gpcl
from gpcl.agents.planner import GPCCRRT, PlannerSettings
from gpcl.envs.free_poses import FreePoses
from gpcl.envs.robots import UrdfRobot
from gpcl.envs.tasks import Task, make_task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import PlanningError

# Facing the scene with the elbow up, as the Panda was. Turning the elbow over would sweep space that it never saw.
WORKING_POSES = np.array([(-1, -0.3, -0.7, -2, -1, 0.3, -1), (1, 0.9, 0.7, -0.7, 1, 1.6, 1)])


def iiwa_in_the_pandas_scene() -> Task:
    """The first link only turns on the base, in space that the thinner Panda never swept. So we vouch for it."""
    urdf = Path(pybullet_data.getDataPath(), "kuka_iiwa", "model.urdf")
    iiwa = UrdfRobot(urdf, "lbr_iiwa_link_7", known_clear=["lbr_iiwa_link_1"])
    return replace(make_task("panda"), robot=iiwa, goal_window=WORKING_POSES)


def straight(*poses: np.ndarray) -> Trajectory:
    return Trajectory(np.array(poses), np.diff(poses, axis=0))


def blocked_queries(task: Task, planner: GPCCRRT, rng: np.random.Generator, draws: int = 1000) -> Iterator[Query]:
    """Pairs of random poses that the constraint vouches for, whose straight line hits a true obstacle."""
    poses: list[np.ndarray] = []
    for pose in FreePoses(task).sample(draws, rng, clearance=0.03):
        if planner.risk_of(straight(pose, pose)) > planner.settings.delta / 4:
            continue
        for index in np.argsort([np.linalg.norm(pose - other) for other in poses])[:2]:
            if task.violated(straight(poses[index], pose)):
                yield Query(poses.pop(index), pose)
                break
        else:
            poses.append(pose)


def main(constraint: str, count: int = 10, seed: int = 0) -> None:
    task, rng = iiwa_in_the_pandas_scene(), np.random.default_rng(seed)
    planner = GPCCRRT(task.robot, gpcl.load(constraint), PlannerSettings(delta=0.1, time_budget=30), rng)
    risks, collisions, queries = [], 0, list(islice(blocked_queries(task, planner, rng), count))
    for query in queries:
        try:
            plan = planner.plan(query)
        except PlanningError as error:
            print(f"no plan: {error}")
            continue
        risks.append(1 - plan.safety_probability)
        collisions += task.violated(plan.trajectory)
        clearance = task.lifted.least_clearance(plan.trajectory.states)
        print(f"Pr(safe) {plan.safety_probability:.3f}, true clearance {clearance:.3f} m, {plan.seconds:.1f} s")
    print(f"Solved {len(risks)} of {len(queries)}. Collisions: {collisions}, where {sum(risks):.2f} were allowed for.")


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
