import os
import pickle
from functools import cache
from pathlib import Path

import pytest

# Set before anything imports W&B, and inherited by the scripts that tests start.
os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"

# Tests only plan under these tasks' constraints, which needs less than their usual number.
FEWER_DEMONSTRATIONS = {"arm": 20}


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """No test reads or writes the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GPCL_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def shared():
    """The reference data beside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("there is no ../shared folder")
    return folder


@pytest.fixture(scope="session")
def learned(tmp_path_factory):
    """`learned(name)` gives a built-in task, its evidence and the default learner's constraint.

    Each is made once, by whichever of the parallel workers asks first.
    """
    import numpy as np
    from filelock import FileLock

    from gpcl.agents.demonstrator import Demonstrator
    from gpcl.agents.learner import ConstraintLearner
    from gpcl.envs.tasks import make_task

    own = tmp_path_factory.getbasetemp()
    folder = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    @cache
    def learn(name):
        task, rng, file = make_task(name), np.random.default_rng(0), folder / f"learned_{name}.pickle"
        with FileLock(file.with_suffix(".lock")):
            if not file.exists():
                learner = ConstraintLearner(task.robot)
                evidence = learner.examine(Demonstrator(task).demonstrate(rng, FEWER_DEMONSTRATIONS.get(name)))
                # The self-check changes only the verdict, and tests read only the car's.
                fit = learner.fit(evidence, rng, folds=None if name == "car" else 0)
                file.write_bytes(pickle.dumps((task, evidence, fit.constraint)))
        return pickle.loads(file.read_bytes())

    return learn
