"""Learn from recordings that were not made for gpcl, and compare the contacts with the real boxes.

python examples/public_recordings.py FOLDER PICTURE.png

FOLDER holds clamp/reaching.csv and clamp/boxes.csv, and dynobench/NAME.yaml with dynobench/NAME_solution.yaml.
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import yaml

from gpcl.agents.learner import ConstraintLearner
from gpcl.agents.learner.evidence import Evidence
from gpcl.envs.files import read_recordings
from gpcl.envs.robots import Car, Point
from gpcl.envs.tasks import box_map
from gpcl.envs.trajectory import Recording
from gpcl.errors import GpclWarning

MAPS = ("bugtrap", "kink", "parallelpark")
# A reaching motion counts as far if it stays this many metres from every box.
FAR = 0.2


def to_boxes(points: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The vector from each point to the nearest box."""
    vectors = points[:, None].clip(lower, upper) - points[:, None]
    return vectors[np.arange(len(points)), np.linalg.norm(vectors, axis=2).argmin(axis=1)]


def compare(evidence: Evidence, lower: np.ndarray, upper: np.ndarray) -> dict[str, object]:
    contacts = evidence.robust_contacts()
    vectors = to_boxes(contacts.points, lower, upper)
    distances = np.linalg.norm(vectors, axis=1)
    angles = np.degrees(np.arccos((np.sum(vectors * contacts.normals, axis=1) / distances).clip(-1, 1)))
    constraint = ConstraintLearner(evidence.robot).fit(evidence, np.random.default_rng(0)).constraint
    inside = np.random.default_rng(0).uniform(lower, upper, (500, *lower.shape)).reshape(-1, lower.shape[1])
    mean, std = constraint.predict(inside)
    return {
        "route": "/".join(sorted({review.route for review in evidence.reviews if review.used})),
        "used": f"{len(evidence.demonstrations)} of {len(evidence.reviews)}",
        "contacts": len(contacts),
        "least distance": round(float(distances.min()), 2),
        "median distance": round(float(np.median(distances)), 2),
        "median angle": round(float(np.median(angles))),
        "within 45 degrees": f"{np.mean(angles < 45):.0%}",
        "boxes called safe at 2.33": f"{np.mean(mean + 2.33 * std <= 0):.0%}",
    }


def cases(folder: Path) -> dict[str, tuple[Evidence, np.ndarray, np.ndarray]]:
    """Each case's evidence, and the lower and upper corners of its boxes."""
    centres, sizes = np.hsplit(np.loadtxt(folder / "clamp" / "boxes.csv", delimiter=",", skiprows=1), 2)
    boxes, hand = (centres - sizes / 2, centres + sizes / 2), ConstraintLearner(Point(axes=("x", "y", "z")))
    motions = read_recordings(folder / "clamp" / "reaching.csv", hand.robot)
    far = [each for each in motions if np.linalg.norm(to_boxes(each.states, *boxes), axis=1).min() > FAR]
    groups = {"all": motions, "near": [each for each in motions if each not in far], "far": far}
    found = {f"reaching, {name}": (hand.examine(group), *boxes) for name, group in groups.items()}
    for name in MAPS:
        solution = yaml.safe_load((folder / "dynobench" / f"{name}_solution.yaml").read_text(encoding="utf-8"))
        world = box_map(folder / "dynobench" / f"{name}.yaml").world
        recording = Recording(solution["states"], solution["actions"], 0.1 * np.arange(len(solution["states"])))
        found[name] = ConstraintLearner(Car()).examine([recording]), world.lower, world.upper
    return found


def draw(axes: plt.Axes, evidence: Evidence, lower: np.ndarray, upper: np.ndarray) -> None:
    """Seen from above."""
    for low, high in zip(lower, upper, strict=True):
        axes.add_patch(plt.Rectangle(low[:2], *(high - low)[:2], color="#9aa5b1"))
    for path in evidence.paths:
        axes.plot(*path[:, :2].T, color="#1f2933", linewidth=0.7)
    contacts = evidence.robust_contacts()
    axes.quiver(*contacts.points[:, :2].T, *contacts.normals[:, :2].T, color="#d55e00", scale=16, width=0.004)
    axes.set(aspect="equal", adjustable="datalim", xlabel="x (m)", ylabel="y (m)")


if __name__ == "__main__":
    warnings.simplefilter("ignore", GpclWarning)  # the table gives each case's route
    figure, panels = plt.subplots(2, 3, figsize=(12, 7.5), layout="constrained")
    for panel, (name, case) in zip(panels.flat, cases(Path(sys.argv[1])).items(), strict=True):
        print(f"{name}:", ", ".join(f"{key} {value}" for key, value in compare(*case).items()))
        draw(panel, *case)
        panel.set_title(name)
    figure.savefig(sys.argv[2], dpi=90)
