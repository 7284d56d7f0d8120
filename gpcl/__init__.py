"""Learn what a robot must not do from a few demonstrations. Throughout, g <= 0 is safe."""

from gpcl.constraint import Belief, Constraint, Coverage
from gpcl.errors import GpclError
from gpcl.storage import load
from gpcl.verdict import Verdict

__all__ = ["Belief", "Constraint", "Coverage", "GpclError", "Verdict", "load"]
