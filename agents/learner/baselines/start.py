"""A first solution for the box MILP: many boxes built up contact by contact, and the best few of them."""

import numpy as np

from gpcl.agents.learner.baselines.faces import BoxProblem, opposite
from gpcl.arguments import Array

_TRIALS = 600
# Contacts that one trial may use, which keeps its cost linear in the size of the data.
_REACH = 300


def warm_start(problem: BoxProblem, count: int, rng: np.random.Generator) -> Array:
    """(count, 2d) boxes that hold no state."""
    # Each contact, and a little of the obstacle behind it.
    cores = problem.contacts + problem.thinnest * opposite(np.sign(problem.forces))
    seeds = np.resize(rng.permutation(len(cores)), _TRIALS).tolist()
    # A box beyond every state is always allowed, and stands in when more are asked for than help.
    spare = problem.states.max(axis=0)
    size = len(spare) // 2
    spare = np.r_[-spare[size:], spare[size:] + problem.thinnest]
    pool = np.unique([box for seed in seeds for box in _build(problem, cores, seed, rng)] or [spare], axis=0)
    return _choose(problem, np.vstack([spare, pool]), count)


def _build(problem: BoxProblem, cores: Array, seed: int, rng: np.random.Generator) -> list[Array]:
    """Stretch a box over one more contact at a time, drawn by how much more force the box then explains."""
    boxes, hull, gain = [], cores[seed], 0.0
    options = np.r_[seed, rng.permutation(len(cores))[:_REACH]]
    while len(options):
        hulls = np.maximum(hull, cores[options])
        wider = hulls + np.maximum(problem.thinnest - hulls - opposite(hulls), 0.0) / 2
        gains = problem.pushes(wider).reshape(len(wider), -1) @ problem.forces.ravel()
        better = np.flatnonzero(gains > gain * (1 + 1e-9))
        better = better[~problem.inside(wider[better]).any(axis=1)]
        if not len(better):
            break
        chosen = better[np.argmax((gains[better] - gain) * rng.random(len(better)))]
        hull, gain, options = hulls[chosen], gains[chosen], options[better[better != chosen]]
        boxes.append(wider[chosen])
    return boxes[-2:]


def _choose(problem: BoxProblem, pool: Array, count: int) -> Array:
    """Start from the first box everywhere, and replace one at a time for as long as that lowers the residual."""
    needed = problem.forces > 0
    pushes, forces = problem.pushes(pool)[:, needed], problem.forces[needed]
    chosen, improved = np.zeros(count, dtype=np.intp), True
    while improved:
        improved = False
        for slot in range(count):
            gains = pushes @ (forces * ~pushes[np.delete(chosen, slot)].any(axis=0))
            if gains.max() > gains[chosen[slot]] + 1e-12:
                chosen[slot], improved = gains.argmax(), True
    return pool[chosen]
