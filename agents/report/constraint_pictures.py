"""Pictures of a learned constraint, of its errors and of its training."""

from collections.abc import Mapping, Sequence

from scipy.special import ndtri

from gpcl.agents.report.panels import Panel2D
from gpcl.agents.report.picture import Picture
from gpcl.agents.report.scene import LegendEntries, Scene
from gpcl.agents.report.style import BLUE, INK, LEARNED, RED, SKY, TRUE, UNSURE, legend, new_figure
from gpcl.envs.scoring import SURE, Score
from gpcl.probability import margins

_LEVELS = (0.01, 0.1, 0.5, 0.9, 0.99)
_LEVEL_COLOURS = ("#9a4b77", "#c583a7", "#e5bcd2", "#f3cd83", "#fbecc8", "#ffffff")


def boundary(scene: Scene) -> Picture:
    grid = scene.grid
    entries: LegendEntries = {"learned unsafe": (LEARNED, "s")}
    if grid.truth is None:
        titles = ["Learned", "From the other side"] if scene.dimension == 3 else ["Learned"]
        figure, panels = scene.figure(titles, turn=180)
        learned = panels
    else:
        figure, panels = scene.figure(["True", "Learned"])
        panels[0].region(grid.truth, TRUE)
        learned, entries = panels[1:], {"truly unsafe": (TRUE, "s"), **entries}
    for panel in learned:
        if isinstance(panel, Panel2D):
            panel.region(grid.bound(SURE), UNSURE)
            entries |= {"not 99% safe": (UNSURE, "s"), **scene.draw_true_boundary(panel)}
        panel.region(grid.mean, LEARNED)
    legend(figure, entries)
    caption = "The learned unsafe set is where the mean of g is above zero: the model's best guess, before any caution."
    return Picture.of(figure, "boundary", "The learned constraint", caption)


def errors(scene: Scene, score: Score) -> Picture:
    taus = {0: "Best guess", SURE: "99% sure"}
    titles = [
        f"{name}: {score.fs(tau):.3g}% false safe, {score.fu(tau):.3g}% false unsafe" for tau, name in taus.items()
    ]
    figure, panels = scene.figure(titles)
    for panel, tau in zip(panels, taus, strict=True):
        entries = scene.draw_true_boundary(panel)
        false_unsafe = score.points[score.false_unsafe(tau)]
        crowded = scene.dimension > 2 and len(false_unsafe) > 500
        panel.points(false_unsafe, SKY, 9, alpha=0.5 if crowded else 0.9)
        panel.points(score.points[score.false_safe(tau)], RED, 30, "X")
    legend(figure, {"false safe": (RED, "X"), "false unsafe": (SKY, "o"), **entries})
    caption = (
        f"The wrong answers among {len(score.points):,} scored points, at τ = 0 and τ = {SURE}. "
        "A false safe can cause a collision; a false unsafe only costs a detour."
    )
    return Picture.of(figure, "errors", "Where it is wrong", caption)


def uncertainty(scene: Scene) -> Picture:
    grids, evidence = scene.slices, scene.results.evidence
    figure = new_figure(11.2 if len(grids) > 1 else 6.9, 5.8, right=1.4)
    widths = [grid.mean.shape[0] / grid.mean.shape[-1] for grid in grids]
    row = figure.subplots(1, len(grids), squeeze=False, width_ratios=widths, gridspec_kw={"wspace": 0.3})[0]
    for axes, grid in zip(row, grids, strict=True):
        panel = Panel2D(axes, grid)
        axes.set_title(grid.where, wrap=True)
        # Contours of the margin interpolate better than those of the probability, which saturates.
        margin = panel.contour_data(margins(grid.mean, grid.std))
        bands = axes.contourf(*margin, ndtri(_LEVELS), colors=_LEVEL_COLOURS, extend="both", zorder=1)
        entries = scene.draw_true_boundary(panel)
        if evidence and not grid.where:
            scene.draw_motions(panel, INK, 0.6, 0.8)
            entries["demonstration"] = (INK, "-")
    inch = 1 / figure.get_figwidth()
    place = figure.add_axes((1 - 1.05 * inch, 0.25, 0.16 * inch, 0.58))
    bar = figure.colorbar(bands, place, label="probability of being safe", extendfrac="auto", extendrect=True)
    bar.set_ticks(ndtri(_LEVELS), labels=[f"{level:.0%}" for level in _LEVELS])
    if entries:
        legend(figure, entries)
    caption = (
        "The model is sure only of what is white (safe) or darkest (unsafe). "
        "Elsewhere, another demonstration would tell it most."
    )
    return Picture.of(figure, "uncertainty", "Where it is unsure", caption)


def loss(curves: Mapping[str, Sequence[float]]) -> Picture:
    figure = new_figure(3.4 * len(curves) + 0.6, 2.9, bottom=0.55)
    row = figure.subplots(1, len(curves), squeeze=False, gridspec_kw={"wspace": 0.25})[0]
    for axes, (name, curve) in zip(row, curves.items(), strict=True):
        axes.plot(curve, color=BLUE, marker="." if len(curve) < 40 else "")
        axes.set(title=name.replace("_", " "), xlabel="iteration")
        axes.locator_params("x", integer=True, nbins=6)
        axes.grid()
    return Picture.of(figure, "loss", "Training", "The losses that the learner minimised.")
