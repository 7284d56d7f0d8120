"""Contacts of imperfect recordings."""

from gpcl.agents.learner.reconstruction.glitches import find_glitches
from gpcl.agents.learner.reconstruction.measurements import Measurements, measure, position_columns, while_moving
from gpcl.agents.learner.reconstruction.noise import estimate_noise
from gpcl.agents.learner.reconstruction.reconstruct import Reconstruction, Reconstructor

__all__ = [
    "Measurements",
    "Reconstruction",
    "Reconstructor",
    "estimate_noise",
    "find_glitches",
    "measure",
    "position_columns",
    "while_moving",
]
