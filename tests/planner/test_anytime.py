import numpy as np
import pytest
from analytic_constraints import PLANE, OneUnknown, corridors, disc, disc_risk, planner_under
from scipy.special import ndtr

from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.agents.planner.risk.tube import certify_tube
from gpcl.agents.planner.search.rrt import Search
from gpcl.constraint import Coverage
from gpcl.envs.robots import Car, Point, Quadrotor
from gpcl.envs.trajectory import Query


@pytest.mark.parametrize("robot", [Point(), Car(), Quadrotor()], ids=["point", "car", "quad"])
def test_an_open_straight_way_is_the_trees_only_branch(robot):
    line = np.linspace(0, 6, 60)[:, None] * np.eye(len(robot.axes))[0]
    query = Query(robot.rest_state(line[0], line[1]), line[-1])
    plan = planner_under(corridors([line], 0.3), robot, refine=False).plan(query)
    assert len(plan.tree) == len(plan.trajectory.controls)


def test_a_refusal_prunes_one_branch_of_the_only_tree(monkeypatch):
    def wall(points):
        # So thin that the search's first points step over it.
        return np.minimum(PLANE.resolution / 2 - np.abs(points[:, 0]), 1.5 - np.abs(points[:, 1]))

    searches, refuse = [], Search.refuse
    monkeypatch.setattr(Search, "refuse", lambda self, *found: (searches.append(self), refuse(self, *found)))
    planner = planner_under(OneUnknown(PLANE, wall, lambda points: 1e-3), Point(), refine=False)
    plan = planner.plan(Query([-1.57, 0], [1.7, 0]))
    assert wall(checkpoints(plan.trajectory.states, 1e-3)).max() < 0

    (search,) = set(searches)
    nodes = search.tree.nodes
    pruned = np.isinf(nodes["risk"])
    assert len(plan.tree) == len(nodes) - 1
    # The first branch went straight through, and only its part beyond the wall is gone.
    assert nodes["point"][pruned.argmax(), 0] > 0 > nodes["point"][pruned.argmax() - 1, 0]
    assert pruned.argmax() > 1
    assert pruned[1:][pruned[nodes["parent"][1:]]].all()
    assert not pruned[search.tree.nearest(nodes["lookahead"][pruned], 16)[1]].any()


@pytest.mark.parametrize(("height", "is_sampled"), [(1.3, False), (1.2, False), (1.12, True)])
def test_bounds_certify_a_safe_path_without_samples_and_never_an_unsafe_one(height, is_sampled):
    path, rng = np.linspace([-2, height], [2, height], 200), np.random.default_rng(0)
    certificate, risk = certify_tube(disc(), path, 0.0, 0.1, rng, sharp=False)[1], disc_risk(path)
    assert (rng.random() != np.random.default_rng(0).random()) == is_sampled
    assert certificate.holds(0.1) == (risk <= 0.1)
    assert 1 - certificate.probability == pytest.approx(risk, abs=certificate.error + 0.01 * risk)


def test_each_further_attempt_needs_more_samples_for_the_same_error():
    class Counting(np.random.Generator):
        samples = 0

        def random(self, count):
            self.samples += count
            return super().random(count)

    line, counts = np.linspace([0, 0], [6, 0], 120), []
    for attempt in (1, 10**6):
        rng = Counting(np.random.PCG64(0))
        certificate = certify_tube(corridors([line], 0.3), line + np.array([0, 0.25]), 0.0, 0.5, rng, attempt)[1]
        counts.append(certificate.error * rng.samples**0.5)
    assert counts[1] > 1.5 * counts[0] > 0


def test_first_plans_do_not_spend_delta_on_cutting_a_corner():
    def corner(points):
        outside = points - 1
        return -np.linalg.norm(np.maximum(outside, 0), axis=1) - np.minimum(outside.max(axis=1), 0)

    risks = []
    for side in np.linspace(1.15, 1.45, 7):
        shown = checkpoints(np.array([[-2, side], [side, side], [side, -2]]), 0.05)
        constraint = OneUnknown(Coverage(("x", "y"), shown, 0.06), corner, lambda points: 0.06)
        plan = planner_under(constraint, Point(max_control=0.05), refine=False).plan(Query(shown[0], shown[-1]))
        risks.append(ndtr(corner(checkpoints(plan.trajectory.states, 1e-3)).max() / 0.06))
    assert max(risks) < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_a_hole_that_no_demonstration_took_shortens_the_plan(seed):
    def wall(points):
        # 5 m corner and 0.2 m thick, with a hole of radius 0.2 m.
        hole = np.linalg.norm(points[:, 1:] - [0.6, 0.0], axis=1) - 0.2
        return np.min([0.1 - np.abs(points[:, 0]), 2.5 - np.abs(points[:, 1:]).max(axis=1), hole], axis=0)

    round_wall = checkpoints(np.array([[-1, 0, 0], [-0.3, -2.8, 0], [0.3, -2.8, 0], [1, 0, 0]]), 0.1)
    constraint = OneUnknown(Coverage(("x", "y", "z"), round_wall, 0.03), wall, lambda points: 0.005)
    plan = planner_under(constraint, Point(("x", "y", "z"), 0.2), seed).plan(Query(round_wall[0], round_wall[-1]))
    assert plan.length < 3
    assert wall(checkpoints(plan.trajectory.states, 1e-3)).max() < 0
