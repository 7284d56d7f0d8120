"""The ways in which the search can judge an extension."""

from gpcl.agents.planner.search.acceptance.additive import BooleCheck, IncrementalCheck
from gpcl.agents.planner.search.acceptance.base import Check
from gpcl.agents.planner.search.acceptance.plain import PlainCheck

CHECKS: dict[str, type[Check]] = {"incremental": IncrementalCheck, "plain": PlainCheck, "boole": BooleCheck}
