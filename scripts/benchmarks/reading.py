"""Reading a long log in each format."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.io import savemat

from gpcl.arguments import Array
from gpcl.envs.files import read_recordings
from gpcl.envs.robots import Point
from gpcl.scripts.benchmarks.bench import Bench, Row, isolated, peak_megabytes

Log = Mapping[str, Array]

_RATE, _MINUTES = 500, (6, 60)


def reading(bench: Bench) -> list[Row]:
    """Times and positions at 500 Hz, which are split at their pauses. A format whose library is missing is skipped."""
    rows = []
    for name, write in _WRITERS.items():
        for minutes in _MINUTES:
            with TemporaryDirectory() as folder, suppress(ImportError):
                write(path := Path(folder, name), _log(minutes))
                rows.append({"file": name, "minutes": minutes, **isolated(_read, [(path,)])[0]})
    return rows


def _read(path: Path) -> Row:
    before = sum(os.times()[:4])
    motions = read_recordings(path, Point(("x", "y", "z")), pause=2)
    seconds = sum(os.times()[:4]) - before
    return {"motions": len(motions), "processor s": seconds, "peak MB": peak_megabytes()}


def _log(minutes: int) -> Log:
    """Ten seconds of motion, and ten of rest, in turn."""
    times = np.arange(minutes * 60 * _RATE) / _RATE
    phase = np.cumsum(times % 20 < 10) / _RATE
    positions = np.sin(np.outer((0.3, 0.4, 0.5), phase)) + np.random.default_rng(0).normal(2, 1e-3, (3, len(times)))
    return dict(zip(("time", "x", "y", "z"), (times, *positions), strict=True))


def _text(path: Path, log: Log) -> None:
    np.savetxt(path, np.column_stack(list(log.values())), "%.6f", ",", header=",".join(log))


def _hdf5(path: Path, log: Log) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        file.update(log)


def _parquet(path: Path, log: Log) -> None:
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table(log), path)


def _bag(path: Path, log: Log) -> None:
    from rosbags.rosbag1 import Writer
    from rosbags.typesys import Stores, get_typestore

    store, kind = get_typestore(Stores.ROS1_NOETIC), "geometry_msgs/msg/Pose"
    pose, point, turn = (store.types[f"geometry_msgs/msg/{name}"] for name in ("Pose", "Point", "Quaternion"))
    with Writer(path) as bag:
        connection = bag.add_connection("/pose", kind, typestore=store)
        for time, *position in zip(*log.values(), strict=True):
            message = pose(point(*position), turn(0, 0, 0, 1))
            bag.write(connection, round(1e9 * (1 + time)), store.serialize_ros1(message, kind))


_WRITERS: dict[str, Callable[[Path, Log], None]] = {
    "log.csv": _text,
    "log.bag": _bag,
    "log.mat": savemat,
    "log.h5": _hdf5,
    "log.parquet": _parquet,
}
