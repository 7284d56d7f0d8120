import pickle

import numpy as np
import pytest
from analytic_constraints import corridors, disc, planner_under
from small_task import disc as disc_task

from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner import ConstraintLearner, GaussianFitter
from gpcl.agents.planner.requests.proposals import Earlier, ends_of, is_among, merged
from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.agents.planner.search.roadmap import Roadmap
from gpcl.agents.planner.solver import Solver
from gpcl.agents.request import Request
from gpcl.envs.robots import Body, Car, Point
from gpcl.envs.trajectory import Query
from gpcl.errors import PlanningError, UnsafeEndpointError

# Two demonstrated corridors, with a gap between them.
PATHS = [np.array([[-4.0, 0], [-1, 0]]), np.array([[1.0, 0], [4, 0]])]
ACROSS, PAST_THE_DISC = Query([-4, 0], [4, 0]), Query([-3, 2.5], [3, -2])


def failure(constraint, robot, query, **settings):
    with pytest.raises(PlanningError) as caught:
        planner_under(constraint, robot, **{"time_budget": 0.05} | settings).plan(query)
    return caught.value


def learned_from(demonstrations):
    learner = ConstraintLearner(Point(), GaussianFitter(kernel="matern32", iterations=10), cost="stated")
    return learner.learn(demonstrations, np.random.default_rng(0), folds=0).constraint


def clearance(request):
    """Of its straight way from the true disc."""
    return np.linalg.norm(checkpoints(ends_of(Point(), request.query), 0.01), axis=1).min() - 1


@pytest.fixture(scope="module")
def taught():
    teacher = Demonstrator(disc_task())
    demonstrations = list(map(teacher.answer, teacher.task.queries))
    return teacher, demonstrations, learned_from(demonstrations)


def test_demonstrating_an_errors_requests_gives_its_query_a_plan(taught):
    teacher, demonstrations, constraint = taught
    error = failure(constraint, Point(), PAST_THE_DISC, delta=0.02)
    assert isinstance(error, UnsafeEndpointError)
    assert 2 <= len(error.requests) <= 3
    assert min(map(clearance, error.requests)) > 0.1
    constraint = learned_from(demonstrations + [teacher.answer(request.query) for request in error.requests])
    plan = planner_under(constraint, Point(), delta=0.02, refine=False).plan(PAST_THE_DISC)
    assert not teacher.task.violated(plan.trajectory)


def test_a_bodys_requests_leave_room_for_it(taught):
    requests = failure(taught[2], Point().with_body(Body([(0, 0)], [0.5])), PAST_THE_DISC, delta=0.02).requests
    assert 2 <= len(requests) <= 3
    assert min(map(clearance, requests)) > 0.5


def test_an_error_says_what_to_record_and_keeps_it_in_another_process():
    error = failure(corridors(PATHS, 0.1), Car(), Query([-4, 0, 0, 0.5, 0], [4, 0]))
    (request,) = error.requests
    assert abs(request.place[0]) < 1
    assert request.query.start[3:] == pytest.approx(0, abs=1e-6)
    assert "It would help to record a motion from (x=" in str(error)
    copy = pickle.loads(pickle.dumps(error))
    assert (str(copy), copy.cause, copy.requests[0].settles) == (str(error), "uncovered", request.settles)


def test_requests_are_sought_only_once_they_are_read(monkeypatch):
    calls = []
    monkeypatch.setattr(Solver, "requests", lambda *_: calls.append(1) or [])
    error = failure(corridors(PATHS, 0.1), Point(), ACROSS)
    assert not calls
    assert (error.requests, str(error), calls) == ((), error.args[0], [1])


def test_a_goal_far_beyond_the_data_is_asked_for_without_the_slow_roadmap(monkeypatch):
    monkeypatch.delattr(Roadmap, "route")
    requests = planner_under(corridors(PATHS, 0.1), Point()).requests(Query([-4, 0], [4000, 0]), Earlier())
    assert any(request.query.goal[0] == pytest.approx(4000) for request in requests)


def test_nothing_is_asked_for_an_end_inside_an_obstacle_or_beyond_the_known_limits():
    class Fenced(Point):
        def inequalities(self, state, control):
            return state[0] - 3

    assert failure(disc(), Point(), Query([-2, 0], [0, 0.2])).requests == ()
    assert failure(corridors(PATHS, 0.1), Fenced(), ACROSS).requests == ()


def test_a_request_is_not_made_twice():
    planner, refused = planner_under(corridors(PATHS, 0.1), Point()), []
    for _ in range(3):
        queries = [request.query for request in planner.requests(ACROSS, Earlier(refused=refused))]
        assert not any(is_among(Point(), query, refused) for query in queries)
        refused += queries
    assert refused


def test_a_request_that_serves_two_queries_comes_once_and_first():
    def request(x, gain):
        return Request(Query([x, 0], [x, 1]), np.zeros(2), gain, "Why.")

    both = merged(Point(), {0: [request(0, 0.5), request(1, 0.5)], 2: [request(1, 0.5), request(2, 0.5)]})
    assert [(each.query.goal[0], each.gain) for each in both] == [(1, 1.0), (0, 0.5), (2, 0.5)]
    assert both[0].settles == "For queries 0, 2. Why."
