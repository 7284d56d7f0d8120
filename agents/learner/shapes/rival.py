"""How well the GP explains the contacts that a shape claims."""

import numpy as np

from gpcl.arguments import Indices
from gpcl.gp.posterior import Posterior


class Rival:
    """The density of some contacts' distances and normals under a GP that knows all the others.

    Args:
        surface: The GP given g = 0 and a unit gradient at each of the contacts.
    """

    def __init__(self, surface: Posterior) -> None:
        normals = surface.observations.gradients
        count, size = normals.shape
        # A shape says nothing of a gradient's length, so only its components across the normal are predicted.
        across = np.linalg.qr(normals[..., None], mode="complete")[0][..., 1:]
        gradients = np.einsum("ran,nat->rnt", surface.whitener[:, count:].reshape(-1, size, count), across)
        rows = np.concatenate([surface.whitener[:, :count, None], gradients], axis=2).reshape(-1, count * size)
        self._precision, self._pull, self._size = rows.T @ rows, surface.whitened @ rows, size

    def log_density(self, contacts: Indices) -> float:
        rows = (contacts[:, None] * self._size + np.arange(self._size)).ravel()
        root = np.linalg.cholesky(self._precision[np.ix_(rows, rows)])
        misses = np.linalg.solve(root, self._pull[rows])
        return float(np.log(root.diagonal()).sum() - (misses @ misses + len(rows) * np.log(2 * np.pi)) / 2)
