"""`learner=boxes`: a reconstruction of the paper's union-of-boxes baseline."""

from dataclasses import dataclass

import numpy as np

from gpcl.agents.learner.baselines.faces import SLACK, BoxProblem, grow
from gpcl.agents.learner.baselines.milp import solve
from gpcl.agents.learner.baselines.start import warm_start
from gpcl.agents.learner.evidence import Evidence, Fit
from gpcl.agents.learner.point_sets import coverage, spread
from gpcl.arguments import Array, Mask, number_between, whole_number
from gpcl.errors import SolverError
from gpcl.models.boxes import BoxConstraint

# Where a face that no state stops ends, in units of the data's spread: in effect, nowhere.
_FAR = 1e3
# Keeps rounding from putting a demonstrated state inside a box.
_CLEARANCE = 1e-8


@dataclass(frozen=True)
class BoxFitter:
    """The axis-aligned boxes that hold no demonstrated state and leave the least L1 residual in stationarity.

    This is a reconstruction: the paper uses Problem 4 of Chou, Ozay and Berenson (RA-L 2020), which was not at hand.
    In a MILP on SCIP, binaries put each state outside each box, and let a face push only on a robust contact that lies
    on it. On curved obstacles the warm start does most of the work, and SCIP usually ends at its time limit.

    The KKT conditions do not place a face that pushes nothing, so it moves outwards until a state stops it. If it is
    its box's only such face, the box then contains the true one. Of several, one can pass its true place and block
    another. Boxes that push nothing are dropped. Only states count as safe, so a step may cut a box's corner.

    The result has no uncertainty. `Fit.figures`, which a run writes under `fit` in `metrics.json`, holds:

    - `residual`, `warm_start_residual`: the share of all force that the boxes leave unexplained, from 0 to 1.
    - `gap`: (residual - SCIP's lower bound) / residual. `optimal` is 1 if no boxes can do better, and else 0.
    - `contacts_used`, `boxes_used`, `untouched_faces`: counts.

    Attributes:
        boxes: The most that it may use. `train.py` takes the paper's number for the task, `env.paper.boxes`.
        time_limit: Seconds for the MILP, after the warm start. A fit that reaches it depends on the machine's speed.
        tolerance: How near a face a state must be to lie on it, as a share of the demonstrations' spread. It lets one
            face explain several contacts on a curved surface. No box is thinner than three times this, so lower it
            for thin walls.
    """

    boxes: int = 10
    time_limit: float = 20.0
    tolerance: float = 0.03

    def __post_init__(self) -> None:
        whole_number("boxes", self.boxes)
        number_between("time_limit", self.time_limit)
        number_between("tolerance", self.tolerance, SLACK, 0.5, closed=True)

    def fit(self, evidence: Evidence, rng: np.random.Generator, progress: bool = False) -> Fit:
        centre, scale = evidence.visited.mean(axis=0), spread(evidence.visited)
        problem = BoxProblem.of(evidence, centre, scale, self.tolerance)
        start = warm_start(problem, self.boxes, rng)
        outcome = solve(problem, start, self.time_limit, seed=int(rng.integers(2**20)))
        pushes = problem.pushes(outcome.boxes, SLACK)
        used = pushes.any(axis=(1, 2))
        if not used.any():
            raise SolverError("found no box that touches a contact and holds no demonstrated state")
        boxes = np.array([_settle(problem, *box) for box in zip(outcome.boxes[used], pushes[used], strict=True)])
        lower, upper = np.split(scale * boxes, 2, axis=1)
        figures = {
            "contacts_used": len(problem.contacts),
            "boxes_used": len(boxes),
            "untouched_faces": int((~pushes[used].any(axis=1)).sum()),
            "warm_start_residual": problem.residual(start, SLACK),
            "residual": outcome.residual,
            "gap": outcome.gap,
            "optimal": float(not outcome.gap),
        }
        return Fit(BoxConstraint(coverage(evidence), centre - lower, centre + upper), figures=figures)


def _settle(problem: BoxProblem, box: Array, pushes: Mask) -> Array:
    """Grow the faces that push nothing, and put the others exactly on their contacts."""
    touched = np.where(pushes, problem.contacts, -np.inf).max(axis=0)
    # Pulled in by the tolerance, the box holds no state.
    box = box - problem.tolerance - 1.1 * SLACK
    # Touched faces wait just short of their place, so that the states on them cannot stop another face.
    box = grow(box, touched - SLACK, problem.states)
    box = grow(box, np.where(pushes.any(axis=0), box, _FAR), problem.states)
    return grow(box, touched, problem.states) - _CLEARANCE
