"""The folder of a run, whose earlier results stay whole until the run has something to put in their place.

That is a new constraint, or for plan.py at least one plan, or else the end of the run. It then removes the results that
it supersedes: a run without a new constraint keeps what was learned, and learn.py keeps queries.csv. If it fails or is
interrupted before then, its files and its error stay in unfinished/ until the next run. A kill during the exchange
leaves files of only one of the two runs, without metrics.json, and unfinished/ then has all the new ones.
"""

import shutil
from collections.abc import Collection
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from gpcl.interrupts import deferred_interrupts
from gpcl.scripts.runtime.folder import Folder
from gpcl.scripts.runtime.job import RECORD

UNFINISHED = "unfinished"
METRICS = "metrics.json"
# The results of learning, which a run that learns nothing leaves alone.
_LEARNED = (
    *("demos.csv", "contacts.csv", "constraint.npz"),
    *("demonstrations.png", "cost.png", "boundary.png", "errors.png", "uncertainty.png", "loss.png"),
)
# Hydra writes a command's settings before gpcl has seen them, so conf/common.yaml sends them here.
_NEW_SETTINGS, _SETTINGS = ".hydra-new", ".hydra"


class RunFolder:
    """Where there are earlier results, a run writes into the subfolder `unfinished` until `replace_earlier`.

    keep: the names of earlier results that stay, unless the run writes them anew.
    is_job: whether the run belongs to a sweep, whose record of it lies in the folder.
    """

    def __init__(
        self, path: Path, inputs: Collection[Path] = (), keep: Collection[str] = (), is_job: bool = False
    ) -> None:
        self._keep, self._is_job = keep, is_job
        self._final, self._unfinished = Folder(path, inputs), Folder(path / UNFINISHED, inputs)
        self._clear_unfinished()
        self._current = self._unfinished
        # Results that were copied without their record still have their figures.
        if not self._final.results() and not (path / METRICS).exists():
            self.replace_earlier()

    @property
    def path(self) -> Path:
        """Where this run's files are now."""
        return self._current.path

    @property
    def holds_earlier(self) -> bool:
        return self._current is not self._final

    def is_input(self, name: str) -> bool:
        return self._final.is_input(name)

    def writing(self, name: str) -> AbstractContextManager[Path]:
        """Yield a scratch path, which becomes the result `name` once the block succeeds."""
        return self._current.writing(name)

    def replace_earlier(self, main: str | None = None) -> None:
        """Put this run's files in the earlier results' place, and write there from now on.

        Whenever the process is killed, the folder holds files of only one of the two runs, and a version of the file
        `main`. The figures go first and come last, so they never describe a set of files that is incomplete.
        """
        if not self.holds_earlier:
            return
        new = self._unfinished.results()
        learned = () if "constraint.npz" in new else _LEARNED
        kept = {*self._keep, *learned} - set(new)
        earlier = [name for name in self._final.results() if name != main and name not in kept]
        with deferred_interrupts():
            self._current = self._final
            if not self._is_job:
                # If this folder was a job's, its record would describe results that are about to go.
                (self.path / RECORD).unlink(missing_ok=True)
            self._final.remove(sorted(earlier, key=lambda name: name != METRICS))
            self._adopt_settings()
            for name in sorted(new, key=lambda name: (name != main, name == METRICS)):
                with self.writing(name) as scratch:
                    shutil.copyfile(self._unfinished.path / name, scratch)
            self._clear_unfinished()

    def _adopt_settings(self) -> None:
        if (new := self.path / _NEW_SETTINGS).is_dir():
            shutil.copytree(new, self.path / _SETTINGS, dirs_exist_ok=True)
            shutil.rmtree(new)

    def _clear_unfinished(self) -> None:
        self._unfinished.remove(self._unfinished.results())
        # It stays if the user has put something there.
        with suppress(OSError):
            self._unfinished.path.rmdir()
