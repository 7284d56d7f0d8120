"""The kinds of constraint that the learners return."""

from gpcl.models.boxes import BoxConstraint
from gpcl.models.gaussian import GaussianConstraint
from gpcl.models.network import NetworkConstraint

__all__ = ["BoxConstraint", "GaussianConstraint", "NetworkConstraint"]
