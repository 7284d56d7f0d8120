"""What stretches without a contact say about the weights. There, stationarity is linear in them and has no force."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from gpcl.agents.learner.kkt.stationarity import Stationarity
from gpcl.agents.vectors import unit
from gpcl.arguments import Array, Mask

_LEAST_STEPS, _MOST_PROPOSALS = 5, 300


def window_rows(system: Stationarity, gradients: Array, whole_end: bool) -> Array:
    """(windows, rows, k): for each run of steps below the limits, A such that A @ weights = 0 if no force acts on it.

    Args:
        gradients: (T, states + controls, k) of each feature.
        whole_end: Whether the system knows what is prescribed at the last state, so that a window may include it.
    """
    (steps, width, features), size = gradients.shape, system.ahead.shape[2]
    # Enough rows for the unknown costate at its end, and to overdetermine the weights.
    length = max(-(-(size + features) // (width - size)) + 2, _LEAST_STEPS)
    starts = np.arange(max(steps - length + whole_end, 0))
    # A limit's multiplier could cancel any cost, so windows with one are left out.
    limited = np.r_[0, np.cumsum(system.active.any(axis=1))]
    starts = starts[limited[starts + length] == limited[starts]]
    # The goal's multiplier is the one force that is known to act.
    free = system.own[:, :, size : system.limits.start].copy()
    free[:-1, :, : system.forces.stop - size] = 0.0
    count = free.shape[2]
    # Backwards, each step's state rows give its costate, and its control rows are left to hold.
    costate = np.zeros((len(starts), size, size + length * count + features))
    costate[..., :size], kept = np.eye(size), []
    for offset in reversed(range(length)):
        at = starts + offset
        rows = system.ahead[at] @ costate
        rows[..., size + offset * count : size + (offset + 1) * count] += free[at]
        rows[..., -features:] += gradients[at]
        costate = rows[:, :size]
        kept.append(rows[:, size:])
    unknown, known = np.split(np.concatenate(kept, axis=1), [-features], axis=2)
    unknown = unit(unknown, axis=1)
    directions, spans, _ = np.linalg.svd(unknown, full_matrices=False)
    directions = directions * (spans > 1e-10)[:, None]
    return known - directions @ (directions.transpose(0, 2, 1) @ known)


def consensus(windows: Array, prior: Array, tolerance: float, is_proper: Callable[[Array], bool]) -> Array | None:
    """The weights, at least 0 and summing to 1, that explain most windows, or None if none explain more than `prior`.

    Windows that the prior leaves unexplained propose weights. One fit to all of them would not do: those with
    a contact would pull it towards the feature with the least gradient.
    """
    best, agreed = prior, windows[:0, 0]
    # A window can leave some ratios open, so later rounds propose what also keeps the windows that are explained.
    for _ in prior:
        if (better := _best_proposal(windows, best, agreed, prior, tolerance, is_proper)) is None:
            break
        best = better
        agreed = np.linalg.qr(windows[explained(windows, best, tolerance)].reshape(-1, len(prior))).R
    return None if best is prior else best


def _best_proposal(
    windows: Array, best: Array, agreed: Array, prior: Array, tolerance: float, is_proper: Callable[[Array], bool]
) -> Array | None:
    known = explained(windows, best, tolerance)
    proposers = np.random.default_rng(0).permutation(np.flatnonzero(~known))[:_MOST_PROPOSALS]
    proposals = [nearest_solution(np.vstack([agreed, windows[index]]), prior, tolerance) for index in proposers]
    counts = np.array([explained(windows, weights, tolerance).sum() for weights in proposals], dtype=int)
    tried: list[Array] = []
    for index in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts > known.sum())]:
        if not any(np.allclose(proposals[index], other, atol=1e-3) for other in tried):
            tried.append(proposals[index])
            if is_proper(weights := _polished(windows, proposals[index], prior, tolerance)):
                return weights
    return None


def explained(windows: Array, weights: Array, tolerance: float) -> Mask:
    """(windows,): which need no force."""
    # One product is far quicker than one for each window.
    misses = np.tensordot(windows, weights, 1)
    return np.einsum("wr,wr->w", misses, misses) <= tolerance**2


def nearest_solution(rows: Array, prior: Array, tolerance: float) -> Array:
    """The weights, at least 0 and summing to 1, with the least |rows @ weights|. The `prior` settles what is left."""
    pull = 1e-2 * tolerance
    matrix = np.vstack([rows, pull * np.eye(len(prior)), np.ones(len(prior))])
    weights = nnls(matrix, np.r_[np.zeros(len(rows)), pull * prior, 1.0], maxiter=100 * len(prior))[0]
    return weights / weights.sum()


def _polished(windows: Array, weights: Array, prior: Array, tolerance: float) -> Array:
    """Fitted to all the windows that they explain. Those that fit worst may hold a faint force, and count least."""
    for _ in range(3):
        free = windows[explained(windows, weights, tolerance)]
        misses = np.linalg.norm(free @ weights, axis=1)
        trust = 1 / np.maximum(misses / (np.median(misses) or 1.0), 1.0) if len(free) else misses
        weights = nearest_solution((free * trust[:, None, None]).reshape(-1, len(prior)), prior, tolerance)
    return weights
