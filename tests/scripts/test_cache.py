import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from small_task import BRIEF_FIT, QUICK

from gpcl.agents.learner import ConstraintLearner
from gpcl.envs.files import read_recordings, read_trajectories
from gpcl.envs.robots import Point, Wiper
from gpcl.envs.trajectory import Recording
from gpcl.errors import GpclWarning
from gpcl.scripts.runtime.cache import cache_folder, fetch, trim
from gpcl.scripts.runtime.digests import by_content, digest
from gpcl.scripts.runtime.packing import pack, unpack
from gpcl.scripts.stages.caching import cached

ROOT = Path(__file__).parents[2]
ARRAYS = {"points": np.arange(600.0).reshape(-1, 3), "robust": np.array([True, False])}

ASK = """
import sys, time
from pathlib import Path
import numpy as np
from gpcl.scripts.runtime.cache import fetch

folder, name = Path(sys.argv[1]), sys.argv[2]

def compute():
    (folder / f"{name}.computed").touch()
    while not (folder / "go").exists():
        time.sleep(0.01)
    return {"name": np.array(name)}

(folder / f"{name}.asked").touch()
print(fetch(folder / "entry.npz", compute)[0]["name"])
"""
OWN_TASK = """
from pathlib import Path
from gpcl.envs.robots import Point
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query
from gpcl.envs.worlds import Ellipsoids

def disc():
    radius, limit = map(float, Path("numbers.txt").read_text().split())
    world, queries = Ellipsoids([(0, 0)], [(radius, 1)]), (Query([-2, 0.3], [2, 0.2]),)
    return Task("own", Point(max_control=limit), world, [[-2.1, -2.1], [2.1, 2.1]], 1, 20, queries)
"""


def assert_same(arrays, expected):
    assert list(arrays) == list(expected)
    for name, array in expected.items():
        np.testing.assert_array_equal(arrays[name], array, strict=True)


def wait_for(*files):
    deadline = time.monotonic() + 120
    while not all(file.exists() for file in files):
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def ask(tmp_path):
    """Start a process that wants the entry. Computing it takes until the file `go` appears."""
    processes = []

    def ask(name):
        processes.append(subprocess.Popen([sys.executable, "-c", ASK, tmp_path, name], stdout=subprocess.PIPE))
        return processes[-1]

    yield ask
    for process in processes:
        with process:
            process.kill()


@pytest.fixture
def train(run, tmp_path, monkeypatch):
    """Run train.py with an empty cache of this test's own, and return its metrics."""
    monkeypatch.setenv("GPCL_CACHE_DIR", str(tmp_path / "cache"))

    def train(name, *arguments):
        finished = run("train", tmp_path / name, *arguments)
        assert finished.code == 0, finished.errors
        return json.loads((tmp_path / name / "metrics.json").read_text())

    return train


def test_tests_have_a_cache_of_their_own(tmp_path_factory):
    assert cache_folder().is_relative_to(tmp_path_factory.getbasetemp())


def test_processes_that_ask_together_compute_once(ask, tmp_path):
    processes = [ask(name) for name in "abc"]
    wait_for(*(tmp_path / f"{name}.asked" for name in "abc"))
    time.sleep(0.3)
    (tmp_path / "go").touch()
    answers = {process.communicate(timeout=120)[0].decode().strip() for process in processes}
    (computed,) = tmp_path.glob("*.computed")
    assert answers == {computed.stem}


def test_a_killed_process_leaves_neither_a_lock_nor_an_entry(ask, tmp_path):
    process = ask("a")
    wait_for(tmp_path / "a.computed")
    process.kill()
    process.wait()
    assert fetch(tmp_path / "entry.npz", lambda: ARRAYS) == (ARRAYS, False)


def test_any_damage_is_repaired(tmp_path):
    entry = tmp_path / "entry.npz"
    fetch(tmp_path / "other.npz", lambda: {"points": np.zeros((200, 3))})
    fetch(entry, lambda: ARRAYS)
    whole = entry.read_bytes()
    flipped = (whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(0, len(whole), 13))
    for damaged in (b"", whole[:-30], (tmp_path / "other.npz").read_bytes(), *flipped):
        entry.write_bytes(damaged)
        assert_same(fetch(entry, lambda: ARRAYS)[0], ARRAYS)
        assert_same(fetch(entry, pytest.fail)[0], ARRAYS)


def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (tmp_path / "unpickled",)

    np.savez(tmp_path / "entry.npz", points=np.array([Trap()]))
    assert fetch(tmp_path / "entry.npz", lambda: ARRAYS) == (ARRAYS, False)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("entry", ["file/entry.npz", "folder.npz"])
def test_an_unwritable_cache_costs_only_a_warning(tmp_path, entry):
    (tmp_path / "file").touch()
    (tmp_path / "folder.npz").mkdir()
    with pytest.warns(GpclWarning, match="GPCL_CACHE_DIR"):
        assert fetch(tmp_path / entry, lambda: ARRAYS) == (ARRAYS, False)


