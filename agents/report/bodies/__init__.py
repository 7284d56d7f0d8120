"""A robot's whole body among the obstacles of its workspace."""
