from functools import cache

import numpy as np
import pytest

from gpcl.agents.demonstrator import pick_queries
from gpcl.agents.planner import GPCCRRT, PlannerSettings
from gpcl.agents.planner.risk.bounds import risk_bound
from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.agents.planner.search.acceptance import BooleCheck, PlainCheck, genz
from gpcl.segments import subdivide


@pytest.fixture(scope="module")
def search(learned):
    return grown(learned)


def grown(learned):
    """A tree that has spread into doubtful space, where the risks are large enough to compare."""
    task, evidence, constraint = learned("car")
    rng = np.random.default_rng(0)
    query = pick_queries(task, evidence.demonstrations, 1, rng)[0]
    search = GPCCRRT(task.robot, constraint, PlannerSettings(delta=0.3), rng).search(query)
    for _ in range(150):
        search.grow()
    return search


def path_to(search, node):
    return checkpoints(search.tree.nodes["point"][search.tree.lineage(node)], search.check.spacing)


def riskiest(search, count):
    return np.argsort(-search.tree.nodes["risk"])[: 10 * count : 10].tolist()


@pytest.mark.parametrize("seed", range(10))
def test_checkpoints_keep_every_waypoint_and_leave_no_gap(seed):
    rng = np.random.default_rng(seed)
    waypoints, spacing = rng.normal(size=(6, 3))[[0, 1, 1, 2, 3, 4, 5]], rng.uniform(0.05, 2)
    points = checkpoints(waypoints, spacing)
    gaps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    assert gaps.max() <= spacing
    assert gaps.sum() == pytest.approx(np.linalg.norm(np.diff(waypoints, axis=0), axis=1).sum())
    assert all((points == waypoint).all(axis=1).any() for waypoint in waypoints)


def test_no_node_is_much_riskier_than_the_tree_thinks(learned, monkeypatch):
    # With the usual few samples, a tree collects lucky estimates, and it is the certificate that refuses those.
    monkeypatch.setattr(genz, "_SAMPLES", 2048)
    search = grown(learned)
    oracle = PlainCheck(search.check.constraint, search.tree, search.check.spacing, np.random.default_rng(0))
    assert search.tree.nodes["risk"].max() <= search.budget
    for node in riskiest(search, 3):
        path = path_to(search, node)
        risk = oracle.risk(path)
        assert 0.05 < risk <= search.tree.nodes["risk"][node] + 0.03
        assert risk <= risk_bound(search.check.constraint, path) + 2e-3


@pytest.fixture(scope="module")
def scipys_risk(search):
    oracle = PlainCheck(search.check.constraint, search.tree, search.check.spacing, np.random.default_rng(0))
    return cache(lambda node: oracle.risk(path_to(search, node)))


@pytest.mark.parametrize("memory", [genz._MOST_BYTES, 0], ids=["rows shared", "rows dropped"])
def test_incremental_integration_agrees_with_scipy(search, scipys_risk, monkeypatch, memory):
    monkeypatch.setattr(genz, "_MOST_BYTES", memory)
    monkeypatch.setattr(genz, "_SAMPLES", 4096)
    constraint, tree, spacing, rng = (
        search.check.constraint,
        search.tree,
        search.check.spacing,
        np.random.default_rng(0),
    )
    sampler = genz.PathSampler(constraint, tree, spacing, rng)
    for node in riskiest(search, 3):
        lineage = tree.lineage(node)
        points, steps = subdivide(
            *(tree.nodes["point"][lineage[part]] for part in (slice(-3, -1), slice(-2, None))), spacing
        )
        risks = sampler.risks(lineage[-3], constraint.belief(points), steps, 0.005)
        assert risks == pytest.approx([scipys_risk(end) for end in lineage[-2:]], abs=5e-3)


def test_the_joint_check_accepts_more_than_booles_inequality(search):
    boole = BooleCheck(search.check.constraint, search.tree, search.check.spacing, np.random.default_rng(0))
    batches = [search.propose() for _ in range(20)]
    joint, split = (
        np.isfinite([check.risks(batch, search.budget) for batch in batches]) for check in (search.check, boole)
    )
    assert (joint >= split).all()
    assert joint.sum() > split.sum()
