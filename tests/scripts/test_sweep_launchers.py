"""Sweeps whose jobs run in other processes. None of them reaches a cluster or W&B."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from small_task import DISC, QUICK
from wandb_files import as_dictionary, read_records

ROOT = Path(__file__).parents[2]

# The default learner, which also says how many threads it had.
WITNESS = """
from dataclasses import replace
import torch
from threadpoolctl import threadpool_info
from gpcl.agents.learner import GaussianFitter

class Witness(GaussianFitter):
    def fit(self, *arguments):
        threads = max(torch.get_num_threads(), *(pool["num_threads"] for pool in threadpool_info()))
        return replace(super().fit(*arguments), figures={"threads": threads})
"""
# Job 0 finishes, and job 1 dies as if the system had killed it.
DYING = """
import os, time
from pathlib import Path
from gpcl.scripts.runtime.cli import launch
from gpcl.scripts.runtime.job import Job

def main(config):
    while config.seed and (Job.read(Path("sweep/0")) or Job()).status != "finished":
        time.sleep(0.05)
    if config.seed:
        os._exit(9)
    return 0.5

launch(main, "train")
"""


def python(folder, *arguments, **variables):
    environment = {**os.environ, "PYTHONPATH": str(folder), **variables}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)


def sweep(folder, *arguments, **variables):
    (folder / "witness.py").write_text(WITNESS)
    arguments = "-m", "hydra.sweep.dir=sweep", "report=false", "learner._target_=witness.Witness", *QUICK, *arguments
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "2")
    return python(folder, ROOT / "scripts" / "train.py", *arguments, **threads, **variables)


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def tracked(folder):
    (log,) = folder.glob("wandb/offline-run-*/*.wandb")
    return list(read_records(log))


@pytest.fixture(scope="module")
def parallel(tmp_path_factory):
    """Three jobs on two workers. The second one fails."""
    folder = tmp_path_factory.mktemp("parallel")
    arguments = "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "learner.max_contacts=20,-1,30"
    finished = sweep(folder, *arguments, GPCL_CACHE_DIR=str(folder / "cache"), WANDB_RUN_ID="inherited")
    assert "Jobs: 2 finished, 0 skipped, 1 failed" in finished.stdout, finished.stderr
    assert finished.returncode == 1
    return [folder / "sweep" / job for job in "02"]


def test_joblibs_workers_have_a_thread_each_and_demonstrate_once(parallel):
    runs = [metrics(folder) for folder in parallel]
    assert [run["fit"]["threads"] for run in runs] == [1, 1]
    for stage in ("demonstrations", "contacts"):
        assert sorted(run["cached"][stage] for run in runs) == [False, True]


def test_a_worker_gets_what_a_single_run_does(parallel, run, tmp_path):
    assert run("train", tmp_path, *QUICK, "learner.max_contacts=30", "cache=false").code == 0
    assert metrics(parallel[1])["errors"] == pytest.approx(metrics(tmp_path)["errors"], abs=0.011)
    assert (parallel[1] / "demos.csv").read_bytes() == (tmp_path / "demos.csv").read_bytes()


def test_each_job_is_a_run_in_one_group(parallel):
    first, second = (next(record.run for record in tracked(folder) if record.HasField("run")) for folder in parallel)
    assert first.run_id != second.run_id
    assert first.run_group == second.run_group
    assert first.run_group.startswith("sweep-")
    assert [as_dictionary(run.config.update)["learner"]["max_contacts"] for run in (first, second)] == [20, 30]


def test_a_killed_worker_gets_one_line_and_keeps_what_finished(tmp_path):
    (tmp_path / "dying.py").write_text(DYING)
    launcher = "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"
    finished = python(tmp_path, "dying.py", "-m", "seed=0,1", "hydra.sweep.dir=sweep", *launcher)
    assert finished.stderr.splitlines()[-1].startswith("error: a job was killed")
    assert "1 skipped" in python(tmp_path, "dying.py", "-m", "seed=0", "hydra.sweep.dir=sweep").stdout


def test_submitit_runs_jobs_with_the_resources_of_the_slurm_config(run, tmp_path):
    shown = run("train", tmp_path, "hydra/launcher=slurm", "--cfg=hydra", "--package=hydra.launcher", "--resolve")
    slurm = yaml.safe_load(shown.output)
    assert slurm["_target_"].endswith("SlurmLauncher")
    resources = (f"hydra.launcher.{key}={slurm[key]}" for key in ("name", "cpus_per_task", "mem_gb", "timeout_min"))
    finished = sweep(tmp_path, "hydra/launcher=submitit_local", *resources, "seed=-1,0", "wandb.mode=disabled")
    assert "Jobs: 1 finished, 0 skipped, 1 failed" in finished.stdout, finished.stderr
    assert "seed must be" in finished.stderr
    assert metrics(tmp_path / "sweep" / "1")["fit"]["threads"] == 1


@pytest.mark.skipif(bool(shutil.which("srun")), reason="it would submit a job")
def test_slurm_says_when_it_is_absent(run, tmp_path):
    finished = run("train", tmp_path, "hydra/launcher=slurm", f"hydra.sweep.dir={tmp_path}", "-m")
    assert finished.errors.startswith("error: this machine has no SLURM")


@pytest.mark.parametrize(
    ("argument", "extra"),
    [("hydra/launcher=joblib", "joblib"), ("hydra/launcher=slurm", "submitit"), ("sweep=optuna", "optuna")],
)
def test_a_missing_plugin_says_what_to_install(tmp_path, argument, extra):
    # With this, importing any plugin fails, just as if none were installed.
    script = "import sys; sys.modules['hydra_plugins'] = None; from gpcl.scripts.train import command; command()"
    (line,) = python(tmp_path, "-c", script, "-m", argument).stderr.splitlines()
    assert line.endswith(f"pip install 'gpcl[{extra}]'")


def test_the_command_of_the_wandb_sweep_runs(tmp_path):
    from wandb.sdk.launch.sweeps.utils import create_sweep_command, create_sweep_command_args

    file = yaml.safe_load((ROOT / "conf" / "wandb_sweep.yaml").read_text())
    values = {name: space.get("min") or space["values"][0] for name, space in file["parameters"].items()}
    # What an agent does with the parameters that the server sends it.
    macros = create_sweep_command_args({"args": {name: {"value": value} for name, value in values.items()}})
    macros.update(env=[], interpreter=[], program=[file["program"]])
    command = [word for part in create_sweep_command(file["command"]) for word in macros.get(part[2:-1], [part])]
    command[command.index("wandb.mode=online")] = "wandb.mode=offline"
    position = command.index("env=car")
    command[position : position + 1] = DISC

    finished = python(tmp_path, *command, WANDB_SWEEP_ID="tuning", WANDB_RUN_ID="trial")
    assert finished.returncode == 0, finished.stderr
    folder = tmp_path / "multirun" / "tuning" / "trial"
    assert {name: metrics(folder)["config"]["learner"][name.removeprefix("learner.")] for name in values} == values
    records = tracked(folder)
    summary = as_dictionary(item for record in records for item in record.summary.update)
    assert summary[file["metric"]["name"]] == metrics(folder)["objective"]
    run = next(record.run for record in records if record.HasField("run"))
    assert (run.sweep_id, run.run_id) == ("tuning", "trial")
