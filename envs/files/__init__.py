"""Trajectories and queries as CSV files, described in docs/files.md."""

from gpcl.envs.files.queries import read_queries, write_queries
from gpcl.envs.files.table import write_table
from gpcl.envs.files.trajectories import Recordings, read_trajectories, write_trajectories

__all__ = ["Recordings", "read_queries", "read_trajectories", "write_queries", "write_table", "write_trajectories"]
