"""Demonstrations to contacts, and contacts to a constraint."""

from gpcl.agents.learner.baselines.boxes import BoxFitter
from gpcl.agents.learner.baselines.network import NetworkFitter
from gpcl.agents.learner.baselines.paper import PaperFitter
from gpcl.agents.learner.gp.fitter import GaussianFitter
from gpcl.agents.learner.learner import ConstraintLearner
from gpcl.agents.learner.scales import point_for
from gpcl.agents.learner.validation import Validation, cross_validate

__all__ = [
    "BoxFitter",
    "ConstraintLearner",
    "GaussianFitter",
    "NetworkFitter",
    "PaperFitter",
    "Validation",
    "cross_validate",
    "point_for",
]
