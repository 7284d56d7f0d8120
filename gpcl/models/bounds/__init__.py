"""The proven bounds behind `is_safe`, which settle most points for far less than `predict`."""

from gpcl.models.bounds.margins import MarginBounds
from gpcl.models.bounds.octree import MOST_AXES

__all__ = ["MOST_AXES", "MarginBounds"]
