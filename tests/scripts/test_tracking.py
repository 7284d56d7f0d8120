import json

import pytest
from wandb_files import as_dictionary, read_records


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
