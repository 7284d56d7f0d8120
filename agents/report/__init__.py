"""A run's pictures, and the one page that shows them."""

from gpcl.agents.report.page import write_report

__all__ = ["write_report"]
