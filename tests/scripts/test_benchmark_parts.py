"""The benchmarks' own measurements, on data whose answers are known."""

import runpy
import sys
from itertools import islice, product

import numpy as np
import pytest
from scipy.stats import binom

from gpcl import Coverage
from gpcl.agents.planner import PlannerSettings
from gpcl.envs.files import write_table, write_trajectories
from gpcl.envs.robots import Car, Point
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.envs.worlds import Boxes
from gpcl.errors import InputError
from gpcl.models.boxes import BoxConstraint
from gpcl.scripts.benchmarks.bench import Bench
from gpcl.scripts.benchmarks.collisions import Collisions
from gpcl.scripts.benchmarks.disc_sets import disc_task
from gpcl.scripts.benchmarks.imperfect import resample
from gpcl.scripts.benchmarks.query_kinds import joined_queries, other_queries
from gpcl.scripts.benchmarks.random_worlds import Case
from gpcl.scripts.benchmarks.reliability import summarise
from gpcl.scripts.benchmarks.trials import Attempt, Trial, attempt, judge

# A wall far thinner than a step, along x = 0 from y = -1 to 1.
TASK = Task("wall", Point(), Boxes([(-0.005, -1)], [(0.005, 1)]), np.array([(-4, -4), (4, 4)]), 2, 21)


def line(start, end):
    states = np.linspace(start, end, 21)
    return Trajectory(states, np.diff(states, axis=0))


def box(lower, upper):
    return BoxConstraint(Coverage(("x", "y"), TASK.window, 0.1), np.array([lower], float), np.array([upper], float))


@pytest.mark.parametrize("count", range(5))
def test_the_p_value_is_that_of_every_outcome_listed(count):
    risks, outcomes = np.array([0.0, 0.01, 0.2, 0.5]), np.array(list(product((0, 1), repeat=4)))
    chances = np.where(outcomes, risks, 1 - risks).prod(axis=1)
    assert Collisions(risks, count).p_value == pytest.approx(chances[outcomes.sum(axis=1) >= count].sum())


def test_equal_risks_are_binomial():
    found = Collisions(np.full(1000, 0.02), 45)
    assert found.p_value == pytest.approx(binom.sf(44, 1000, 0.02))
    assert binom.sf(found.most_by_chance() - 1, 1000, 0.02) > 0.05 > binom.sf(found.most_by_chance(), 1000, 0.02)


def test_joined_queries_change_demonstrations_but_never_pass_close_to_an_obstacle():
    # The first grazes the wall's top between two of its states, the second crosses it, and the third meets neither.
    paths = [line(*ends).states for ends in ([(-3.15, 1.05), (2.85, 1.05)], [(2, -2), (2, 3)], [(-3, -3), (0, -3)])]

    def stretch(point):
        return "apart" if point[1] == -3 else "crossing" if point[0] == 2 else "left" if point[0] < 0 else "right"

    queries = joined_queries(TASK.world, paths, 300, np.random.default_rng(0))
    pairs = {tuple(sorted({stretch(query.start), stretch(query.goal)})) for query in queries}
    assert pairs == {("apart",), ("left",), ("right",), ("crossing",), ("crossing", "right")}
    assert len(queries) == 300
    assert min(np.linalg.norm(query.goal - query.start) for query in queries) >= 1


def test_other_queries_leave_the_demonstrations():
    demonstrations = [line((-3, 2), (3, 2)), line((-3, -2), (3, -2))]
    found = {"demonstrated": [], "across": [], "random": [], "nearby": []}
    for kind, query in islice(other_queries(TASK, demonstrations, np.random.default_rng(0)), 60):
        found[kind].append((query.start[1], query.goal[1]))
    assert found["demonstrated"] == [(2, 2), (-2, -2)]
    assert set(found["across"]) == {(2, -2), (-2, 2)}
    assert np.ptp(found["random"]) > 6
    assert 1 < max(abs(goal - start) for start, goal in found["nearby"]) <= 2


