"""GP-CCRRT: plans that are safe, as a whole, with a stated probability.

A query goes through these stages:

1. An RRT searches with most of delta. If it is slow to arrive, a route on a roadmap of the demonstrations supplies
   further targets. The robot's own feedback law makes every motion, so a car or a quadrotor can follow that route.
2. If the search still fails, IPOPT finds a slow motion along the safest route. That serves in corridors which are too
   narrow for a feedback law.
3. Fresh samples certify the motion. After a refusal the search starts afresh, and checks more finely.
4. IPOPT shortens the plan, and the result is certified again. It keeps to the way round that it is given, so a second,
   guided search may first seek a shorter way.

A robot with cost weights of its own is refined under those. The search and the number of steps ignore them, so a plan
has the demonstrator's style, but not its pace. A constraint that is not on the position has no roadmap.

A body is searched in configuration space, and refined before it is certified. A goal for its tip becomes up to four
poses by inverse kinematics, which are tried in turn. A tracking error widens every sphere.
"""

from gpcl.agents.planner.acting import execute
from gpcl.agents.planner.gpccrrt import GPCCRRT
from gpcl.agents.planner.plan import Episode, Plan
from gpcl.agents.planner.settings import PlannerSettings

__all__ = ["GPCCRRT", "Episode", "Plan", "PlannerSettings", "execute"]
