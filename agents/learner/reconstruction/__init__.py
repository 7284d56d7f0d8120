"""Contacts of imperfect recordings.

1. `glitches` leaves out dropped frames and spikes.
2. `measurements` averages the positions in bins of half a step, and bridges gaps.
3. `noise` estimates their error. It is taken to be the same on each axis and independent from bin to bin, so slow
   drift passes for motion.
4. `horizon` finds a nearby motion that obeys the dynamics, and linearises the KKT system about it.
5. `forces` draws sparse forces from the posterior.
6. `contact_estimates` turns the draws into contacts. Their error is small along a clear arc, and up to a step at a
   faint kink.

`reconstruct` runs the last three, and drops the bends that a known limit or the robot's start explains.
"""

from gpcl.agents.learner.reconstruction.glitches import find_glitches
from gpcl.agents.learner.reconstruction.measurements import Measurements, measure, while_moving
from gpcl.agents.learner.reconstruction.noise import estimate_noise
from gpcl.agents.learner.reconstruction.reconstruct import Reconstruction, Reconstructor

__all__ = [
    "Measurements",
    "Reconstruction",
    "Reconstructor",
    "estimate_noise",
    "find_glitches",
    "measure",
    "while_moving",
]
