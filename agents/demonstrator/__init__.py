"""An expert that knows the true constraint, and the queries that test what was learned from it."""

from gpcl.agents.demonstrator.demonstrator import Demonstrator
from gpcl.agents.demonstrator.query_selection import pick_queries

__all__ = ["Demonstrator", "pick_queries"]
