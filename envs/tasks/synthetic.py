"""The paper's tasks, and random ones. It does not publish its geometry, so these worlds are our own."""

import numpy as np

from gpcl.arguments import Array, whole_number
from gpcl.envs.robots import Arm, Car, Point, Quadrotor, Wiper
from gpcl.envs.tasks.task import Task
from gpcl.envs.worlds import Boxes, Discs, Ellipsoids, Hills, Ring, World
from gpcl.errors import InputError


def cup() -> Task:
    """Wipe the inside or the outside of a cup, without entering its wall.

    Unsafe where 1 < radius < 2, which is 53% of the window.
    """
    return Task("cup", Wiper(), Ring(1.0, 2.0), _centred(2.1, 2.1), demonstrations=4, steps=30)


def car() -> Task:
    """Drive among five hills, below a height of 0.5.

    The hills are summed, and 18% of the window is unsafe.
    """
    world = Hills(
        centres=[(-2.2, 1.6), (-1.2, 2.4), (0.3, -0.3), (2.8, 2.3), (2.6, -2.6)],
        heights=[1.0, 0.7, 1.1, 1.0, 1.0],
        widths=[(1.0, 0.7), (0.6, 0.6), (0.8, 1.1), (0.9, 0.7), (1.0, 0.7)],
        angles=[0.5, 0.0, -0.4, -0.6, 0.3],
    )
    return Task("car", Car(), world, _centred(4.5, 4.5), demonstrations=9, steps=60)


def quad() -> Task:
    """Fly around a tree of three ellipsoids, which fills 26% of the window."""
    world = Ellipsoids([(0, 0, 3.5), (0, 0, 7), (0, 0, 9.7)], [(1.1, 1.1, 3.5), (2.8, 2.8, 2.1), (2.1, 2.1, 2)])
    return Task("quad", Quadrotor(), world, np.array([(-3, -3, 0), (3, 3, 12)]), demonstrations=25, steps=30)


def quad_box() -> Task:
    """Fly around two boxes, which fill 13% of the window."""
    world = Boxes(lower=[(-2, -1, 1), (0.5, -1, 0.5)], upper=[(-0.5, 1, 3), (2, 0.5, 2.5)])
    return Task("quad_box", Quadrotor(), world, np.array([(-2.5, -2, 0), (2.5, 2, 4)]), demonstrations=24, steps=20)


def arm() -> Task:
    """Move a three-link arm past three discs.

    The constraint is on the joint angles, and 21% of the window is unsafe. PyBullet decides collisions for cost and
    scoring. The demonstrator uses a CasADi model of the same capsules, which agrees with it to 0.01 mm.
    """
    robot = Arm()
    world = Discs(robot, [(2.25, 1.0, 0.36), (1.95, 1.5, 0.32), (1.5, 1.8, 0.3)])
    return Task("arm", robot, world, _centred(*[np.pi / 2] * 3), demonstrations=50, steps=50)


def random_task(dimension: int, rng: np.random.Generator) -> Task:
    """A point robot among three to five separate hills, ellipsoids or boxes, in 2 or 3 dimensions."""
    if whole_number("dimension", dimension) not in (2, 3):
        raise InputError(f"dimension must be 2 or 3, not {dimension}")
    kind, count = ("hills", "ellipsoids", "boxes")[rng.integers(3)], int(rng.integers(3, 6))
    centres, radii = np.empty((0, dimension)), np.empty((0, dimension))
    while len(centres) < count:
        # Drawing afresh each time cannot get stuck behind a bad first obstacle.
        radii = rng.uniform(0.6, 1.4, (count, dimension)) * (1.0 if dimension == 2 else 1.3)
        centres = rng.uniform(radii - 4.0, 4.0 - radii)
        gaps = (np.abs(centres[:, None] - centres) - radii[:, None] - radii).max(axis=2)
        if gaps[np.triu_indices(count, 1)].min() < 0.8:
            centres = centres[:0]
    world: World
    if kind == "hills":
        # Alone, a hill of height 1 crosses the limit at 1.18 widths.
        world = Hills(centres, np.ones(count), radii / 1.18, rng.uniform(-0.4, 0.4, count))
    else:
        world = Ellipsoids(centres, radii) if kind == "ellipsoids" else Boxes(centres - radii, centres + radii)
    robot, demonstrations = (Point(), 12) if dimension == 2 else (Point(("x", "y", "z")), 50)
    return Task(f"random_{kind}", robot, world, _centred(*[4.5] * dimension), demonstrations, steps=50)


def _centred(*half_sides: float) -> Array:
    return np.array([np.negative(half_sides), half_sides])
