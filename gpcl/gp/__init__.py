"""Exact Gaussian process regression on values and gradients, in NumPy."""
