import os
import select
import signal
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest

from gpcl.errors import GpclWarning, UnknownNameError
from gpcl.scripts.runtime.workers import cores, shared

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks a worker")
two_cores = pytest.mark.skipif(sys.platform != "linux" or cores() < 2, reason="needs two cores")
ROOT = Path(__file__).parents[2]


@contextmanager
def begun_by_the_worker(first, *others):
    """As `shared`, but this process joins in only once the worker has taken the first job."""
    read, write = os.pipe()

    def announced():
        os.write(write, b".")
        return first()

    with shared([announced, *others], True) as results:
        assert select.select([read], [], [], 60)[0]
        yield results
    os.close(read)
    os.close(write)


def test_results_come_in_order_from_jobs_that_do_not_pickle():
    with begun_by_the_worker(lambda: os.getpid(), *(partial(pow, each, 2) for each in range(500))) as results:
        worker, *squares = results
    assert worker != os.getpid()
    assert squares == [each**2 for each in range(500)]


def test_the_workers_warnings_and_errors_arrive():
    def job():
        warnings.warn("first", GpclWarning, stacklevel=1)
        raise UnknownNameError.among("process", os.getpid(), ["a"])

    with (
        begun_by_the_worker(job) as results,
        pytest.warns(GpclWarning, match="first"),
        pytest.raises(UnknownNameError) as caught,
    ):
        next(results)
    assert (caught.value.name != os.getpid(), caught.value.choices) == (True, ("a",))


class Unreadable:
    def __reduce__(self):
        return int, ("not a number",)


@pytest.mark.parametrize(
    "mishap",
    [lambda: os.kill(os.getpid(), signal.SIGKILL), lambda: 1 / 0, lambda: lambda: None, Unreadable, sys.exit],
    ids=["killed", "fault", "does not pickle", "does not unpickle", "exits"],
)
def test_what_the_worker_does_not_deliver_is_done_here(mishap, capfd):
    here = os.getpid()
    with begun_by_the_worker(lambda: "here" if os.getpid() == here else mishap(), lambda: 1, lambda: 2) as results:
        assert list(results) == ["here", 1, 2]
    assert capfd.readouterr() == ("", "")


def test_the_work_goes_on_if_no_process_can_be_started(monkeypatch):
    def fork():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", fork)
    with shared([os.getpid, os.getpid], True) as results:
        assert list(results) == [os.getpid()] * 2


@pytest.mark.parametrize(("quota", "most"), [("50000 100000\n", 0.5), ("max 100000\n", float("inf"))])
def test_a_containers_quota_limits_the_cores(tmp_path, quota, most):
    (tmp_path / "cpu.max").write_text(quota)
    assert cores(tmp_path / "cpu.max") == min(most, len(os.sched_getaffinity(0)))


def train(folder, *arguments):
    command = [sys.executable, "scripts/train.py", "cache=false", "wandb.mode=disabled", "report=false", *arguments]
    return subprocess.Popen(
        [*command, f"hydra.run.dir={folder}"],
        cwd=ROOT,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell's background jobs ignore the signal, and their children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )


@two_cores
def test_two_processes_give_the_files_of_one(run, tmp_path):
    arguments = "env=cup", "demonstrations=4", "queries=3", "planner.time_budget=600"
    with train(tmp_path / "two", *arguments) as process:
        errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert run("train", tmp_path / "one", "cache=false", *arguments).code == 0
    for name in ("demos.csv", "contacts.csv", "queries.csv", "plans.csv"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes(), name


@two_cores
def test_ctrl_c_ends_the_worker_too(tmp_path):
    with train(tmp_path, "env=cup", "demonstrations=1000000", "learner=boxes") as process:
        try:
            children, deadline = Path(f"/proc/{process.pid}/task/{process.pid}/children"), time.monotonic() + 120
            while not ((tmp_path / "metrics.json").exists() and children.read_text()) and time.monotonic() < deadline:
                time.sleep(0.05)
            (worker,) = children.read_text().split()
            # As a terminal does, to the whole group.
            os.killpg(process.pid, signal.SIGINT)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, "Traceback" in errors) == (130, False)
    assert not Path(f"/proc/{worker}").exists()
