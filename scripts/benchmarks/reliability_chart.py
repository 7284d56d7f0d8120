"""Claimed against observed, as a picture."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter
from scipy.stats import binomtest

from gpcl.agents.report import Picture
from gpcl.agents.report.style import BLUE, GOLD, GREEN, GREY, INK, RED, legend, new_figure, styled
from gpcl.agents.report.summary import INACCURATE
from gpcl.scripts.benchmarks.trials import ACCURATE, Attempt, Trial, collisions
from gpcl.verdict import LEVELS

# Plans are pooled between these claimed risks.
_RISK_EDGES = (1e-3, 1e-2, 3e-2, 1e-1)
# Percentages are on a logarithmic axis above this, and a linear one below, so that zero shows.
_LINEAR_BELOW = 0.1


@styled()
def draw(groups: Mapping[str, Sequence[Trial]]) -> Picture:
    """`groups` are the worlds by name, and include "all"."""
    figure = new_figure(13.0, 4.7, left=0.75)
    by_risk, by_group, verdicts = figure.subplots(1, 3, width_ratios=(4, 4, 3), gridspec_kw={"wspace": 0.48})
    _by_risk(by_risk, [plan for trial in groups["all"] for plan in trial.plans])
    _by_group(by_group, groups)
    _verdicts(verdicts, groups["all"])
    entries = {"claimed": (GREY, "s"), "observed, within chance": (BLUE, "s"), "observed, p ≤ 0.05": (RED, "s")}
    legend(figure, {**entries, "the most that chance explains": (INK, "|")})
    caption = "Collisions in the true world beside the risks that plans claimed, and verdicts beside false safety."
    return Picture.of(figure, "reliability", "Claimed against observed", caption)


def _by_risk(axes: Axes, plans: Sequence[Attempt]) -> None:
    pools = np.digitize([plan.risk or 0.0 for plan in plans], _RISK_EDGES)
    for pool in np.unique(pools):
        found = collisions([plan for plan, own in zip(plans, pools, strict=True) if own == pool])
        size = len(found.risks)
        claimed, observed = 100 * found.claimed / size, 100 * found.count / size
        low, high = 100 * np.array(binomtest(found.count, size).proportion_ci())
        colour = BLUE if found.count <= found.most_by_chance() else RED
        axes.errorbar(claimed, observed, [[observed - low], [high - observed]], fmt="o", color=colour, clip_on=False)
        axes.annotate(f"{found.count}/{size}", (claimed, high), (0, 4), textcoords="offset points", ha="center", size=8)
    diagonal = np.r_[0, np.geomspace(_LINEAR_BELOW, 100)]
    axes.plot(diagonal, diagonal, "--", color=GREY, linewidth=1, label="as claimed")
    axes.set_xscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.5)
    axes.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.5)
    axes.set(xlim=(-0.05, 100), ylim=(0, 170), title="Plans, pooled by their claim")
    axes.set(xlabel="mean claimed risk, %", ylabel="collided, %, with a 95% interval")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FormatStrFormatter("%g"))
    axes.grid()
    axes.legend(loc="lower right")


def _by_group(axes: Axes, groups: Mapping[str, Sequence[Trial]]) -> None:
    found = [collisions([plan for trial in trials for plan in trial.plans]) for trials in groups.values()]
    places = np.arange(len(found))
    limits = [each.most_by_chance() for each in found]
    axes.barh(places - 0.2, [each.claimed for each in found], 0.38, color=GREY)
    colours = [BLUE if each.count <= limit else RED for each, limit in zip(found, limits, strict=True)]
    axes.bar_label(axes.barh(places + 0.2, [each.count for each in found], 0.38, color=colours), padding=3, size=8)
    axes.plot(limits, places - 0.2, "|", color=INK, markersize=12)
    axes.set_yticks(places, list(groups), color=INK)
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.set(title="Collisions in each group of worlds", xlabel="plans")


def _verdicts(axes: Axes, trials: Sequence[Trial]) -> None:
    for place, (level, colour) in enumerate(zip(LEVELS, (GREEN, GOLD, RED), strict=True)):
        rates = [trial.fs or 0.0 for trial in trials if trial.verdict == level]
        side_by_side = place + np.linspace(-0.35, 0.35, len(rates) + 2)[1:-1]
        axes.plot(side_by_side, rates, "o", color=colour, alpha=0.7, markeredgewidth=0)
    for limit in (ACCURATE, INACCURATE):
        axes.axhline(limit, color=GREY, linestyle="--", linewidth=1)
    axes.set_yscale("symlog", linthresh=0.01, linscale=0.5)
    axes.set_yticks([0, 0.01, ACCURATE, INACCURATE, 1, 10])
    axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.set_xticks(range(len(LEVELS)), LEVELS, color=INK)
    axes.set(xlim=(-0.5, 2.5), ylim=(-0.003, 100), title="Each world's verdict", ylabel="FS at τ = 2.33, %")
