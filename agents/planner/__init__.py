"""GP-CCRRT: plans that are safe, as a whole, with a stated probability.

A query goes through these stages:

1. One tree searches with most of delta. Its first branches pursue the straight way, and then routes on a roadmap of the
   demonstrations, slowly where they are near a boundary. The robot's own feedback law makes every motion, so a car or a
   quadrotor can follow a route. If none arrives, the tree grows as an RRT, and the route supplies further targets.
2. If the search still fails, IPOPT finds a slow motion along the safest route. That serves in corridors which are too
   narrow for a feedback law.
3. Bounds or fresh samples certify the motion. A refusal prunes one branch, and later checks are finer.
4. The roadmap gets more nodes where a shorter route could pass. While it has a clearly shorter one, the same tree
   pursues that, by branch and bound.
5. IPOPT shortens the best plan, keeping to its way round, and the result is certified again.

A robot with cost weights of its own is refined under those. The search and the number of steps ignore them, so a plan
has the demonstrator's style, but not its pace. A constraint that is not on the position has no roadmap.

A body is searched in configuration space, and refined before it is certified. A goal for its tip becomes up to four
poses by inverse kinematics, which one tree seeks in turn. A tracking error widens every sphere.
"""

from gpcl.agents.planner.acting import execute
from gpcl.agents.planner.gpccrrt import GPCCRRT
from gpcl.agents.planner.plan import Episode, Plan
from gpcl.agents.planner.settings import PlannerSettings

__all__ = ["GPCCRRT", "Episode", "Plan", "PlannerSettings", "execute"]
