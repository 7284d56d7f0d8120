"""Pictures of the evidence that a constraint was learned from."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gpcl.agents.report.panels import Panel2D
from gpcl.agents.report.picture import Picture
from gpcl.agents.report.scene import LegendEntries, Scene
from gpcl.agents.report.style import BLUE, GOLD, GREEN, GREY, INK, RED, legend, new_figure

if TYPE_CHECKING:
    from gpcl.agents.learner.evidence import CostEstimate, Detours, Evidence

_MOST_CONTACTS, _MOST_SHORTCUTS = 400, 60


def contacts(scene: Scene, evidence: "Evidence") -> Picture:
    figure, panels = scene.figure(["Demonstrations", "Contacts and normals"])
    found = evidence.contacts
    robust = found.select(found.robust)
    drawn = slice(None, None, len(robust) // _MOST_CONTACTS + 1)
    for panel in panels:
        entries = scene.draw_unsafe_set(panel, unsure=False)
    scene.draw_motions(panels[0], INK, 1.0, starts=True)
    scene.draw_motions(panels[1], GREY, 0.6, 0.7)
    panels[1].arrows(robust.points[drawn], 0.03 * scene.size * robust.normals[drawn], INK)
    panels[1].points(robust.points, GREEN, 14)
    entries |= {"demonstration": (INK, "-"), "robust contact": (GREEN, "o")}
    if not found.robust.all():
        panels[1].points(found.points[~found.robust], RED, 26, "X")
        entries["contact without a unique normal"] = (RED, "X")
    if evidence.unplaced:
        panels[1].points(evidence.unplaced.points, GOLD, 18, "D")
        entries["not placed, so not used"] = (GOLD, "D")
    legend(figure, entries)
    caption = (
        "A contact is a step that only the unknown constraint can explain. "
        "Its normal points into the unsafe set, and is robust if the optimality conditions allow no other."
    )
    return Picture.of(figure, "demonstrations", "What the demonstrations show", caption + _sampled(scene, evidence))


def detours(scene: Scene, evidence: "Evidence", found: "Detours") -> Picture:
    count = len(found.shortcuts)
    title = f"Untaken shortcuts, and a margin of {found.margin:.2g}" if count else "No untaken shortcut"
    figure, (left, right) = scene.figure(["Motions", title])
    for panel in (left, right):
        entries: LegendEntries = scene.draw_unsafe_set(panel, unsure=False)
    scene.draw_motions(left, INK, 1.0, starts=True)
    scene.draw_motions(right, GREY, 0.6, 0.7)
    entries["motion"] = (INK, "-")
    if found.stray_paths:
        left.paths(found.stray_paths, RED, 2.0, through=True)
        entries["stray, not believed"] = (RED, "-")
    caption = "Where anyone went is safe. "
    if count:
        drawn = slice(None, None, count // _MOST_SHORTCUTS + 1)
        # In 3D the margin is a translucent shell, which would be lost against a blue obstacle.
        grid, margin_style = scene.grid, (BLUE, "-") if isinstance(right, Panel2D) else (GREY, "s")
        right.outline(found.depth(grid.points).reshape(grid.mean.shape) + found.margin, margin_style[0])
        right.paths(found.shortcuts[drawn], GOLD, 0.9, 0.85, through=True)
        right.points(found.contacts.points[:: count // _MOST_CONTACTS + 1], GREEN, 12)
        right.points(found.blocked[drawn], INK, 30, "X", through=True)
        entries |= {"shortcut": (GOLD, "-"), "blocked": (INK, "X"), "estimated boundary": (GREEN, "o")}
        entries["margin"] = margin_style
        caption += (
            "A shortcut that nobody took is blocked, most likely at its cross. "
            "The boundary is taken to lie a margin inside the space that the motions left free."
        )
        if (shown := len(found.shortcuts[drawn])) < count:
            caption += f" Of the {count:,} shortcuts, {shown} are drawn."
    else:
        caption += "No clearly shorter way was left untaken, so nothing shows an obstacle."
    legend(figure, entries)
    return Picture.of(figure, "demonstrations", "What the motions show", caption + _sampled(scene, evidence))


def cost(estimate: "CostEstimate", truth: Mapping[str, float] | None) -> Picture:
    """A row for each feature."""
    weights, names = estimate.weights, list(estimate.weights)
    values = np.array([weights[name] for name in names])
    spreads = np.array([estimate.errors[name] for name in names])
    known, rows = np.isfinite(spreads), np.arange(len(names))
    true = np.array([] if truth is None else _on_the_scale_of(weights, truth))
    origin = "inferred" if estimate.inferred else "stated"
    longest = max(map(len, names))
    figure = new_figure(7.6, 1.35 + 0.27 * len(names), left=min(0.4 + 0.08 * longest, 3), right=2.3, top=0.35)
    axes = figure.add_subplot()
    # Weights differ by orders of magnitude, and many are zero.
    sizes = np.concatenate([values, true])
    linear = 10 ** np.floor(np.log10(max(sizes[sizes > 0].min(), 1e-4 * sizes.max())))
    axes.set_xscale("symlog", linthresh=linear, linscale=0.6)
    axes.xaxis.set_major_formatter("{x:g}")
    lower = np.maximum(values - 2 * spreads, 0)
    axes.hlines(rows[known], lower[known], (values + 2 * spreads)[known], BLUE, linewidth=1.5)
    axes.plot(values[known], rows[known], "o", color=BLUE, zorder=3)
    entries: LegendEntries = {f"{origin}, ± 2 std": (BLUE, "o")}
    if len(true):
        axes.plot(true, rows, "D", color=GOLD, markersize=9)
        entries["true"] = (GOLD, "D")
    if not known.all():
        axes.plot(values[~known], rows[~known], "X", color=RED, markersize=7, zorder=3)
        entries["undetermined"] = (RED, "X")
    axes.set(xlim=(-0.15 * linear, 3 * sizes.max()), ylim=(len(names) - 0.5, -0.5), xlabel="weight")
    axes.set_yticks(rows, names, color=INK, fontsize=9)
    axes.grid()
    columns = {origin: [f"{value:.3g}" if sure else "undetermined" for value, sure in zip(values, known, strict=True)]}
    if len(true):
        columns["true"] = [f"{value:.3g}" for value in true]
    for place, (heading, cells) in zip((1.31, 1.49), columns.items(), strict=False):
        for row, text in enumerate([heading, *cells], start=-1):
            colour = GREY if row < 0 else RED if text == "undetermined" else INK
            axes.text(place, row, text, color=colour, ha="right", va="center", transform=axes.get_yaxis_transform())
    legend(figure, entries)
    caption = (
        "The weights of the cost under which the demonstrations were read. Only their ratios matter. "
        "A weight is undetermined if other values explain the demonstrations as well."
    )
    return Picture.of(figure, "cost", "The demonstrator's cost", caption)


def _on_the_scale_of(weights: Mapping[str, float], truth: Mapping[str, float]) -> list[float]:
    """A multiple of a cost has the same optima, so the true weights are scaled to agree on the first that is 1."""
    anchor = next((name for name, weight in weights.items() if weight == 1 and truth.get(name)), None)
    return [truth.get(name, 0.0) / (truth[anchor] if anchor else 1.0) for name in weights]


def _sampled(scene: Scene, evidence: "Evidence") -> str:
    shown, count = len(scene.motions), len(evidence.paths)
    return (f" Of the {count:,} motions, {shown} are drawn." if shown < count else "") + scene.tip_note
