"""From one stationarity system to its tight steps: by linear algebra where that settles it, else on SCIP."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gpcl.agents.learner.kkt.elimination import Solution
from gpcl.agents.learner.kkt.force_problems import UNIQUE_ANGLE, ForceProblems
from gpcl.agents.learner.kkt.linear_programs import FreshProgram, WarmProgram
from gpcl.agents.learner.kkt.stationarity import Stationarity
from gpcl.arguments import Array, Mask
from gpcl.errors import SolverError

# A force counts once it must exceed the rows' tolerance this many times.
LEAST_FORCE = 1e3
# It must also outlast this much more tolerance: an interior-point solver's barrier pushes a little at slack limits,
# and slow dynamics magnify that into what looks like a force.
_BARRIER = 100
# A program decides at most this many steps and sees half as many on each side, which keeps the cost linear.
# Rows left out only widen what is consistent, so that can lose a contact but never make one.
_WINDOW = 60


class TightStep(NamedTuple):
    step: int
    normal: Array
    robust: bool


def tight_steps_plain(system: Stationarity, tolerance: float) -> list[TightStep]:
    """Problems 2 to 5 on the whole demonstration, with a fresh SCIP model for each: the reference."""
    bound, steps = np.full(system.own.shape[::2], np.inf), range(len(system))
    strict, loose = (ForceProblems(system, steps, -bound, bound, by * tolerance, FreshProgram) for by in (1, _BARRIER))
    return _decide(strict, loose, steps[1:-1], LEAST_FORCE * tolerance, trust_witness=False)


def tight_steps(system: Stationarity, solution: Solution, tolerance: float) -> list[TightStep]:
    """The same answers as `tight_steps_plain`. SCIP sees only the steps where a limit's sign can matter."""
    least, error_bound = LEAST_FORCE * tolerance, solution.error_bound
    forces = solution.unknowns[:, system.forces]
    directions, spans, _ = np.linalg.svd(solution.sensitivity[:, system.forces], full_matrices=False)
    # What is left of each force once it has moved towards zero as far as it can, along each principal direction.
    components = (forces[:, None] @ directions)[:, 0]
    tight = np.linalg.norm(np.maximum(np.abs(components) - _BARRIER * spans, 0.0), axis=1) > least
    sizes = np.linalg.norm(forces, axis=1)
    robust = tight & (spans[:, 0] <= UNIQUE_ANGLE * sizes)
    settled = robust | (spans[:, 0] <= least)
    # The start's and the goal's multipliers hide any force at the two ends.
    tight[[0, -1]], settled[[0, -1]] = False, True

    found = {step: TightStep(step, forces[step] / sizes[step], robust[step]) for step in np.flatnonzero(tight).tolist()}
    for steps, undecided in _windows(error_bound.max(axis=1) > least, ~settled):
        if (error_bound[steps, system.limits] > least).any():
            centre, margin = solution.unknowns[steps], 4 * error_bound[steps]
            strict, loose = (
                ForceProblems(system, steps, centre - by * margin, centre + by * margin, by * tolerance, WarmProgram)
                for by in (1, _BARRIER)
            )
            # Without SCIP's answer, linear algebra's stands: it knows less, but claims nothing false.
            with suppress(SolverError):
                decided = _decide(strict, loose, undecided, least, trust_witness=True)
                found.update({contact.step: contact for contact in decided})
    return [found[step] for step in sorted(found)]


def _decide(
    strict: ForceProblems, loose: ForceProblems, steps: Sequence[int], least: float, trust_witness: bool
) -> list[TightStep]:
    """Problem 3's solution is a witness: where its force is zero, it already answers Problem 2."""
    found = []
    for step, force in zip(steps, strict.least_forces(steps), strict=True):
        if trust_witness and np.linalg.norm(force) <= least:
            continue
        if np.linalg.norm(loose.least_forces([step])) > least:
            normal = force / np.linalg.norm(force)
            found.append(TightStep(step, normal, strict.is_unique(step, normal)))
    return found


def _windows(loose: Mask, undecided: Mask) -> Iterator[tuple[range, list[int]]]:
    """Runs of loose steps with a neighbour on each side. A step whose unknowns are fixed makes the runs independent."""
    edges = np.flatnonzero(np.diff(loose, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in edges.tolist():
        for first in range(start, stop, _WINDOW):
            last = min(first + _WINDOW, stop)
            if core := [step for step in range(first, last) if undecided[step]]:
                seen = max(first - _WINDOW // 2, start - 1, 0), min(last + _WINDOW // 2, stop + 1, len(loose))
                yield range(*seen), core
