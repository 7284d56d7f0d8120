"""train.py from start to exit, side by side with an earlier release."""

import json
import os
import tempfile
from pathlib import Path
from statistics import median

import gpcl
from gpcl.errors import InputError
from gpcl.scripts.benchmarks.bench import Bench, Findings, Row, isolated, peak_megabytes, run_python, timed

_ARGUMENTS = ("env=quad", "cache=false")
_PACKAGES = ("gpcl", "gpcl.envs", "gpcl.agents", "gpcl.conf", "gpcl.scripts")
_LOCATE = "import importlib, sys; print(*(importlib.import_module(name).__file__ for name in sys.argv[1:]), sep='\\n')"


def speed(bench: Bench) -> Findings:
    """A row of medians for each version. They take turns, so that a change in the machine's load meets both."""
    if bench.release is None:
        return Findings({})
    roots = {"release": bench.release.resolve(), "this": Path(gpcl.__file__).resolve().parents[1]}
    for root in roots.values():
        _check_source(root)
    turns = list(roots) * bench.seeds
    runs = list(zip(turns, isolated(_train, [(roots[name], _ARGUMENTS) for name in turns]), strict=True))
    medians = {
        name: {key: median(run[key] for version, run in runs if version == name) for key in runs[0][1]}
        for name in roots
    }
    rows: list[Row] = [
        {"version": name, **figures, "speed-up": medians["release"]["seconds"] / figures["seconds"]}
        for name, figures in medians.items()
    ]
    return Findings({"speed": rows}, {"speed_runs": [{"version": name, **run} for name, run in runs]})


def _check_source(root: Path) -> None:
    """An installed gpcl would silently stand in for whatever the folder lacks."""
    with tempfile.TemporaryDirectory() as folder:
        files = _python(root, folder, "-c", _LOCATE, *_PACKAGES).splitlines()
    for name, file in zip(_PACKAGES, files, strict=True):
        if Path(file).resolve().parent != root.joinpath(*name.split(".")).resolve():
            raise InputError(f"release must be a checkout of gpcl, but with {root}, {name} comes from {file}")


def _train(root: Path, arguments: tuple[str, ...]) -> dict[str, float]:
    """Run it in a fresh process, whose children's time and memory are then this command's alone."""
    with tempfile.TemporaryDirectory() as folder:
        before = os.times()
        _, seconds = timed(_python, root, folder, "-m", "gpcl.scripts.train", *arguments, "hydra.run.dir=run")
        after = os.times()
        metrics = json.loads(Path(folder, "run", "metrics.json").read_bytes())
    return {
        "seconds": seconds,
        "CPU seconds": after.children_user + after.children_system - before.children_user - before.children_system,
        "MB, largest process": peak_megabytes(of_children=True),
        "FS, 2.33": metrics["errors"]["fs_2.33"],
        "FU, 2.33": metrics["errors"]["fu_2.33"],
        "solved": metrics["plans"]["found"],
        "queries": metrics["plans"]["queries"],
    }


def _python(root: Path, folder: str, *arguments: str) -> str:
    """What this interpreter prints in `folder`, with the gpcl below `root`."""
    return run_python(f"the gpcl in {root}", folder, *arguments, PYTHONPATH=str(root))
