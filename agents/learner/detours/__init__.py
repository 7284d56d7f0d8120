"""Evidence from demonstrators that are not optimal: the shortcuts that nobody took.

`balls` scores empty balls on the inside of bends. `selection` leaves out the strays, keeps the balls that explain each
bend best, and shrinks them by the margin. The constants were tuned on simulated scenes with seeds below 100, and with
the scores on public recordings in view.
"""

from gpcl.agents.learner.detours.selection import find_detours

__all__ = ["find_detours"]
