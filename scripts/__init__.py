"""Entry points, and what they share: run folders, reports and tracking."""
