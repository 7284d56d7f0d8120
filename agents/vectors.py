"""Vectors along an axis of an array."""

import numpy as np

from gpcl.arguments import Array


def unit(vectors: Array, axis: int = -1) -> Array:
    """Each scaled to a length of one. A zero vector stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=axis, keepdims=True), 1e-300)
