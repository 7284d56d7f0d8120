"""Robots, tasks and their Gymnasium environments."""
