import csv
import json

import numpy as np
import pytest
from small_task import BRIEF_FIT, DISC, QUICK, disc
from wandb_files import as_dictionary, read_records

import gpcl
from gpcl.agents.demonstrator import Demonstrator
from gpcl.envs.files import read_queries, read_trajectories, write_queries, write_trajectories
from gpcl.envs.robots import Point
from gpcl.envs.trajectory import Query

WINDOW = "window=[[-2,-2],[2,2]]"
NEAR, FAR = Query([-2, 0.3], [-1.9, 0.35]), Query([-3, 2.5], [3, -2])


def metrics(finished):
    assert finished.code == 0, finished.errors
    return json.loads((finished.folder / "metrics.json").read_text())


@pytest.fixture(scope="module")
def asked(run, tmp_path_factory):
    """For two queries, of which only the first has a plan."""
    folder, teacher = tmp_path_factory.mktemp("asked"), Demonstrator(disc())
    write_trajectories(folder / "demos.csv", Point(), list(map(teacher.answer, teacher.task.queries)))
    write_queries(folder / "queries.csv", Point(), [NEAR, FAR])
    files = f"demos={folder}/demos.csv", f"queries={folder}/queries.csv"
    return run("ask", folder, "robot=point", *files, *BRIEF_FIT, "planner.delta=0.02")


def test_without_demonstrations_it_asks_best_first_and_not_for_what_was_refused(run, tmp_path):
    first = run("ask", tmp_path / "first", "robot=point", WINDOW, "count=2", "report=true")
    assert metrics(first)["aim"]["unsure"] == 100
    rows = list(csv.DictReader((first.folder / "queries.csv").read_text().splitlines()))
    assert float(rows[0]["gain"]) >= float(rows[1]["gain"]) > 0
    assert rows[0]["settles"] in (first.folder / "report.html").read_text()
    assert (first.folder / "requests.png").exists()

    second = run("ask", tmp_path / "second", "robot=point", WINDOW, "count=1", f"refused={first.folder}/queries.csv")
    (new,) = read_queries(second.folder / "queries.csv", Point())
    for old in read_queries(first.folder / "queries.csv", Point()):
        assert np.abs([new.start - old.start, new.goal - old.goal]).max() > 0.1


def test_it_asks_only_for_the_query_without_a_plan_and_keeps_its_input(asked):
    figures = metrics(asked)
    assert (figures["aim"]["plannable"], figures["requests_file"]) == (1, "queries.new.csv")
    assert {request["settles"].partition(".")[0] for request in figures["requests"]} == {"For query 1"}
    assert len(read_queries(asked.folder / "queries.new.csv", Point())) == len(figures["requests"])
    assert np.array_equal(read_queries(asked.folder / "queries.csv", Point())[1].goal, FAR.goal)


def test_plan_writes_and_draws_the_requests_of_a_query_that_fails(run, asked, tmp_path):
    query = f"start={FAR.start.tolist()}", f"goal={FAR.goal.tolist()}", "planner.delta=0.02"
    failed = run("plan", tmp_path, "robot=point", f"constraint={asked.folder}/constraint.npz", *query, "report=true")
    assert failed.code == 1
    assert "It would help to record a motion from" in failed.errors
    ends = [end for each in read_queries(tmp_path / "requests.csv", Point()) for end in (each.start, each.goal)]
    assert np.linalg.norm(ends, axis=1).min() > 1
    assert any(np.allclose(end, FAR.goal) for end in ends)
    assert (tmp_path / "requests.png").exists()


def test_the_loop_stops_once_the_window_is_known_and_logs_its_curve(run, tmp_path):
    loop = "ask.aim=window", "ask.budget=9", "ask.unsure=70"
    figures = metrics(run("train", tmp_path, *QUICK, *loop, "wandb.mode=offline"))
    *earlier, last = curve = figures["curve"]
    assert figures["asking"]["stopped"] == "met"
    assert last["unsure"] <= 70 < min(point["unsure"] for point in earlier)
    assert (curve[0]["demonstrations"], last["fu_2.33"]) == (0, figures["errors"]["fu_2.33"])
    assert len(read_trajectories(tmp_path / "demos.csv", Point())) == last["demonstrations"]
    assert gpcl.load(tmp_path / "constraint.npz").predict([[0, 0]])[0] > 0

    (log,) = tmp_path.glob("wandb/offline-run-*/*.wandb")
    history = [as_dictionary(record.history.item) for record in read_records(log)]
    logged = [(row["demonstrations"], row["curve/unsure"]) for row in history if "curve/unsure" in row]
    assert logged == [(point["demonstrations"], point["unsure"]) for point in curve]


def test_the_loop_says_when_its_aim_is_not_met(run, tmp_path):
    finished = run("train", tmp_path, *QUICK, "ask.aim=window", "ask.budget=1", "ask.unsure=0")
    assert metrics(finished)["asking"] == {"aim": "window", "stopped": "budget", "asked": 1, "refused": 0}
    assert "is not met" in finished.output


def test_the_loop_gives_a_query_a_plan_from_no_demonstration(run, tmp_path):
    loop = "ask.aim=queries", "ask.budget=6", "demonstrations=0", "queries=1", "planner.refine=false"
    figures = metrics(run("train", tmp_path, *DISC, *BRIEF_FIT, *loop, "planner.time_budget=2"))
    assert [figures["curve"][index]["plannable"] for index in (0, -1)] == [0, 1]
    assert figures["plans"] == {"queries": 1, "found": 1, "reached": 1, "violated": 0}


@pytest.mark.parametrize(
    ("script", "arguments", "text"),
    [
        ("ask", ["robot=car"], "add 'window=[[x_min,y_min],[x_max,y_max]]'"),
        ("ask", ["robot=car", "window=[[1,1],[0,2]]"], "below the second"),
        ("ask", ["robot=car", WINDOW, "queries=trips.csv"], "not both"),
        ("train", [*QUICK, "ask.aim=windows"], "ask.aim"),
        ("train", [*QUICK, "ask.aim=queries"], "needs queries=1"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(run, tmp_path, script, arguments, text):
    finished = run(script, tmp_path, *arguments)
    assert (finished.code, text in finished.errors) == (1, True), finished.errors
    assert not (tmp_path / "metrics.json").exists()
