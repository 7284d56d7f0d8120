"""Gymnasium wrappers that apply a learned constraint. Those for vector environments are in `wrappers.vector`.

Importing them takes neither CasADi nor Gymnasium 1, so they also work beside Safety-Gymnasium.
"""

from gpcl.envs.wrappers.safety_filter import SafetyFilter
from gpcl.envs.wrappers.single import CostPenalty, LearnedCost, SixValueStep

__all__ = ["CostPenalty", "LearnedCost", "SafetyFilter", "SixValueStep"]
