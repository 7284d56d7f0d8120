"""The union-of-boxes MILP on SCIP."""

import time
from typing import Any, NamedTuple

import numpy as np
import pyscipopt

from gpcl.agents.learner.baselines.faces import SLACK, BoxProblem, below, opposite
from gpcl.arguments import Array
from gpcl.errors import SolverError


class Outcome(NamedTuple):
    """The best boxes found, their residual, and a residual that no boxes can beat."""

    boxes: Array
    residual: float
    bound: float

    @property
    def gap(self) -> float:
        """The share of the residual that better boxes might yet remove."""
        return 1 - self.bound / self.residual if self.residual > self.bound + 1e-6 else 0.0


def solve(problem: BoxProblem, start: Array, seconds: float, seed: int) -> Outcome:
    """Improve on `start`, (b, 2d), until it is proved optimal or the time is up.

    Most states are far from any good box, so a state gets its binaries only once a solution has covered it.
    Each round is a relaxation of the whole MILP, and its bound holds for that too.
    """
    deadline, guarded = time.perf_counter() + seconds, np.zeros(len(problem.states), dtype=bool)
    best = Outcome(start, problem.residual(start, SLACK), 0.0)
    while best.gap and time.perf_counter() < deadline:
        model, offsets = _build(problem, problem.states[guarded], best.boxes)
        model.setParam("randomization/randomseedshift", seed)
        model.setParam("limits/time", min(max(deadline - time.perf_counter(), 0.0), model.infinity()))
        try:
            model.optimize()
        except Exception as error:  # pyscipopt raises the bare class
            raise SolverError(f"SCIP failed: {error}") from None
        if model.getStatus() == "userinterrupt":  # SCIP takes Ctrl-C for itself
            raise KeyboardInterrupt
        if model.getStatus() not in ("optimal", "timelimit"):
            raise SolverError(f"SCIP ended the box MILP with the status {model.getStatus()}")
        best, before = best._replace(bound=max(best.bound, model.getDualbound())), guarded.sum()
        for solution in model.getSols():
            boxes = np.array([[solution[offset] for offset in box] for box in offsets])
            if (residual := problem.residual(boxes, SLACK)) < best.residual:
                covered = problem.inside(boxes, SLACK).any(axis=0)
                guarded |= covered
                best = best if covered.any() else best._replace(boxes=boxes, residual=residual)
        if guarded.sum() == before:
            break
    return best


def _build(problem: BoxProblem, others: Array, start: Array) -> tuple[pyscipopt.Model, list[list[Any]]]:
    """The MILP that keeps out the contacts and `others`, with `start` as its first solution; and its offsets."""
    model, values = pyscipopt.Model(), []
    model.hideOutput()
    model.setEmphasis(pyscipopt.SCIP_PARAMEMPHASIS.FEASIBILITY)

    def variable(value: float, kind: str = "B", low: float = 0.0, high: float = 1.0, cost: float = 0.0) -> Any:
        values.append((model.addVar(vtype=kind, lb=low, ub=high, obj=cost), float(value)))
        return values[-1][0]

    highest = problem.states.max(axis=0) + 2 * problem.thinnest
    lowest, faces = -opposite(highest), range(len(highest))
    states, needs = np.vstack([problem.contacts, others]), np.argwhere(problem.forces > 0).tolist()
    pushes, touches = problem.pushes(start), below(problem.contacts, start + problem.tolerance)
    offsets, suppliers = [], []
    for index, first in enumerate(start):
        box = [variable(first[face], "C", lowest[face], highest[face]) for face in faces]
        for face in faces[: len(faces) // 2]:
            model.addCons(box[face] + box[face + len(faces) // 2] >= problem.thinnest)
        # Each state is beyond at least one face.
        beyond = [[variable(value) for value in row] for row in states >= first - problem.tolerance - 1e-9]
        for state, sides in zip(states + problem.tolerance, beyond, strict=True):
            model.addCons(pyscipopt.quicksum(sides) >= 1)
            for face in faces:
                model.addCons(box[face] + (highest[face] - state[face]) * sides[face] <= highest[face])
        # A contact that touches the box is beyond none by more than the tolerance.
        touching = [variable(value) for value in touches[index]]
        for contact, touch in zip(problem.contacts - problem.tolerance, touching, strict=True):
            for face in faces:
                model.addCons(box[face] - (contact[face] - lowest[face]) * touch >= lowest[face])
        # Both together put it on the face, which may then push.
        supplied = [variable(pushes[index, contact, face], "C") for contact, face in needs]
        for (contact, face), share in zip(needs, supplied, strict=True):
            model.addCons(share <= touching[contact])
            model.addCons(share <= beyond[contact][face])
        offsets.append(box)
        suppliers.append(supplied)
    for (contact, face), *shares in zip(needs, *suppliers, strict=True):
        missing = variable(not pushes[:, contact, face].any(), "C", cost=problem.forces[contact, face])
        model.addCons(missing + pyscipopt.quicksum(shares) >= 1)

    solution = model.createSol()
    for unknown, value in values:
        solution[unknown] = value
    model.addSol(solution)
    return model, offsets
