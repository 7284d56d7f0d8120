"""Pictures of the evidence, and of the constraint that was learned from it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from gpcl.agents.report.panels import Flat
from gpcl.agents.report.scene import Keys, Scene
from gpcl.agents.report.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LEARNED,
    RED,
    SKY,
    SURE,
    TRUE,
    UNSURE,
    Picture,
    legend,
    new_figure,
)
from gpcl.envs.scoring import Score
from gpcl.probability import margins

if TYPE_CHECKING:
    from gpcl.agents.learner.evidence import Evidence

_MOST_ARROWS = 400
_LEVELS = (0.01, 0.1, 0.5, 0.9, 0.99)
_LEVEL_COLOURS = ("#9a4b77", "#c583a7", "#e5bcd2", "#f3cd83", "#fbecc8", "#ffffff")


def learning_pictures(scene: Scene) -> Iterator[Picture]:
    results = scene.results
    if results.evidence and results.fit:
        yield _demonstrations(scene, results.evidence)
        yield _boundary(scene)
        if results.score:
            yield _errors(scene, results.score)
        yield _uncertainty(scene, results.evidence)
        if curves := {name: curve for name, curve in results.fit.losses.items() if len(curve)}:
            yield _losses(curves)


def _demonstrations(scene: Scene, evidence: "Evidence") -> Picture:
    figure, panels = scene.figure(["Demonstrations", "Contacts and normals"])
    contacts = evidence.contacts
    robust = contacts.select(contacts.robust)
    drawn = slice(None, None, len(robust) // _MOST_ARROWS + 1)
    for panel in panels:
        keys = scene.backdrop(panel, unsure=False)
    panels[0].paths(evidence.paths, INK, 1.0)
    panels[0].points(np.array([path[0] for path in evidence.paths]), INK, 16)
    panels[1].paths(evidence.paths, GREY, 0.6, 0.7)
    panels[1].arrows(robust.points[drawn], 0.03 * scene.size * robust.normals[drawn], INK)
    panels[1].points(robust.points, GREEN, 14)
    keys |= {"demonstration": (INK, "-"), "robust contact": (GREEN, "o")}
    if not contacts.robust.all():
        panels[1].points(contacts.points[~contacts.robust], RED, 26, "X")
        keys["contact without a unique normal"] = (RED, "X")
    legend(figure, keys)
    caption = (
        "A contact is a step that only the unknown constraint can explain. "
        "Its normal points into the unsafe set, and is robust if the optimality conditions allow no other."
    )
    return Picture.of(figure, "demonstrations", "What the demonstrations show", caption)


def _boundary(scene: Scene) -> Picture:
    field = scene.field
    keys: Keys = {"learned unsafe": (LEARNED, "s")}
    if field.truth is None:
        figure, panels = scene.figure(
            ["Learned", "From the other side"] if scene.dimension == 3 else ["Learned"], turn=180
        )
        learned = panels
    else:
        figure, panels = scene.figure(["True", "Learned"])
        panels[0].region(field.truth, TRUE)
        learned, keys = panels[1:], {"truly unsafe": (TRUE, "s"), **keys}
    for panel in learned:
        if isinstance(panel, Flat):
            panel.region(field.bound(SURE), UNSURE)
            keys |= {"not 99% safe": (UNSURE, "s"), **scene.true_outline(panel)}
        panel.region(field.mean, LEARNED)
    legend(figure, keys)
    caption = "The learned unsafe set is where the mean of g is above zero: the model's best guess, before any caution."
    return Picture.of(figure, "boundary", "The learned constraint", caption)


def _errors(scene: Scene, score: Score) -> Picture:
    rates, taus = score.rates(), {0: "Best guess", SURE: "99% sure"}
    figure, panels = scene.figure(
        [
            f"{name}: {rates[f'fs_{tau}']:.3g}% false safe, {rates[f'fu_{tau}']:.3g}% false unsafe"
            for tau, name in taus.items()
        ]
    )
    for panel, tau in zip(panels, taus, strict=True):
        keys = scene.true_outline(panel)
        false_unsafe = score.points[score.false_unsafe(tau)]
        panel.points(false_unsafe, SKY, 9, alpha=0.5 if scene.dimension > 2 and len(false_unsafe) > 500 else 0.9)
        panel.points(score.points[score.false_safe(tau)], RED, 30, "X")
    legend(figure, {"false safe": (RED, "X"), "false unsafe": (SKY, "o"), **keys})
    caption = (
        f"The wrong answers among {len(score.points):,} uniform points of the task's window, at τ = 0 and τ = {SURE}. "
        "A false safe can cause a collision; a false unsafe only costs a detour."
    )
    return Picture.of(figure, "errors", "Where it is wrong", caption)


def _uncertainty(scene: Scene, evidence: "Evidence") -> Picture:
    fields = scene.slices
    figure = new_figure(11.2 if len(fields) > 1 else 6.9, 5.8, right=1.4)
    widths = [field.mean.shape[0] / field.mean.shape[-1] for field in fields]
    row = figure.subplots(1, len(fields), squeeze=False, width_ratios=widths, gridspec_kw={"wspace": 0.3})[0]
    for axes, field in zip(row, fields, strict=True):
        panel = Flat(axes, field)
        axes.set_title(field.where, wrap=True)
        # Contours of the margin interpolate better than those of the probability, which saturates.
        margin = panel.grid(margins(field.mean, field.std))
        bands = axes.contourf(*margin, ndtri(_LEVELS), colors=_LEVEL_COLOURS, extend="both", zorder=1)
        keys = scene.true_outline(panel)
        if not field.where:
            panel.paths(evidence.paths, INK, 0.6, 0.8)
            keys["demonstration"] = (INK, "-")
    bar = figure.add_axes((1 - 1.05 / figure.get_figwidth(), 0.25, 0.16 / figure.get_figwidth(), 0.58))
    figure.colorbar(bands, bar, label="probability of being safe", extendfrac="auto", extendrect=True).set_ticks(
        ndtri(_LEVELS), labels=[f"{level:.0%}" for level in _LEVELS]
    )
    if keys:
        legend(figure, keys)
    caption = (
        "The model is sure only of what is white (safe) or darkest (unsafe). "
        "Elsewhere, another demonstration would tell it most."
    )
    return Picture.of(figure, "uncertainty", "Where it is unsure", caption)


def _losses(curves: Mapping[str, Sequence[float]]) -> Picture:
    figure = new_figure(3.4 * len(curves) + 0.6, 2.9, bottom=0.55)
    row = figure.subplots(1, len(curves), squeeze=False, gridspec_kw={"wspace": 0.25})[0]
    for axes, (name, curve) in zip(row, curves.items(), strict=True):
        axes.plot(curve, color=BLUE, marker="." if len(curve) < 40 else "")
        axes.set(title=name.replace("_", " "), xlabel="iteration")
        axes.locator_params("x", integer=True, nbins=6)
        axes.grid()
    return Picture.of(figure, "loss", "Training", "The losses that the learner minimised.")
