"""From forces in configuration space to contacts in the workspace, for a robot with a body."""

from gpcl.agents.learner.placement.placing import place

__all__ = ["place"]
