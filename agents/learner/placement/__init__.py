"""From forces in configuration space to contacts in the workspace, for a robot with a body."""

from gpcl.agents.learner.placement.placing import place
from gpcl.agents.learner.placement.poses import Poses
from gpcl.agents.learner.placement.weights import has_joint_weights, infer_joint_weights

__all__ = ["Poses", "has_joint_weights", "infer_joint_weights", "place"]
