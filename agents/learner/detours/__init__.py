"""Evidence from demonstrators that are not optimal: the shortcuts that nobody took."""

from gpcl.agents.learner.detours.selection import find_detours

__all__ = ["find_detours"]
