"""Algorithm 1: a tree in which the path to every node meets the chance constraint."""
