"""Demonstrators that know the true constraint, optimal or not, and the queries that test what was learned from them."""

from gpcl.agents.demonstrator.demonstrator import Demonstrator
from gpcl.agents.demonstrator.person import Person
from gpcl.agents.demonstrator.query_selection import pick_queries
from gpcl.agents.demonstrator.reactive import Reactive
from gpcl.agents.demonstrator.suboptimal import SuboptimalDemonstrator

__all__ = ["Demonstrator", "Person", "Reactive", "SuboptimalDemonstrator", "pick_queries"]
