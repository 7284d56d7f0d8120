"""Known shapes: the planes, boxes, cylinders and balls that explain contacts better than the GP does."""

from gpcl.agents.learner.shapes.kinds import check_dimension, checked_kinds, why_none
from gpcl.agents.learner.shapes.search import find_shapes

__all__ = ["check_dimension", "checked_kinds", "find_shapes", "why_none"]
