"""The quickest whole run, for tests of what surrounds a run."""

from gpcl.envs.robots import Point
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query
from gpcl.envs.worlds import Ellipsoids

DISC = "env=custom", f"env.source={__file__}:disc"
BRIEF_FIT = "folds=0", "cost=stated", "learner.kernel=matern32", "learner.iterations=2"
QUICK = *DISC, "queries=0", *BRIEF_FIT


def disc():
    """It names its queries, since the demonstrator takes seconds to choose its own."""
    queries = Query([-2, 0.3], [2, 0.2]), Query([-2, -0.2], [2, -0.3]), Query([0.3, -2], [0.2, 2])
    return Task("disc", Point(), Ellipsoids([(0, 0)], [(1, 1)]), [(-2.1, -2.1), (2.1, 2.1)], 3, 20, queries)
