"""What every sweep does, under Hydra's own launcher."""

import json
import shutil

import pytest
from small_task import BRIEF_FIT, DISC, QUICK


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def tally(finished):
    return next(line for line in finished.output.splitlines() if line.startswith("Jobs: ")).split(".")[0]


@pytest.fixture
def sweep(run, tmp_path):
    return lambda *arguments, script="train": run(script, tmp_path, f"hydra.sweep.dir={tmp_path}", *arguments, "-m")


def test_a_failed_job_costs_no_other_and_a_rerun_skips_what_finished(sweep, tmp_path):
    # In batches of one, Hydra would launch nothing after a job that raised.
    arguments = *QUICK, "learner.max_contacts=20,-1,30", "hydra.sweeper.max_batch_size=1"
    first = sweep(*arguments)
    assert (first.code, tally(first)) == (1, "Jobs: 2 finished, 0 skipped, 1 failed")
    assert first.errors.splitlines()[-1].startswith("error: 1 of 3 jobs failed; one of them said: max_contacts must")
    assert "Traceback" not in first.errors
    assert "false safe" in (tmp_path / "2" / "job.log").read_text()
    assert metrics(tmp_path / "2")["cached"] == {"demonstrations": True, "contacts": True}

    before = [metrics(tmp_path / job) for job in "02"]
    mended = sweep(*QUICK, "learner.max_contacts=20,25,30")
    assert (mended.code, tally(mended)) == (0, "Jobs: 1 finished, 2 skipped, 0 failed")
    assert [metrics(tmp_path / job) for job in "02"] == before


def test_other_settings_or_a_missing_result_run_again(sweep, run, tmp_path):
    def is_skipped(*arguments):
        return "1 skipped" in tally(sweep(*QUICK, *arguments))

    assert [is_skipped(), is_skipped(), is_skipped("cache=false")] == [False, True, True]
    assert not is_skipped("learner.max_contacts=20")
    assert metrics(tmp_path / "0")["config"]["learner"]["max_contacts"] == 20
    (tmp_path / "0" / "constraint.npz").unlink()
    assert not is_skipped("learner.max_contacts=20")
    assert (tmp_path / "0" / "constraint.npz").exists()
    assert run("train", tmp_path / "0", *QUICK).code == 0
    assert not is_skipped("learner.max_contacts=20")


def test_an_edited_input_file_runs_again(sweep, trained, tmp_path):
    demos = shutil.copy(trained.folder / "demos.csv", tmp_path / "mine.csv")

    def is_skipped():
        return "1 skipped" in tally(sweep("robot=wiper", f"demos={demos}", *BRIEF_FIT, script="learn"))

    assert [is_skipped(), is_skipped()] == [False, True]
    demos.write_text("".join(line for line in demos.read_text().splitlines(True) if not line.startswith("3,")))
    assert not is_skipped()
    assert metrics(tmp_path / "0")["evidence"]["demonstrations"] == 3


def test_named_folders_survive_a_growing_grid(sweep):
    named = *QUICK, "hydra.sweep.subdir=${hydra.job.override_dirname}"
    sweep(*named, "learner.max_contacts=30")
    assert tally(sweep(*named, "learner.max_contacts=20,30")) == "Jobs: 1 finished, 1 skipped, 0 failed"


def test_an_earlier_sweeps_failure_is_not_this_ones(sweep):
    assert sweep(*QUICK, "seed=0,-1").code == 1
    assert sweep(*QUICK, "seed=0").code == 0


def test_an_unexpected_error_keeps_its_traceback(sweep, tmp_path):
    # This builds, but it is no learner.
    finished = sweep(*QUICK, "learner._target_=builtins.dict")
    assert finished.code == 1
    assert "job.log has the traceback" in finished.errors
    assert "Traceback" in (tmp_path / "0" / "job.log").read_text()


@pytest.mark.filterwarnings("default::gpcl.errors.GpclWarning")
def test_a_jobs_warning_reaches_the_terminal(sweep, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GPCL_CACHE_DIR", str(tmp_path / "file"))
    finished = sweep(*QUICK)
    assert finished.code == 0
    assert "job 0 warning: going on without the cache" in finished.errors


def test_optuna_outlives_failed_trials_and_resumes(run, tmp_path):
    from omegaconf import OmegaConf

    def search(trials, kernels="matern32,unknown"):
        space = f"learner.kernel=choice({kernels})", f"hydra.sweeper.n_trials={trials}", "learner.iterations=2"
        return run("train", tmp_path, "sweep=optuna", *DISC, *space, f"hydra.sweep.dir={tmp_path}")

    first = search(4)
    runs = [metrics(file.parent) for file in tmp_path.glob("*/metrics.json")]
    assert 0 < len(runs) < 4
    assert (first.code, tally(first)) == (0, f"Jobs: {len(runs)} finished, 0 skipped, {4 - len(runs)} failed")
    assert len({one["config"]["learner"]["obstacle_radius"] for one in runs}) == len(runs)
    results, best = OmegaConf.load(tmp_path / "optimization_results.yaml"), min(one["objective"] for one in runs)
    assert (results.best_value, results.best_params["learner.kernel"]) == (best, "matern32")

    assert f"{len(runs)} skipped" in tally(search(5))
    assert (tmp_path / "4").is_dir()
    assert search(2, "unknown,other").code == 1
