"""Plan for the arm with OMPL's RRT-Connect, which sees only the learned constraint.

python examples/consumers/ompl_arm.py runs/arm/constraint.npz
"""

import sys

import numpy as np

import gpcl
from gpcl.envs.tasks import make_task
from gpcl.errors import MissingDependencyError, NoPlanError

try:
    from ompl import base, geometric, util
except ImportError:
    raise MissingDependencyError.of("OMPL", "ompl>=2.0") from None

from gpcl.exports.ompl import ValidityChecker


def plan(constraint: gpcl.Constraint, start: list[float], goal: list[float], seconds: float = 60.0) -> np.ndarray:
    """The (n, joints) poses of a path, as closely spaced as OMPL checked them."""
    size = len(constraint.axes)
    space, bounds = base.RealVectorStateSpace(size), base.RealVectorBounds(size)
    bounds.low, bounds.high = constraint.region.tolist()
    space.setBounds(bounds)
    setup = geometric.SimpleSetup(space)
    information = setup.getSpaceInformation()
    setup.setStateValidityChecker(ValidityChecker(information, constraint))

    ends = space.allocState(), space.allocState()
    for state, pose in zip(ends, (start, goal), strict=True):
        state[0:size] = pose
    setup.setStartAndGoalStates(*ends)
    planner = geometric.RRTConnect(information)
    planner.setRange(0.3)
    setup.setPlanner(planner)
    setup.solve(seconds)
    if not setup.haveExactSolutionPath():
        raise NoPlanError(f"OMPL found no path from {start} to {goal}: {setup.getLastPlannerStatus().asString()}")
    path = setup.getSolutionPath()
    setup.getPathSimplifier().reduceVertices(path)
    path.interpolate()
    return np.array([state[0:size] for state in path.getStates()])


if __name__ == "__main__":
    util.setLogLevel(util.LOG_WARN)
    util.RNG.setSeed(1)
    constraint = gpcl.load(sys.argv[1])
    poses = plan(constraint, start=[-0.3, 0.0, 0.0], goal=[1.4, 0.0, 0.0])
    print(f"length {np.linalg.norm(np.diff(poses, axis=0), axis=1).sum():.2f} rad")
    print(f"probability that the whole path is safe: {constraint.safety_probability(poses):.3f}")
    print(f"collides in PyBullet: {make_task('arm').world.violated(poses)}")
