"""Demonstrations to contacts, and contacts to a constraint."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpcl.agents.learner.baselines.boxes import BoxFitter
from gpcl.agents.learner.gp.fitter import GaussianFitter
from gpcl.agents.learner.incremental import IncrementalLearner
from gpcl.agents.learner.learner import ConstraintLearner
from gpcl.agents.learner.scales import point_for
from gpcl.agents.learner.validation import Validation, cross_validate

if TYPE_CHECKING:
    from gpcl.agents.learner.baselines.network import NetworkFitter
    from gpcl.agents.learner.baselines.paper import PaperFitter

__all__ = [
    "BoxFitter",
    "ConstraintLearner",
    "GaussianFitter",
    "IncrementalLearner",
    "NetworkFitter",
    "PaperFitter",
    "Validation",
    "cross_validate",
    "point_for",
]

# These import torch, which takes seconds.
_LAZY = {"NetworkFitter": "network", "PaperFitter": "paper"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.baselines.{_LAZY[name]}"), name)
