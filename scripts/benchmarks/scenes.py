"""Seeded families of scenes with demonstrators that are not optimal. Metres and seconds.

Each family is a function from a seed to a `Scene`. Tune on seeds below 100; the tables use those from 1000 up.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from gpcl.agents.demonstrator import Person, Reactive, SuboptimalDemonstrator
from gpcl.agents.demonstrator.polylines import resample
from gpcl.agents.vectors import unit
from gpcl.arguments import Array
from gpcl.envs.robots import Point
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Recording
from gpcl.envs.worlds import Solid, Solids
from gpcl.errors import DemonstrationError, InputError

# Gives the start and the goal of the motion that lies at this share, from 0 to 1, of a scene's spread.
Ends = Callable[[float], tuple[Array, Array]]

_TRIES, _MOST_UNSEEN = 50, 50
# How far from the middle separate obstacles of a reaching scene stand, on each axis.
_SCATTER = np.array([0.2, 0.17, 0.07])


@dataclass(frozen=True, eq=False)
class Scene:
    """Motions to learn from, and the truth to score against.

    Attributes:
        recordings: Positions with times.
        unseen: As many more, up to 50, from the same demonstrator, for scoring only.
        world: The true obstacles.
        window: (2, d) the lower and upper corner of the region that is scored.
        margin: The median clearance that the demonstrator aimed for.
        style: A few words on the demonstrator.
    """

    recordings: list[Recording]
    unseen: list[Recording]
    world: Solids
    window: Array
    margin: float
    style: str

    @property
    def robot(self) -> Point:
        return Point(tuple("xyz"[: self.world.dimension]))

    @property
    def paths(self) -> list[Array]:
        return [recording.states for recording in self.recordings]

    @property
    def centres(self) -> Array:
        """(k, d): of each solid."""
        return np.reshape([solid.centre for solid in self.world.solids], (-1, self.world.dimension))


def crowd(seed: int, count: int | None = None) -> Scene:
    """A room with 3 to 8 discs and boxes, and 40 to 150 walks between 5 to 9 doors and desks."""
    rng = np.random.default_rng([seed, 0])
    half = np.array([rng.uniform(5, 8), rng.uniform(4, 6)])
    solids: list[Solid] = []
    wanted = rng.integers(3, 9)
    for _ in range(10 * _TRIES):
        kind, centre = rng.choice(["ellipsoid", "box"]), rng.uniform(-1, 1, 2) * (half - 2)
        radii = rng.uniform(0.3, 1.0, 2 if kind == "box" else 1) * np.ones(2)
        solid = Solid(str(kind), centre, radii, rng.choice([0, rng.uniform(0, np.pi)]))
        if all(_gap(solid, other) > 0.9 for other in solids):
            solids.append(solid)
        if len(solids) == wanted:
            break
    task = _task(solids, [-half, half])
    doors = rng.integers(4, 7)
    bearings = 2 * np.pi * (np.arange(doors) + rng.uniform(0, 0.7, doors) + rng.uniform()) / doors
    outwards = np.column_stack([np.cos(bearings), np.sin(bearings)])
    spots = rng.uniform(-1, 1, (100, 2)) * (half - 0.5)
    desks = spots[task.world.clearance(spots)[0] > 1][: rng.integers(1, 4)]
    places = np.vstack([outwards / np.abs(outwards).max(axis=1, keepdims=True) * (half - 0.3), desks])

    def ends(_: float) -> tuple[Array, Array]:
        start, goal = rng.choice(places, 2, replace=False) + rng.normal(0, 0.2, (2, 2))
        return start, goal

    margin, sway, noise = rng.uniform(0.25, 0.5), rng.uniform(0.04, 0.15), rng.choice([0, 0.01, 0.02])
    person = Person(task, margin, sway, wavelength=rng.uniform(4, 8), noise=noise, wander=rng.uniform(0.15, 0.4))
    usual = int(rng.integers(40, 151))
    return _record(person, "person", ends, count or usual, rng)


def table(seed: int, count: int | None = None) -> Scene:
    """12 to 48 motions from one start, through two or three staggered rows of posts, to a line of goals."""
    rng = np.random.default_rng([seed, 1])
    rows, first, pitch = rng.integers(2, 4), rng.integers(1, 3), rng.uniform(0.14, 0.18)
    solids = [
        Solid(
            "ellipsoid",
            np.array([pitch * (post - (first + row - 1) / 2), 0.2 + 0.36 * row / (rows - 1)]) + rng.normal(0, 0.006, 2),
            np.full(2, rng.uniform(0.02, 0.035)),
        )
        for row in range(rows)
        for post in range(first + row)
    ]
    width = pitch * (first + rows - 1) / 2 + 0.03

    def ends(share: float) -> tuple[Array, Array]:
        return rng.normal(0, 0.003, 2), np.array([width * (2 * share - 1), 0.68])

    task = _task(solids, [(-width - 0.06, -0.03), (width + 0.06, 0.71)])
    margin, sway = rng.uniform(0.02, 0.035), rng.uniform(0.003, 0.01)
    person = Person(task, margin, sway, wavelength=0.3, noise=rng.choice([0, 5e-4]), wander=rng.uniform(0.4, 1.0))
    usual = int(rng.integers(12, 49))
    return _record(person, "person", ends, count or usual, rng)


def reach(dimension: int, seed: int, count: int | None = None) -> Scene:
    """4 to 10 motions past one to three obstacles, from spread starts to one goal or across, in a unit cube.

    By the seed's remainder after division by 3, they come from a modulated dynamical system, a potential field, or
    a nearly optimal policy with a small margin and jitter.
    """
    rng = np.random.default_rng([seed, dimension])
    solids = _reach_obstacles(dimension, rng)
    task = _task(solids, [np.zeros(dimension), np.ones(dimension)])
    across, spread = rng.uniform() < 0.5, rng.uniform(0.2, 0.35)
    goal = np.array([0.95, *rng.uniform(0.42, 0.58, dimension - 1)])

    def any_ends(share: float) -> tuple[Array, Array]:
        if dimension == 2:
            offset = np.array([2 * share - 1])
        else:
            offset = rng.uniform(0.05, 1.0) * np.array([np.cos(2 * np.pi * share), np.sin(2 * np.pi * share)])
        start = np.array([rng.uniform(0.03, 0.1), *(0.5 + spread * offset)])
        opposite = np.array([0.95, *(0.5 + 0.6 * spread * offset + rng.normal(0, 0.04, dimension - 1))])
        return start, opposite if across else goal

    def ends(share: float) -> tuple[Array, Array]:
        # Most motions are meant to show an obstacle, so their straight way is blocked where that can be had.
        for _ in range(8 if rng.uniform() < 0.8 else 1):
            pair = any_ends(np.clip(share + rng.normal(0, 0.08), 0, 1))
            if task.world.violated(pair):
                break
        return pair

    style, noise = ("modulation", "potential", "policy")[seed % 3], rng.choice([0, 5e-4])
    demonstrator: SuboptimalDemonstrator
    if style == "policy":
        demonstrator = Person(task, rng.uniform(0.006, 0.02), rng.uniform(0.001, 0.004), 0.15, noise, wander=0.05)
    else:
        extent, distance = ("short", 0.04) if rng.uniform() < 0.5 else ("long", 0.15)
        # A potential falls off so fast that only a wide margin makes it felt from afar.
        margin = rng.uniform(0.008, 0.03) * (2 if (style, extent) == ("potential", "long") else 1)
        demonstrator = Reactive(task, margin, sway=0, noise=noise, law=style, reach=distance)
        style = f"{style}, {extent} reach"
    usual = int(rng.integers(4, 11))
    return _record(demonstrator, style, ends, count or usual, rng)


def empty(seed: int, count: int | None = None) -> Scene:
    """20 to 60 swaying walks through a hall with no obstacle. With an odd seed, each also bows to its own left."""
    rng = np.random.default_rng([seed, 4])
    task = _task([], [(-6, -4), (6, 4)])
    width, bow = rng.uniform(1, 3), rng.uniform(0.02, 0.06) * (seed % 2)

    def ends(_: float) -> tuple[Array, Array]:
        start, goal = rng.permutation(np.column_stack([(-5.5, 5.5), rng.uniform(-width, width, 2)]))
        return start, goal

    def bowed(recording: Recording) -> Recording:
        chord = recording.states[-1] - recording.states[0]
        share = (recording.states - recording.states[0]) @ chord / (chord @ chord)
        offsets = bow * rng.uniform(0.5, 1.5) * np.outer(np.sin(np.pi * share), [-chord[1], chord[0]])
        return replace(recording, states=recording.states + offsets)

    person = Person(task, sway=rng.uniform(0.05, 0.2), wavelength=rng.uniform(3, 8), noise=rng.choice([0, 0.01]))
    usual = int(rng.integers(20, 61))
    scene = _record(person, "person, curving" if bow else "person", ends, count or usual, rng)
    return replace(scene, recordings=list(map(bowed, scene.recordings)), unseen=list(map(bowed, scene.unseen)))


reach2d, reach3d = partial(reach, 2), partial(reach, 3)
FAMILIES: dict[str, Callable[..., Scene]] = {
    "crowd": crowd,
    "table": table,
    "reach2d": reach2d,
    "reach3d": reach3d,
    "empty": empty,
}


def with_stray(scene: Scene) -> Scene:
    """The scene with one more recording, the last, which runs straight through the middle of an obstacle.

    It has the ends of the motion whose chord passes nearest to an obstacle's centre.
    """
    if not scene.world.solids:
        raise InputError("a stray motion needs an obstacle to run through")

    def excess(pair: tuple[Recording, Array]) -> float:
        start, goal = pair[0].states[[0, -1]]
        return float(np.linalg.norm(unit(pair[1] - start) - unit(goal - pair[1])))

    model, centre = min(((each, centre) for each in scene.recordings for centre in scene.centres), key=excess)
    path = resample(np.array([model.states[0], centre, model.states[-1]]), len(model))
    return replace(scene, recordings=[*scene.recordings, replace(model, states=path)])


def _reach_obstacles(dimension: int, rng: np.random.Generator) -> list[Solid]:
    """One to three solids. Half of the time they overlap, in one obstacle that is not convex."""
    count, joined = rng.integers(1, 4), rng.uniform() < 0.5
    largest = 0.2 if count == 1 else 0.14
    while True:
        solids: list[Solid] = []
        for _ in range(count):
            kind = rng.choice(["ball", "ellipsoid", "box", "cylinder"][: dimension + 1])
            radii = rng.uniform(0.4 * largest, largest, dimension)
            if kind == "ball":
                kind, radii = "ellipsoid", np.full(dimension, radii.max())
            elif kind == "cylinder":
                radii = np.array([radii[0], radii[0], rng.uniform(0.2, 0.4)])
            if joined and solids:
                centre = solids[0].centre + unit(rng.normal(size=dimension)) * (solids[0].radii.min() + radii.min() / 2)
            else:
                centre = 0.5 + rng.uniform(-1, 1, dimension) * (0.05 if joined or count == 1 else _SCATTER[:dimension])
            solids.append(Solid(str(kind), centre, radii, rng.choice([0, rng.uniform(0, np.pi)])))
        if joined or all(_gap(one, other) > 0.06 for index, one in enumerate(solids) for other in solids[:index]):
            return solids


def _gap(one: Solid, other: Solid) -> float:
    """A lower bound on the distance between two solids, seen from above."""
    extents = [np.hypot(*each.radii[:2]) if each.kind == "box" else each.radii[:2].max() for each in (one, other)]
    return float(np.linalg.norm((one.centre - other.centre)[:2]) - sum(extents))


def _task(solids: Sequence[Solid], window: ArrayLike) -> Task:
    corners = np.array(window, float)
    dimension = corners.shape[1]
    return Task("scene", Point(tuple("xyz"[:dimension])), Solids(dimension, solids), corners, 1, steps=3)


def _record(
    demonstrator: SuboptimalDemonstrator, style: str, ends: Ends, count: int, rng: np.random.Generator
) -> Scene:
    """`count` motions and the unseen ones, each set spread evenly. A failed one is tried from other ends."""
    task = demonstrator.task

    def motion(index: int, among: int) -> Recording:
        for attempt in range(_TRIES):
            start, goal = ends((index + rng.uniform()) / among if attempt < 3 else rng.uniform())
            try:
                if np.linalg.norm(goal - start) > 0.3 * task.size:
                    return demonstrator.move(start, goal, rng)
            except DemonstrationError:
                continue
        raise DemonstrationError(f"{_TRIES} motions in a row failed in this scene ({style})")

    recordings, unseen = ([motion(index, size) for index in range(size)] for size in (count, min(count, _MOST_UNSEEN)))
    assert isinstance(task.world, Solids)
    return Scene(recordings, unseen, task.world, task.window, demonstrator.margin, style)
