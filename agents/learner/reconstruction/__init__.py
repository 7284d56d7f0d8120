"""Contacts of imperfect recordings."""

from gpcl.agents.learner.reconstruction.measurements import by_shape, estimate_noise, measure, while_moving
from gpcl.agents.learner.reconstruction.reconstruct import Reconstruction, Reconstructor

__all__ = ["Reconstruction", "Reconstructor", "by_shape", "estimate_noise", "measure", "while_moving"]
