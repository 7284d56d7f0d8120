"""GP-CCRRT: plans that are safe, as a whole, with a stated probability."""

from gpcl.agents.planner.acting import execute
from gpcl.agents.planner.gpccrrt import GPCCRRT
from gpcl.agents.planner.plan import Episode, Plan
from gpcl.agents.planner.settings import PlannerSettings

__all__ = ["GPCCRRT", "Episode", "Plan", "PlannerSettings", "execute"]
