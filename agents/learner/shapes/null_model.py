"""The null hypothesis of a shape's Bayes factor: the GP explains its contacts."""

import numpy as np
from scipy.linalg import solve_triangular

from gpcl.arguments import Indices
from gpcl.gp.posterior import Posterior


class NullModel:
    """The density of some contacts' distances and normals under a GP that knows all the others.

    A shape says nothing of the gradient's length s. So the GP predicts that too, and it is integrated out by Laplace's
    approximation about s = 1, with the Jacobian s^d from g and its gradient to a distance and a normal. To take the
    lengths as known would tell the GP much of the normals, and on noisy contacts it would beat even the true shape.

    Args:
        surface: The GP given g = 0 and a unit gradient at each of the contacts.
    """

    def __init__(self, surface: Posterior) -> None:
        normals = surface.observations.gradients
        count, self._size = normals.shape
        # Each contact's rows are its gradient along the normal, its gradient across it, and its value.
        frames = np.linalg.qr(normals[..., None], mode="complete")[0]
        frames[..., 0] = normals
        gradients = np.einsum("ran,nat->rnt", surface.whitener[:, count:].reshape(-1, self._size, count), frames)
        rows = np.concatenate([gradients, surface.whitener[:, :count, None]], axis=2).reshape(len(gradients), -1)
        self._precision, self._pull = rows.T @ rows, surface.whitened @ rows

    def log_density(self, contacts: Indices) -> float:
        size, along = self._size, slice(None, None, self._size + 1)
        rows = (contacts[:, None] * (size + 1) + np.arange(size + 1)).ravel()
        precision = self._precision[np.ix_(rows, rows)]
        root = np.linalg.cholesky(precision)
        misses = solve_triangular(root, self._pull[rows], lower=True)
        curvature = precision[along, along] + size * np.eye(len(contacts))
        volume = np.log(root.diagonal()).sum() - np.linalg.slogdet(curvature)[1] / 2
        return float(volume - (misses @ misses + size * len(contacts) * np.log(2 * np.pi)) / 2)