def test_a_plan_through_a_thin_wall_is_a_collision():
    def result(constraint):
        query, settings = Query([-2.3, 0], [2, 0]), PlannerSettings(time_budget=30.0)
        return attempt(TASK, constraint, "random", query, settings, np.random.default_rng(0))

    blind, wary = result(box((3, 3), (4, 4))), result(box((-0.2, -1.2), (0.2, 1.2)))
    assert (blind.risk, blind.collided, wary.collided) == (0, True, False)
    assert result(box((1, -1), (3, 1))).result == "end refused"


def test_wrong_claims_and_wrong_verdicts_show():
    def trial(family, fs, verdict, collided):
        query = Query([0, 0], [1, 1])
        plans = [Attempt("joined", 0.1, query, "plan", 0.01, index < collided) for index in range(30)]
        attempts = [*plans, *[Attempt("joined", 0.1, query, "end refused")] * 10]
        return Trial(0, family, 3, 5, 0.0, 200, 150, fs, 20.0, verdict, attempts=attempts)

    tables = summarise([trial("discs", 0.05, "limited", 0), trial("walls", 0.31, "good", 4)]).tables
    groups = {row["group"]: row for row in tables["reliability"]}
    assert (groups["discs"]["p"], groups["walls"]["p"]) == pytest.approx((1, binom.sf(3, 30, 0.01)))
    expected = {"plans": 60, "collisions": 4, "claimed": 0.6, "solved, %": 75, "clear states sure, %": 75}
    assert {key: groups["all"][key] for key in expected} == pytest.approx(expected)
    assert [row["good, %"] for row in tables["reliability_verdicts"]] == [0, None, 100, None]


def test_learning_nothing_solves_no_query():
    straight = [line((-3, 2), (3, 2)), line((-3, -2), (3, -2))]
    trial = judge(Case("walls", TASK, 1, straight, straight, 0.0), seed=0, plans=6, time_budget=2.0)
    total = summarise([trial]).tables["reliability"][-1]
    assert (trial.verdict, total["joined queries"], total["solved, %"]) == ("refused", 2, 0)
    assert total["clear states sure, %"] == 0


@pytest.mark.parametrize("hertz", [2, 500])
def test_resampling_keeps_the_motion_and_hides_all_but_the_position(hertz):
    car = Car()
    straight = car.rollout(np.array([0, 0, 0, 0.8, 0]), np.zeros((20, 2)))
    recording = resample(car, straight, car.dt, hertz, np.random.default_rng(0))
    assert (len(recording), recording.times[-1]) == (10 * hertz + 1, 10)
    assert np.std(recording.states[:, 0] - 0.8 * recording.times) == pytest.approx(1e-3, rel=0.4)
    assert np.isnan(recording.states[:, 2:]).all()


def test_a_reference_disc_set_is_scored_only_by_its_own_probe(tmp_path):
    bench = Bench(1, 1, ("errands",), tmp_path)
    write_trajectories(tmp_path / "errands" / "demos.csv", Point(), [line((0, 0), (1, 1))])
    with pytest.raises(InputError, match=r"probe\.csv"):
        bench.demonstrations("errands")
    write_table(tmp_path / "errands" / "probe.csv", ["x", "y", "unsafe"], [[0.5, 0.5, 1], [2, 2, 1]])
    task, demonstrations = bench.demonstrations("errands")
    assert len(demonstrations) == 1
    assert bench.errors("errands", task, box((0, 0), (1, 1)))["FS, 2.33"] == 50


def test_the_stand_in_for_clutter_has_discs_that_stand_apart():
    world = disc_task("clutter").world
    first, second = np.triu_indices(16, 1)
    distances = np.linalg.norm(world.centres[first] - world.centres[second], axis=1)
    assert (distances > world.radii[first, 0] + world.radii[second, 0]).all()


def test_the_benchmarks_need_no_module_that_windows_lacks(monkeypatch):
    monkeypatch.setitem(sys.modules, "resource", None)
    peak_megabytes = runpy.run_path(sys.modules[Bench.__module__].__file__)["peak_megabytes"]
    monkeypatch.setattr(sys, "platform", "win32")
    assert np.isnan(peak_megabytes())
