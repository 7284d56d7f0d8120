import os
from functools import cache
from pathlib import Path

import pytest

# Set before anything imports W&B, and inherited by the scripts that tests start.
os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"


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
def learned():
    """`learned(name)` gives a built-in task, its evidence and the default learner's constraint, made once."""
    import numpy as np

    from gpcl.agents.demonstrator import Demonstrator
    from gpcl.agents.learner import ConstraintLearner
    from gpcl.envs.tasks import make_task

    @cache
    def learn(name):
        task, rng = make_task(name), np.random.default_rng(0)
        learner = ConstraintLearner(task.robot)
        evidence = learner.examine(Demonstrator(task).demonstrate(rng))
        return task, evidence, learner.fit(evidence, rng).constraint

    return learn
