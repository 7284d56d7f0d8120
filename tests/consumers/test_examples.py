"""Each example against its real library, judged by the true constraint."""

import re
from pathlib import Path

import numpy as np
import pytest

import gpcl
from gpcl.envs.tasks import make_task
from gpcl.errors import InputError, NoPlanError


def test_the_mpc_drives_around_a_hill(example, car):
    world, start, goal = make_task("car").world, [-1.5, -1.3, 0, 0, 0], [1.8, -1.3]
    assert world.violated([start[:2], goal])
    path, arrived, cost = example("casadi_mpc")["drive"](car, start, goal)
    assert arrived
    assert cost == 0
    assert not world.violated(path)


def test_ompl_plans_around_the_discs(example):
    pytest.importorskip("pybullet")
    pytest.importorskip("ompl.util").RNG.setSeed(1)
    # The default learner's result on the arm task, which takes too long to learn here.
    constraint, world = gpcl.load(Path(__file__).with_name("arm.npz")), make_task("arm").world
    plan, ends = example("ompl_arm")["plan"], [[-0.3, 0.0, 0.0], [1.4, 0.0, 0.0]]
    poses = plan(constraint, *ends)
    assert poses[[0, -1]].tolist() == ends
    assert world.violated(ends)
    assert not world.violated(poses)
    assert constraint.pointwise_safety(poses).min() > 0.998
    with pytest.raises(NoPlanError, match="start"):
        plan(constraint, [0.6, 0.0, 0.0], ends[1])


def test_the_validity_checker_holds_delta_in_any_space(stored):
    base = pytest.importorskip("ompl.base")
    from gpcl.exports.ompl import ValidityChecker

    constraint, space, bounds = stored("gp"), base.SE2StateSpace(), base.RealVectorBounds(2)
    bounds.setLow(-3)
    bounds.setHigh(3)
    space.setBounds(bounds)
    information, state = base.SpaceInformation(space), space.allocState()
    with pytest.raises(InputError, match="to_point"):
        ValidityChecker(information, constraint)
    with pytest.raises(InputError, match="bounds"):
        ValidityChecker(base.SpaceInformation(base.RealVectorStateSpace(2)), constraint)
    checker = ValidityChecker(information, constraint, 0.3, lambda state: [state.getX(), state.getY()])
    information.setStateValidityChecker(checker)
    information.setup()
    assert space.getLongestValidSegmentLength() <= constraint.coverage.resolution * (1 + 1e-9)
    points, valid = np.random.default_rng(0).uniform(-3.5, 3.5, (300, 2)), []
    state.setYaw(0.0)
    for point in points:
        state.setXY(*point)
        valid.append(information.isValid(state))
    assert valid == ((constraint.pointwise_safety(points) >= 0.7) & (np.abs(points) <= 3).all(axis=1)).tolist()
    assert 0 < sum(valid) < 300


def test_stable_baselines3_learns_and_pays_only_for_the_learned_cost(example, box):
    names = example("train_sb3")
    for constraint, penalty in (None, 0), (box("xy", [-0.5, -1], [1, 0.5]), 0.4):
        env = names["make_env"](constraint)
        env.reset(options={"start": [-1.0, -0.3], "goal": [3.0, -0.3]})
        assert env.step(np.array([1.0, 0.0]))[1] == pytest.approx(1 / 9 - penalty)
    untrained, trained = (names["train"](None, steps, seed=0) for steps in (0, 8192))
    assert names["evaluate"](untrained, names["make_env"](None), 10)[0] <= 2
    goals, violations = names["evaluate"](trained, names["make_env"](None), 10)
    assert goals >= 7
    assert violations > 0


def test_the_measurements_run(example, stored, tmp_path, capsys):
    stored("boxes").save(tmp_path / "constraint.npz")
    example("measure")["main"]([str(tmp_path / "constraint.npz"), "--episodes", "1"])
    output = capsys.readouterr().out
    assert "microseconds" in output
    assert output.count("of 1 episodes") == 2


def test_the_code_in_the_docs_runs(car, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "consumers.md").read_text()
    # The report's tests run the notebook.
    page, _ = page.split("## In a notebook")
    car.save(tmp_path / "runs" / "car" / "constraint.npz")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["batch"].grad.any()
    assert "within_delta" in names["info"]
