"""Hydra configuration of the scripts."""
