"""The simulated scenes, and the measures that recordings are scored by, on cases whose answers are known."""

import numpy as np
import pytest

from gpcl import Belief, Constraint, Coverage
from gpcl.errors import GpclError
from gpcl.models.boxes import BoxConstraint
from gpcl.scripts.benchmarks import people, recordings
from gpcl.scripts.benchmarks.recording_scores import recording_scores
from gpcl.scripts.benchmarks.recordings import least_clearance
from gpcl.scripts.benchmarks.scenes import FAMILIES, reach2d, with_stray


class Strip(Constraint):
    """Unsafe beyond x = 0.6, and 99% sure below x = 0.367."""

    def belief(self, points):
        return Belief.certain(points, points[:, 0] - 0.6)._replace(variance=np.full(len(points), 0.01))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_scene_repeats_and_only_its_stray_enters_an_obstacle(family):
    scene, again = (FAMILIES[family](1, count=3) for _ in range(2))
    motions = [recording.states for recording in (*scene.recordings, *scene.unseen)]
    np.testing.assert_array_equal(np.vstack(scene.paths), np.vstack(again.paths))
    assert len({motion.tobytes() for motion in motions}) == 6
    assert not any(map(scene.world.violated, motions))
    if family != "empty":
        assert [scene.world.violated(path) for path in with_stray(scene).paths] == [False, False, False, True]


def test_the_scores_are_the_areas_of_strips():
    probes = np.random.default_rng(0).uniform(0, 1, (100_000, 2))
    seen, unseen = np.array([(0, 0), (0, 1), (0.8, 0), (0.8, 1)]), np.linspace((0.05, 0.5), (0.75, 0.5), 8)
    constraint = Strip(Coverage(("x", "y"), seen, 0.1))
    scores = recording_scores(constraint, probes, probes[:, 0] > 0.3, [seen], [unseen], np.array([(0.4, 0), (0.9, 0)]))
    shares = {
        "obstacle_area_sure": 0.067 / 0.7,
        "unseen_states_sure": 4 / 8,
        "unseen_states_obstacle": 2 / 8,
        "obstacles_found": 1 / 2,
        "overlap": 0.2 / 0.5,
        "iou": 0.4 / 0.7,
        "window_obstacle": 0.4,
    }
    assert scores == pytest.approx({name: 100 * share for name, share in shares.items()}, abs=0.6)


def test_a_plans_clearance_is_least_between_its_waypoints():
    discs = np.array([(0, 1, 0.25), (9, 0, 1)])
    assert least_clearance([np.array([(-2.0, 0), (2, 0), (2, 0)])], discs) == pytest.approx(0.75)


def test_a_familys_row_is_the_mean_of_its_scenes():
    learned = people.measure(reach2d(9))
    assert (learned["trust"], learned["obstacles found"]) == ("suboptimal", 100)
    assert learned["IoU"] > 50
    refused = {**dict.fromkeys(learned), "verdict": "refused: too few"}
    row = people.summarise("reach2d", [learned, {**learned, "IoU": 0.0}, refused])
    assert (row["scenes"], row["refused"], row["IoU"]) == (3, 1, learned["IoU"] / 2)


def test_a_set_without_any_plan_is_a_result(tmp_path, run, monkeypatch):
    def in_this_process(name, folder, option, module, *arguments):
        if run("plan", tmp_path / "run", *arguments).code:
            raise GpclError(f"{name} failed")

    monkeypatch.setattr(recordings, "run_python", in_this_process)
    coverage, queries = Coverage(("x", "y"), [(-2, -2), (2, 2)], 0.1), tmp_path / "queries.csv"
    BoxConstraint(coverage, np.array([(-1.0, -1)]), np.array([(1.0, 1)])).save(file := tmp_path / "constraint.npz")
    with pytest.raises(GpclError, match="failed"):
        recordings.plan_all(file, queries, tmp_path / "run")
    queries.write_text("start_x,start_y,goal_x,goal_y\n0,0,2,2\n")
    assert recordings.plan_all(file, queries, tmp_path / "run") == ([], 1)
