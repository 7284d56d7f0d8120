import pickle
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from analytic_constraints import disc

from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner.reconstruction.horizon import Horizon
from gpcl.agents.planner import GPCCRRT, PlannerSettings
from gpcl.agents.planner.refinement.following import follow
from gpcl.envs import ipopt
from gpcl.envs.robots import Body, Car, Point
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query
from gpcl.envs.worlds import Solid, Solids

ROOT = Path(__file__).parents[2]
ACROSS = Query([-2, 0.1], [2, 0])
PUCK = Point().with_body(Body([(0, 0)], [0.2]))


def demonstrate(robot):
    task = Task("disc", robot, Solids(2, [Solid("ellipsoid", (0, 0), (0.6, 0.6))]), [(-3, -3), (3, 3)], 1, steps=20)
    return Demonstrator(task).solve(ACROSS)


def plan(robot):
    return GPCCRRT(robot, disc(), PlannerSettings(time_budget=120), np.random.default_rng(0)).plan(ACROSS)


CALLS = {
    "demonstrator": lambda: demonstrate(Point()),
    "demonstrator of a body": lambda: demonstrate(PUCK),
    "refinement": lambda: plan(Point()),
    "refinement of a body": lambda: plan(PUCK),
    "following": lambda: follow(Car(), np.zeros(5), np.array([[0.0, 0], [1, 1]]), 0.05),
    "reconstruction": lambda: Horizon(Car(), 5).nearest(*np.ones((3, 5, 7))),
}


@pytest.fixture
def in_each_iteration(monkeypatch):
    """Run a function from inside IPOPT, with Python's own handler for Ctrl-C."""
    evaluate, before = ipopt._Stop.eval, signal.signal(signal.SIGINT, signal.default_int_handler)

    def install(act):
        def acting(stop, arguments):
            act(stop)
            return evaluate(stop, arguments)

        monkeypatch.setattr(ipopt._Stop, "eval", acting)

    yield install
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def valley():
    x = ca.SX.sym("x", 2)
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    return ipopt.Ipopt("valley", {"x": x, "f": 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2}, options)


@pytest.mark.parametrize("name", CALLS)
def test_ctrl_c_inside_ipopt_reaches_the_caller_at_once(name, in_each_iteration):
    iterations = []
    in_each_iteration(lambda _: iterations.append(signal.raise_signal(signal.SIGINT)))
    with pytest.raises(KeyboardInterrupt):
        CALLS[name]()
    assert len(iterations) == 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_no_solve_goes_round_the_wrapper():
    files = [file for layer in ("envs", "agents", "scripts") for file in (ROOT / layer).rglob("*.py")]
    assert [file.name for file in files if "nlpsol(" in file.read_text("utf-8")] == ["ipopt.py"]


def test_a_handler_that_raises_nothing_stops_nothing(valley, in_each_iteration):
    calls = []
    signal.signal(signal.SIGINT, lambda *_: calls.append(1))
    in_each_iteration(lambda _: signal.raise_signal(signal.SIGINT))
    assert valley(x0=-1.2)["x"].full() == pytest.approx(1, abs=1e-6)
    assert len(calls) > 5


def test_a_deadline_ends_one_solve_only(valley):
    valley(time.perf_counter() - 1, x0=-1.2)
    assert (valley.stats()["success"], valley.stats()["return_status"]) == (False, "User_Requested_Stop")
    assert valley(x0=-1.2)["x"].full() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("robot", [Point(), PUCK], ids=["point", "body"])
def test_the_refinement_has_the_planners_deadline(robot, in_each_iteration):
    deadlines, before = set(), time.perf_counter()
    in_each_iteration(lambda stop: deadlines.add(stop.deadline))
    plan(robot)
    (deadline,) = deadlines
    assert before <= deadline - 120 <= time.perf_counter()


def test_a_solver_can_be_pickled_and_used_in_another_thread(valley):
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(pickle.loads(pickle.dumps(valley)), x0=-1.2).result()
    assert result["x"].full() == pytest.approx(1, abs=1e-6)
