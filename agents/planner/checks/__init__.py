"""The ways in which the search can judge an extension."""

from gpcl.agents.planner.checks.additive import BooleCheck, IncrementalCheck
from gpcl.agents.planner.checks.base import Check
from gpcl.agents.planner.checks.plain import PlainCheck

CHECKS: dict[str, type[Check]] = {"incremental": IncrementalCheck, "plain": PlainCheck, "boole": BooleCheck}
