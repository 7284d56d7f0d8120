"""Demonstrations that the asker chose, beside random ones and those of a teacher who knows the world."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from matplotlib.ticker import FormatStrFormatter

from gpcl.agents.report import Picture
from gpcl.agents.report.style import BLUE, GOLD, GREY, legend, new_figure, styled
from gpcl.arguments import Array
from gpcl.scripts.benchmarks.asking_curves import SIZES, WAYS, counts, curve
from gpcl.scripts.benchmarks.bench import ERROR_COLUMNS, Bench, Findings, Row, isolated

_COLUMNS = (*ERROR_COLUMNS, "refused")
_ERROR, _FS, _FU = range(3)
_LINES = {"asked": (BLUE, "-"), "random": (GOLD, "-"), "teacher": (GREY, "--")}
# The error's axis is logarithmic above this percentage, and linear below, so that zero shows.
_LINEAR_BELOW = 0.1

# By world and way: (seeds, counts, columns).
Curves = Mapping[str, Mapping[str, Array]]


def asking(bench: Bench) -> Findings:
    """`bench.seeds` curves of each kind, from the seed `bench.first_world` on."""
    worlds, seeds = bench.among(*SIZES), range(bench.first_world, bench.first_world + bench.seeds)
    # The slowest go first, so that the workers finish together.
    jobs = list(product(worlds[::-1], WAYS, seeds))
    found = dict(zip(jobs, isolated(curve, jobs, workers=2, fresh=False), strict=True))
    curves = {world: {way: np.array([found[world, way, seed] for seed in seeds]) for way in WAYS} for world in worlds}
    runs: list[Row] = [
        {"world": world, "way": way, "seed": seed, "requests": count, **dict(zip(_COLUMNS, row.tolist(), strict=True))}
        for (world, way, seed), rows in found.items()
        for count, row in zip(counts(world), rows, strict=True)
    ]
    return Findings({"asking": summarise(curves)}, {"asking_runs": runs}, [draw(curves)] if curves else [])


def summarise(curves: Curves) -> list[Row]:
    """The means over seeds after half of the requests and after all."""
    means: list[Row] = []
    for world, ways in curves.items():
        total = counts(world)[-1]
        ends = {way: runs.mean(axis=0)[[counts(world).index(total // 2), -1]] for way, runs in ways.items()}
        for way, (half, whole) in ends.items():
            means.append(
                {
                    "world": world,
                    "requests": f"{total // 2} / {total}",
                    "way": way,
                    **{name: f"{half[place]:.3g} / {whole[place]:.3g}" for place, name in enumerate(_COLUMNS)},
                    "worst FS, 2.33": float(ways[way][..., _FS].max()),
                }
            )
    return means


@styled()
def draw(curves: Curves) -> Picture:
    figure = new_figure(1 + 3 * max(len(curves), 2), 6.0)
    panels = figure.subplots(2, len(curves), squeeze=False, sharex="col")
    for (errors, unsure), (world, ways) in zip(panels.T, curves.items(), strict=True):
        for (axes, place), (way, runs) in product(((errors, _ERROR), (unsure, _FU)), ways.items()):
            (colour, style), values = _LINES[way], runs[..., place]
            axes.plot(counts(world), values.mean(axis=0), style, color=colour, marker="o", markersize=3)
            axes.fill_between(counts(world), values.min(axis=0), values.max(axis=0), color=colour, alpha=0.15, lw=0)
            axes.grid(True)
        errors.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.5)
        errors.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        errors.set(title=world, ylim=(0, 30))
        unsure.set(xlabel="requests, refused ones included", xticks=counts(world), ylim=(0, 100))
    panels[0, 0].set_ylabel("FS + FU at τ = 0, %")
    panels[1, 0].set_ylabel("FU at τ = 2.33, %")
    legend(figure, _LINES)
    caption = "Error against the number of demonstrations asked for: the mean over seeds, and their range."
    return Picture.of(figure, "asking", "Asked, random and taught demonstrations", caption)