def test_packing_keeps_values_and_their_types():
    value = {1: (np.float32(0.1), [None, True, "a", float("inf"), 0.1 + 0.2]), "b": np.bool_(True), "c": np.array(3)}
    assert repr(unpack(pack(value, {}), {})) == repr(value)


def test_unpacking_calls_only_gpcls_dataclasses(tmp_path):
    tree = ["dataclass", ["os", "mkdir", pack({"path": str(tmp_path / "made")}, {})["tree"].item()]]
    tree[1][2] = json.loads(tree[1][2])
    with pytest.raises(TypeError, match=r"os\.mkdir"):
        unpack({"tree": np.array(json.dumps(tree))}, {})
    assert not (tmp_path / "made").exists()


def test_cached_evidence_keeps_its_reviews_and_its_warnings(trained, tmp_path, monkeypatch):
    monkeypatch.setenv("GPCL_CACHE_DIR", str(tmp_path))
    robot, job = Wiper(), SimpleNamespace(settings={"cache": True, "cache_megabytes": 1000}, metrics={})
    demonstrations = [
        *read_trajectories(trained.folder / "demos.csv", robot),
        Recording([(0, 0), (0, 0.1)], name="short"),
    ]
    with pytest.warns(GpclWarning, match="short"):
        expected = ConstraintLearner(robot).examine(demonstrations)
    for compute in (lambda: ConstraintLearner(robot).examine(demonstrations), pytest.fail):
        with pytest.warns(GpclWarning, match="short"):
            evidence = cached(job, "contacts", "key", compute, robot=robot)
        assert evidence.robot is robot
        assert evidence.reviews == expected.reviews
        np.testing.assert_equal(asdict(evidence.contacts), asdict(expected.contacts))
        np.testing.assert_equal(evidence.paths, expected.paths)


def test_a_digest_tells_arrays_apart_but_not_orders():
    zeros = np.zeros((2, 3))
    assert len({digest(array) for array in (zeros, zeros.T, zeros.astype(int), zeros + 1e-300)}) == 4
    assert digest({"a": 1, "b": np.eye(2)[::-1]}) == digest({"b": 1 - np.eye(2), "a": 1})


def test_a_file_counts_by_what_it_holds(tmp_path):
    for name, text in {"a": "1", "copy": "1", "edited": "2"}.items():
        (tmp_path / f"{name}.csv").write_text(text)
    a, copy, edited = (by_content({"grid": [str(tmp_path / f"{name}.csv")]}) for name in ("a", "copy", "edited"))
    assert a == copy != edited
    assert by_content({"kernel": "x" * 5000, "home": "~nobody-at-all"})["home"] == "~nobody-at-all"


@pytest.mark.parametrize(
    ("key", "value", "edited"),
    [
        ("source", "mine/task.py:make", "mine/task.py"),
        ("source", "mine/task.py:make", "mine/neighbour.py"),
        ("source", "mine.task:make", "mine/task.py"),
        ("demos", "mine", "mine/another.csv"),
        ("demos", "mine", "mine/data/main_data.hdf5"),
    ],
)
def test_a_users_code_and_folders_count_by_what_they_hold(tmp_path, monkeypatch, key, value, edited):
    (tmp_path / "mine" / "data").mkdir(parents=True)
    (tmp_path / "mine" / "task.py").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def described():
        try:
            return by_content({key: value})
        finally:
            for name in ("mine", "mine.task"):
                sys.modules.pop(name, None)

    before = described()
    assert described() == before
    (tmp_path / edited).write_text("size = 2")
    assert described() != before


def test_an_edit_of_the_code_changes_the_key_of_just_what_it_makes(tmp_path):
    package = shutil.copytree(ROOT / "gpcl", tmp_path / "gpcl", ignore=shutil.ignore_patterns("__pycache__"))
    script = "from gpcl.scripts.runtime.digests import code; print(code('agents/demonstrator'), code('agents/learner'))"

    def keys():
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split()

    before = keys()
    with (package / "agents" / "learner" / "kkt" / "extraction.py").open("a") as file:
        file.write("_CLEAR = 1e2\n")
    assert [old == new for old, new in zip(before, keys(), strict=True)] == [True, False]


def test_a_cached_run_equals_an_uncached_one(train, tmp_path):
    arguments = *QUICK, "folds=2", "cost=auto"
    uncached = train("uncached", *arguments, "cache=false")
    assert not (tmp_path / "cache").exists()
    assert train("first", *arguments)["cached"] == {"demonstrations": False, "contacts": False}
    reused = train("cached", *arguments)
    assert reused["cached"] == {"demonstrations": True, "contacts": True}
    for name in set(reused) - {"cached", "config", "seconds"}:
        assert reused[name] == uncached[name]
    for name in ("demos.csv", "contacts.csv"):
        assert (tmp_path / "cached" / name).read_bytes() == (tmp_path / "uncached" / name).read_bytes()
    assert_same(*(dict(np.load(tmp_path / name / "constraint.npz")) for name in ("cached", "uncached")))


