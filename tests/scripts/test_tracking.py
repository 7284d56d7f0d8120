import json
import sys

import pytest
from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf
from wandb_files import as_dictionary, read_records

from gpcl.errors import GpclWarning
from gpcl.scripts.plan import command
from gpcl.scripts.runtime.config import resolve


def test_an_offline_run_holds_everything(trained):
    (log,) = trained.folder.glob("wandb/offline-run-*/*.wandb")
    records = {}
    for record in read_records(log):
        kind = record.WhichOneof("record_type")
        records.setdefault(kind, []).append(getattr(record, kind))
    metrics = json.loads((trained.folder / "metrics.json").read_text())

    config = as_dictionary(records["run"][0].config.update)
    assert (config["choices"]["env"], config["planner"]["delta"], config["seed"]) == ("cup", 0.1, 0)
    summary = as_dictionary(item for record in records["summary"] for item in record.update)
    for name, rate in metrics["errors"].items():
        assert summary[f"errors/{name.replace('.', '_')}"] == pytest.approx(rate)
    assert (summary["plans/found"], summary["objective"], summary["status"]) == (2, metrics["objective"], "finished")
    verdict = metrics["verdict"]
    assert (summary["verdict/level"], summary["verdict/reasons"]) == (verdict["level"], " ".join(verdict["reasons"]))

    history = [as_dictionary(record.item) for record in records["history"]]
    assert len([row for row in history if any(key.startswith("loss/") for key in row)]) > 3
    media = {key: value for row in history for key, value in row.items() if key.endswith(".path")}
    for picture in [*trained.folder.glob("*.png"), trained.folder / "plan.gif"]:
        assert (log.parent / "files" / media[f"pictures/{picture.stem}.path"]).read_bytes() == picture.read_bytes()
    table = json.loads((log.parent / "files" / media["outcomes.path"]).read_text())
    assert [dict(zip(table["columns"], row, strict=True)) for row in table["data"]] == metrics["outcomes"]

    (artifact,) = [artifact for artifact in records["artifact"] if artifact.type == "model"]
    (entry,) = artifact.manifest.contents
    staged = trained.folder / entry.local_path
    assert staged.is_relative_to(trained.folder)
    assert staged.read_bytes() == (trained.folder / "constraint.npz").read_bytes()
    assert records["exit"][0].exit_code == 0


@pytest.fixture
def plan(trained, tmp_path, monkeypatch):
    """The quickest command, with no word on W&B. Returns each W&B run's first record."""

    def plan(*arguments, **variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        query = f"constraint={trained.folder}/constraint.npz", "start=[0,0]", "goal=[0.1,0]", "report=false"
        folders = f"hydra.run.dir={tmp_path}", f"hydra.sweep.dir={tmp_path}"
        monkeypatch.setattr(sys, "argv", ["plan", "robot=wiper", *query, *folders, *arguments])
        command()
        logs = tmp_path.rglob("wandb/offline-run-*/*.wandb")
        return [next(record.run for record in read_records(log) if record.HasField("run")) for log in logs]

    return plan


def test_wandb_mode_in_the_environment_turns_it_off(plan, tmp_path):
    assert plan(WANDB_MODE="disabled") == []
    assert not (tmp_path / "wandb").exists()


def test_the_command_line_wins_over_the_environment(plan):
    (run,) = plan("wandb.mode=offline", "wandb.group=given", WANDB_MODE="disabled", WANDB_PROJECT="mine")
    assert (run.project, run.run_group) == ("mine", "given")


def test_the_environment_starts_no_upload(monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "online")
    # Hydra keeps the overrides of the last command that ran in this process.
    monkeypatch.setattr(HydraConfig.instance(), "cfg", None)
    with pytest.warns(GpclWarning, match="WANDB_MODE=online is ignored"):
        settings = resolve(OmegaConf.create({"seed": 0, "report": True, "wandb": {"mode": "offline"}}))
    assert settings["wandb"]["mode"] == "offline"


def test_jobs_under_a_wandb_agent_have_a_run_each(plan):
    runs = plan("seed=0,1", "-m", WANDB_SWEEP_ID="sweep", WANDB_RUN_ID="shared")
    assert len({run.run_id for run in runs} - {"shared"}) == 2
