"""The demonstrations that would give a query a plan."""
