"""What a run asked for, and why its loop stopped, as text."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_AIMS = {"window": "the window is known", "queries": "every query has a plan"}
_STOPS = {
    "met": "Stopped because the aim is met: {aim}.",
    "budget": "Stopped because the budget is spent. The aim, that {aim}, is not met.",
    "exhausted": "Stopped because it has nothing more to ask. The aim, that {aim}, is not met.",
}


def request_lines(metrics: Mapping[str, Any]) -> list[str]:
    lines = []
    if (loop := metrics.get("asking")) and loop["stopped"]:
        counts = "Requests: {asked}, {refused} of them refused.".format(**loop)
        unsure = f" Not 99% sure either way: {metrics['curve'][-1]['unsure']:.1f}% of the window."
        lines.append(f"{counts} {_STOPS[loop['stopped']].format(aim=_AIMS[loop['aim']])}{unsure}")
    if "window" in (aim := metrics.get("aim", {})):
        lower, upper = _rounded(aim["window"])
        lines.append(f"Not 99% sure either way: {aim['unsure']:.1f}% of the window from {lower} to {upper}.")
    elif aim:
        line = "Queries with a plan at delta {delta:g}: {plannable} of {queries}."
        lines.append((line + " Requests that the others need: {needed}." * bool(aim["needed"])).format(**aim))
    if requests := metrics.get("requests"):
        file = f", in {metrics['requests_file']}" if "requests_file" in metrics else ""
        lines.append(f"Motions to demonstrate: {len(requests)}{file}.")
    return lines


def request_rows(requests: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    return [
        [str(number), *_rounded([request["start"], request["goal"]]), request["settles"]]
        for number, request in enumerate(requests, 1)
    ]


def _rounded(ends: Sequence[Sequence[float]]) -> list[str]:
    """Two points, to about a hundredth of the way between them."""
    digits = 2 - int(np.floor(np.log10(np.ptp(ends, axis=0).max() or 1.0)))
    return ["(" + ", ".join(f"{value:.12g}" for value in np.round(end, digits) + 0.0) + ")" for end in ends]