def test_only_what_shapes_the_demonstrations_makes_new_ones(train):
    train("run", *QUICK)
    for change, demonstrations, contacts in [
        ("learner.max_contacts=30", True, True),
        ("env.paper.epochs=1", True, True),
        # The task's own queries give the same motions for any seed, and so the same contacts.
        ("seed=1", False, True),
        ("demonstrations=2", False, False),
    ]:
        assert train("run", *QUICK, change)["cached"] == {"demonstrations": demonstrations, "contacts": contacts}


def test_another_demonstrator_makes_new_demonstrations_that_are_read_back(train, tmp_path):
    arguments = "env=cup", "queries=0", *BRIEF_FIT, "demonstrations=2", "demonstrator=person", "trust=suboptimal"
    for change, is_reused in (("seed=0", False), ("demonstrator.margin=0.2", False), ("demonstrator.margin=0.2", True)):
        figures = train("run", *arguments, change)
        assert figures["cached"] == {"demonstrations": is_reused, "contacts": is_reused}
    assert figures["margin"] is not None
    walks = read_recordings(tmp_path / "run" / "demos.csv", Point())
    assert len(walks) == 2
    assert 2.05 < np.linalg.norm(np.vstack([walk.states for walk in walks]), axis=1).min() < 2.35


def test_the_demonstrators_weights_are_inferred_and_not_told(train):
    arguments = "env=car", "queries=0", *BRIEF_FIT, "demonstrations=2", "demonstrator.cost={control_a:0.3}"
    inferred, stated = train("run", *arguments, "cost=auto"), train("run", *arguments)
    assert inferred["true_cost"]["control_a"] == 0.3
    assert inferred["cost"] == pytest.approx(inferred["true_cost"], abs=0.01)
    assert stated["cached"] == {"demonstrations": True, "contacts": False}
    assert not (stated["cost"] or {}).get("control_a")


def test_a_users_task_counts_by_its_source_and_by_what_it_reads(train, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def is_reused(source, numbers):
        (tmp_path / "own_task.py").write_text(source)
        sys.modules.pop("own_task", None)
        (tmp_path / "numbers.txt").write_text(numbers)
        figures = train("run", "env=cup", "env._target_=own_task.disc", "queries=0", *BRIEF_FIT)
        return figures["cached"]["demonstrations"]

    reused = [is_reused(OWN_TASK, numbers) for numbers in ("1 1", "1 1", "1.1 1", "1 1.1")]
    assert reused == [False, True, False, False]
    assert not is_reused(OWN_TASK + "\nmore = 1", "1 1")


def entries(folder, count):
    """Of equal size, from the least to the most recently used, in two subfolders."""
    files = [folder / "ab"[number % 2] / f"{digest(number)}.npz" for number in range(count)]
    for age, file in enumerate(files):
        fetch(file, lambda: ARRAYS)
        os.utime(file, (age, age))
    return files


def test_the_least_recently_used_entries_go_first(tmp_path):
    files = entries(tmp_path, 5)
    assert fetch(files[0], pytest.fail)[1]
    trim(tmp_path, 3 * files[0].stat().st_size)
    assert [file.exists() for file in files] == [True, False, False, True, True]
    assert not files[1].with_suffix(".lock").exists()


def test_trimming_removes_nothing_but_entries(tmp_path):
    (entry,) = entries(tmp_path, 1)
    others = [entry.with_stem(stem) for stem in ("mine", digest("copy"), digest("arrays"), digest("text"))]
    shutil.copy(entry, others[0])
    shutil.copy(entry, others[1])
    np.savez(others[2], **ARRAYS)
    others[3].write_text("mine")
    trim(tmp_path, 1)
    assert set(tmp_path.rglob("*.*")) == set(others)


def test_jobs_that_trim_each_others_entries_still_get_their_arrays(tmp_path):
    def job(number):
        arrays, _ = fetch(tmp_path / "a" / f"{digest(number % 3)}.npz", lambda: {"value": np.array(number % 3)})
        trim(tmp_path, 1000)
        return arrays["value"]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, range(60))) == [number % 3 for number in range(60)]
    assert sum(file.stat().st_size for file in tmp_path.rglob("*.npz")) <= 1000


def test_a_run_holds_the_cache_to_its_limit(train, tmp_path):
    (old,) = entries(tmp_path / "cache", 1)
    train("run", *QUICK, "cache_megabytes=0.001")
    assert not old.exists()
    assert not list((tmp_path / "cache").rglob("*.npz"))
