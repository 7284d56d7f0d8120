"""A run's pictures, and the one page that shows them."""

from gpcl.scripts.report.page import write_report

__all__ = ["write_report"]
