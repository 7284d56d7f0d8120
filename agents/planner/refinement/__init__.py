"""Trajectory optimisation of a first plan, under the same chance constraint."""
