"""The kinds of constraint that the learners return."""

from gpcl.models.boxes import BoxConstraint
from gpcl.models.gaussian import GaussianConstraint
from gpcl.models.network import NetworkConstraint
from gpcl.models.shaped import ShapedConstraint

__all__ = ["BoxConstraint", "GaussianConstraint", "NetworkConstraint", "ShapedConstraint"]
