"""The weights of a cost that nobody wrote down."""

from gpcl.agents.learner.cost.inference import infer_cost
from gpcl.agents.learner.evidence import CostEstimate

__all__ = ["CostEstimate", "infer_cost"]
