"""The Gaussian process learners."""
