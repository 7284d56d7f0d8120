"""The built-in scene for PyBullet's Franka Panda: its file, its spheres and its obstacles."""

from pathlib import Path

import numpy as np

from gpcl.envs.robots import Body
from gpcl.envs.worlds.solids import Solid
from gpcl.errors import MissingDependencyError

TIP = "panda_link8"
CLOSED = {"panda_finger_joint1": 0.0}
WINDOW = np.array([(0.15, -0.6, 0.05), (0.85, 0.6, 0.95)])
#: A post, a ball and a bar.
SOLIDS = (
    Solid.capsule((0.55, 0, -0.2), (0.55, 0, 0.38), 0.07),
    Solid.capsule((0.4, 0.38, 0.72), (0.4, 0.38, 0.72), 0.12),
    Solid.capsule((0.3, -0.42, 0.5), (0.75, -0.42, 0.5), 0.06),
)
# Each has its link's number, its centre and its radius. They cover PyBullet's hulls of every moving link, with the
# hand and its closed fingers, so that what keeps them clear keeps the meshes clear.
_SPHERES = (
    (1, (0, 0, -0.14), 0.088),
    (2, (0, 0, 0), 0.148),
    (2, (0, -0.12, 0), 0.087),
    (3, (0, 0, -0.1), 0.075),
    (3, (0.0825, 0.02, 0), 0.141),
    (4, (-0.0825, 0.08, 0), 0.08),
    (5, (0, 0, -0.22), 0.074),
    (5, (0, 0.05, -0.14), 0.091),
    (5, (0, 0.07, -0.07), 0.055),
    (5, (0, 0.04, 0), 0.107),
    (6, (0.088, 0.01, 0), 0.08),
    (7, (0, 0, 0.08), 0.093),
    (7, (0.045, 0.045, 0.135), 0.052),
    (7, (-0.045, -0.045, 0.135), 0.06),
    (7, (0, 0, 0.19), 0.042),
)


def body() -> Body:
    links, centres, radii = zip(*_SPHERES, strict=True)
    return Body(centres, radii, [f"panda_link{number}" for number in links])


def urdf() -> Path:
    try:
        import pybullet_data
    except ImportError:
        message = "the Panda's URDF file comes with PyBullet: run pip install 'gpcl[arm]'"
        raise MissingDependencyError(message, "gpcl[arm]") from None
    return Path(pybullet_data.getDataPath(), "franka_panda", "panda.urdf")
