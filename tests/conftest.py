import os
from pathlib import Path

import pytest

# Set before anything imports W&B, and inherited by the scripts that tests start.
os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"


@pytest.fixture(scope="session")
def shared():
    """The reference data beside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("there is no ../shared folder")
    return folder
