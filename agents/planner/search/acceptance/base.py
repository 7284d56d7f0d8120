"""What the search asks of a safety check."""

from abc import ABC, abstractmethod

import numpy as np

from gpcl.agents.planner.search.tree import Extensions, Tree
from gpcl.arguments import Array
from gpcl.constraint import Constraint


class Check(ABC):
    """Decides extensions of one tree, looking at points `spacing` apart."""

    def __init__(self, constraint: Constraint, tree: Tree, spacing: float, rng: np.random.Generator) -> None:
        self.constraint, self.tree, self.spacing, self.rng = constraint, tree, spacing, rng

    @abstractmethod
    def risks(self, extensions: Extensions, budget: float) -> Array:
        """(n, H): the risk of the whole path from the root through each step; infinite once it passes `budget`."""
