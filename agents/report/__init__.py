"""Pictures of a learned constraint and its plans, and the one page that shows them."""

from importlib import import_module
from typing import TYPE_CHECKING

from gpcl.agents.report.results import Outcome

if TYPE_CHECKING:
    from gpcl.agents.report.picture import Picture
    from gpcl.agents.report.report import Report

__all__ = ["Outcome", "Picture", "Report"]


def __getattr__(name: str) -> type:
    """These two need matplotlib, which is slow to import, and a run without a report prints its tables without it."""
    if name in ("Picture", "Report"):
        return getattr(import_module(f"{__name__}.{name.lower()}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
