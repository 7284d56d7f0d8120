import numpy as np
import pytest

from gpcl.agents.demonstrator import Demonstrator, Person
from gpcl.envs.robots import Point
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query
from gpcl.envs.worlds import Ring
from gpcl.errors import GpclWarning


@pytest.mark.parametrize("kind", [Demonstrator, Person])
def test_a_query_without_a_route_is_skipped(kind):
    queries = Query([0, 0], [3, 0]), Query([-3, 0.5], [3, 0])
    task = Task("walled", Point(), Ring(1.0, 2.0), [(-4, -4), (4, 4)], 2, 20, queries)
    with pytest.warns(GpclWarning, match="query 0 of the task walled is skipped"):
        motions = kind(task).demonstrate(np.random.default_rng(0))
    assert len(motions) == 2
    np.testing.assert_allclose(motions[0].states[[0, -1]], [(-3, 0.5), (3, 0)], atol=1e-6)
