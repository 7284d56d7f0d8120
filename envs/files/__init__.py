"""Readers and writers of demonstrations, plans and queries. `read_recordings` describes the formats."""

from gpcl.envs.files.datasets import write_minari
from gpcl.envs.files.queries import read_queries, write_queries
from gpcl.envs.files.recordings import read_recordings
from gpcl.envs.files.trajectories import Recordings, read_trajectories, write_trajectories
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tables.table import write_table

__all__ = [
    "DataFileError",
    "Recordings",
    "read_queries",
    "read_recordings",
    "read_trajectories",
    "write_minari",
    "write_queries",
    "write_table",
    "write_trajectories",
]
