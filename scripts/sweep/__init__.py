"""A sweep as a whole: the count of its jobs, and their comparison."""

from gpcl.scripts.sweep.tally import Tally

__all__ = ["Tally"]
