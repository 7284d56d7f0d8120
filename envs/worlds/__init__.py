"""True constraints: what demonstrators know and scores are counted against. Learners and planners never see one."""

from gpcl.envs.worlds.base import World
from gpcl.envs.worlds.boxes import Boxes
from gpcl.envs.worlds.discs import Discs
from gpcl.envs.worlds.elevation import Elevation
from gpcl.envs.worlds.ellipsoids import Ellipsoids
from gpcl.envs.worlds.hills import Hills
from gpcl.envs.worlds.occupancy import Occupancy
from gpcl.envs.worlds.ring import Ring
from gpcl.envs.worlds.solids import Solid, Solids

__all__ = ["Boxes", "Discs", "Elevation", "Ellipsoids", "Hills", "Occupancy", "Ring", "Solid", "Solids", "World"]
