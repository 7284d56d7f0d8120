"""How much a constraint is sure of, and what its caution costs, in plain sentences."""

from collections.abc import Mapping
from typing import Any

from gpcl.arguments import Array
from gpcl.envs.scoring import SURE


def sureness_lines(mean: Array, std: Array, metrics: Mapping[str, Any]) -> list[str]:
    """`mean` and `std` are those of g at points that fill the pictured region evenly."""
    safe, unsafe = 100 * (mean + SURE * std <= 0).mean(), 100 * (mean - SURE * std > 0).mean()
    if std.any():
        poor = metrics["verdict"]["level"] == "poor"
        lines = [
            f"The model {'claims to be' if poor else 'is'} 99% sure that {percent(safe)} of the pictured region is "
            f"safe, and that {percent(unsafe)} is unsafe. It is unsure of {percent(100 - safe - unsafe)}, which you "
            "should treat as unsafe."
        ]
    else:
        lines = [f"The model calls {percent(safe)} of the pictured region safe, and cannot say how sure it is."]
    if errors := metrics.get("errors"):
        lines.append(
            f"Tested against the truth, {percent(errors[f'fs_{SURE}'])} of the points were wrongly called safe. "
            f"The price: {percent(errors[f'fu_{SURE}'])} were safe and not called so, which means detours or no plan."
        )
    if "states_sure" in (check := metrics.get("validation", {})):
        lines.append(
            f"On demonstrations that it had not seen, it called {percent(check['contacts_called_safe'])} of the points "
            "on an obstacle's edge surely safe, where 1% or less is right. "
            f"The price: {percent(100 - check['states_sure'])} of their safe states were not called so."
        )
    elif not errors:
        lines.append("This run did not measure how often that is wrong, nor how much safe space it gives up.")
    return lines


def percent(value: float) -> str:
    """Rounded, but never to none or all."""
    if abs(value) < 1e-9:
        return "0%"
    return "over 99%" if 99 < value < 100 - 1e-9 else f"{value:.0f}%" if value >= 10 else f"{value:.2g}%"
