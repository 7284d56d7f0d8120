"""Reuse what an earlier run of train.py computed. A cached run gives the same results as an uncached one.

Demonstrations depend on the task, the demonstrator, the seed and their number. Contacts, with the reviews and
warnings, depend on the task, the demonstrations' values, `trust`, `margin` and `cost`. Both also depend on the source
that computes them, and on the numerical libraries' versions. learn.py finds its contacts afresh.
"""

import warnings
from collections.abc import Callable
from typing import TypeVar

from gpcl.errors import GpclWarning
from gpcl.scripts.runtime.cache import cache_folder, fetch, trim
from gpcl.scripts.runtime.digests import digest, source
from gpcl.scripts.runtime.packing import Arrays, pack, unpack
from gpcl.scripts.runtime.run import Run

Result = TypeVar("Result")


def cached(run: Run, name: str, key: object, compute: Callable[[], Result], **shared: object) -> Result:
    """The result of `compute`, with the warnings that it gave, from the cache if that has them under this key.

    shared: objects that the result refers to, and that are not stored.
    """

    def compute_packed() -> Arrays:
        caught: list[warnings.WarningMessage] = []
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", GpclWarning)
                result = compute()
        finally:
            for warning in caught:
                warnings.warn(warning.message, stacklevel=2)
        messages = [str(warning.message) for warning in caught if issubclass(warning.category, GpclWarning)]
        return pack((result, messages), shared)

    entry = cache_folder() / name / f"{digest(key, source(cached), source(pack))}.npz"
    if run.settings["cache"]:
        arrays, found = fetch(entry, compute_packed)
        trim(cache_folder(), 1e6 * run.settings["cache_megabytes"])
    else:
        arrays, found = compute_packed(), False
    run.metrics.setdefault("cached", {})[name] = found
    result, messages = unpack(arrays, shared)
    if found:
        for message in messages:
            warnings.warn(message, GpclWarning, stacklevel=2)
    return result
