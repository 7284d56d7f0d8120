"""What a job of a sweep notes in its folder: how it ended, and what a rerun needs to know to skip it."""

import json
import uuid
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from gpcl.atomic import atomic_path

RECORD = ".gpcl-job.json"


@dataclass
class Job:
    """It is apart from metrics.json, because a job that is refused its settings leaves earlier results as they are.

    status: unfinished, finished, skipped (it had finished before) or failed.
    fingerprint: a digest of its settings, its input files and the code.
    results: the checksum of each file that it wrote. value: what it returned to the sweeper.
    attempt: new with each launch.
    """

    status: str = "unfinished"
    error: str = ""
    choices: dict[str, str] = field(default_factory=dict)
    config: dict[str, Any] = field(default_factory=dict)
    fingerprint: str = ""
    results: dict[str, str] = field(default_factory=dict)
    value: Any = None
    attempt: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def read(cls, folder: Path) -> "Job | None":
        try:
            return cls(**json.loads((folder / RECORD).read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def write(self, folder: Path) -> None:
        with atomic_path(folder / RECORD) as scratch:
            scratch.write_text(json.dumps(asdict(self)), encoding="utf-8")


def jobs_in(sweep: Path) -> dict[Path, Job]:
    """By folder, at any depth: `hydra.sweep.subdir` may hold slashes."""
    return {file.parent: job for file in sorted(sweep.rglob(RECORD)) if (job := Job.read(file.parent))}
