"""The demonstrations, queries and plans of an arm from a URDF file."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

from gpcl.envs.files import read_queries, read_recordings, read_trajectories, write_queries, write_trajectories
from gpcl.envs.robots import Body, Car, UrdfRobot
from gpcl.envs.trajectory import Query
from gpcl.errors import InputError
from gpcl.scripts.runtime.digests import by_content
from gpcl.scripts.stages.queries import choose_queries

CRANE = Path(__file__).parents[1] / "fixtures" / "crane"


@pytest.fixture(scope="module")
def crane():
    return UrdfRobot(CRANE / "crane.urdf", "hand", CRANE / "spheres.csv")


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "file.csv").write_text(text)
        return tmp_path / "file.csv"

    return write


def test_a_recording_may_use_the_joints_names_and_wrap(crane, file):
    text = "Lift, day 2\nstep;Reach;slew;luff;dslew;dluff;dreach\n0;0.1;3.1;1;0.1;0;0\n1;0.1;-3.0832;1;;;\n"
    (motion,) = read_trajectories(file(text), crane)
    assert motion.states == pytest.approx(np.array([[3.1, 1, 0.1], [3.2, 1, 0.1]]), abs=1e-4)
    assert motion.controls.tolist() == [[0.1, 0, 0]]
    with pytest.raises(InputError, match="no column named reach"):
        read_recordings(file("step,slew,luff\n0,1,2"), crane)
    assert read_recordings(file("step,slew,luff,out\n0,1,2,3"), crane, {"q3": "out"})[0].states.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("header", ["q0,q1,q2", "q1,q2,q3"])
def test_joints_that_count_from_zero_are_not_taken_for_ours(crane, file, header, monkeypatch):
    monkeypatch.setattr(crane, "aliases", {"q1": "q0", "q2": "q1", "q3": "q2"})
    assert read_recordings(file(f"step,{header}\n0,1,2,3"), crane)[0].states.tolist() == [[1, 2, 3]]


def test_both_kinds_of_goal_round_trip(crane, file):
    joints, tip = Query([0, 1, 0.1], [1, 1, 0.2]), Query([0, 1, 0.1], [0.3, 0.2, 1 / 3], at_tip=True)
    for queries in ([joints], [tip], [tip, joints]):
        write_queries(path := file(""), crane, queries)
        again = read_queries(path, crane)
        assert [(each.at_tip, *each.goal) for each in again] == [(each.at_tip, *each.goal) for each in queries]
    starts = "start_slew,start_luff,start_reach"
    assert read_queries(file(f"{starts},goal_x,goal_y,goal_z\n0,1,0,1,2,3"), crane)[0].at_tip
    assert not read_queries(file(f"{starts},goal_slew,goal_luff,goal_reach\n0,1,0,1,2,3"), crane)[0].at_tip


@pytest.mark.parametrize(
    ("goals", "cells", "message"),
    [
        ("goal_x,goal_y", "1,2", "needs the columns goal_q1, goal_q2, goal_q3, or for the tip, goal_x"),
        ("goal_x,goal_y,goal_z", "1,,3", "row 2, column goal_y: a number is needed"),
        ("goal_x,goal_y,goal_z,goal_q1,goal_q2,goal_q3", "1,2,3,4,5,6", "leave one of the two kinds empty"),
    ],
)
def test_an_unclear_goal_is_refused(crane, file, goals, cells, message):
    with pytest.raises(InputError, match=message):
        read_queries(file(f"start_q1,start_q2,start_q3,{goals}\n0,0,0,{cells}"), crane)


def test_a_goals_length_tells_its_kind_where_it_can(crane):
    def at_tip(robot, goal, given=None):
        settings = {"queries": None, "start": [0] * len(robot.states), "goal": goal, "at_tip": given}
        return choose_queries(settings, robot)[0].at_tip

    longer = UrdfRobot(CRANE / "crane.urdf", "finger", CRANE / "spheres.csv", self_collision=False)
    assert (at_tip(longer, [1, 2, 3]), at_tip(longer, [0] * 4), at_tip(crane, [1, 2, 3], True)) == (True, False, True)
    assert not at_tip(Car().with_body(Body([(0, 0)], [1])), [1, 2])
    with pytest.raises(InputError, match="add at_tip=false or at_tip=true"):
        at_tip(crane, [1, 2, 3])


def test_plans_are_saved_with_times(crane, file):
    motion = crane.rollout(np.zeros(3), np.array([[0.2, 0, 0], [0, 0, 0.1]]))
    write_trajectories(path := file(""), crane, [motion], speed=0.5)
    assert [float(row["time"]) for row in csv.DictReader(path.read_text().splitlines())] == pytest.approx([0, 0.4, 1.2])
    assert np.array_equal(read_trajectories(path, crane)[0].states, motion.states)
    with pytest.raises(InputError, match="limits of a URDF"):
        write_trajectories(path, Car(), [Car().rollout(np.zeros(5), np.ones((1, 2)))], speed=1)


def test_the_cache_sees_an_edited_urdf_mesh_or_sphere(tmp_path):
    folder = shutil.copytree(CRANE, tmp_path / "crane")
    settings = {"path": str(folder / "crane.urdf"), "spheres": str(folder / "spheres.csv")}
    keys = [by_content(settings)]
    for name in ("crane.urdf", "meshes/wedge.obj", "spheres.csv"):
        (folder / name).write_text((folder / name).read_text() + "\n")
        keys.append(by_content(settings))
    assert len(set(map(str, keys))) == 4
