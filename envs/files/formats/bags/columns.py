"""A topic's messages as a table's columns: the time, and a pose or the joints' positions."""

import math
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from gpcl.arguments import Array
from gpcl.envs.files.formats.bags.bag import Topic
from gpcl.envs.files.formats.bags.messages import JOINTS, POSES
from gpcl.envs.files.formats.selection import Selection
from gpcl.envs.tables.cells import NumberCells
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tables.raw import Field, RawTable
from gpcl.envs.tables.schema import shown
from gpcl.envs.tables.size_limits import check_shape
from gpcl.envs.tables.table import Table

_SECOND = 10**9


class TopicColumns:
    """`names` are those of a pose's columns, or of joints. A row's number is its message's in the topic, from 1."""

    def __init__(self, topic: Topic, name: str, names: Sequence[str]) -> None:
        self._topic, self._frame = topic, ""
        fields = [Field("time", "time", "s"), *(Field(name, name) for name in names)]
        self._raw = RawTable(topic.where, name, fields, self._read, is_pose=topic.type != JOINTS and "z" in names)

    def fit(self, selection: Selection) -> bool:
        """Whether the robot's columns are there, or follow from the quaternion. No message is read."""
        blank = NumberCells(np.zeros(1))
        with suppress(DataFileError):
            return bool(selection.take(replace(self._raw, read=lambda places: ([1], [blank] * len(places)))))
        return False

    def table(self, selection: Selection) -> Table:
        table = selection.take(self._raw)
        return replace(table, frame=self._frame, has_topics=True)

    def _read(self, places: Sequence[int]) -> tuple[Sequence[int], Sequence[Sequence[str]]]:
        topic, names = self._topic, [self._raw.fields[place].name for place in places if place]
        check_shape(topic.where, topic.count, topic.count * len(places))
        lines, received, stamps, values = array("q"), array("q"), array("q"), array("d")
        for line, time, message, row in (self._joints if topic.type == JOINTS else self._poses)(names):
            header = getattr(message, "header", None)
            lines.append(line)
            received.append(time)
            stamps.append(header.stamp.sec * _SECOND + header.stamp.nanosec if header else 0)
            values.extend(row)
        if not lines:
            return lines, []
        times = self._seconds(lines, np.asarray(stamps), np.asarray(received))
        numbers = np.asarray(values).reshape(len(lines), len(names))
        # NumPy warns at each sum of a signalling NaN.
        numbers[np.isnan(numbers)] = np.nan
        columns = iter(numbers.T)
        return lines, [NumberCells(next(columns) if place else times) for place in places]

    def _poses(self, names: list[str]) -> Iterator[tuple[int, int, Any, list[float]]]:
        getters, first = [attrgetter(POSES[self._topic.type][name]) for name in names], None
        for line, (time, message) in enumerate(self._topic.messages(), 1):
            frame = message.header.frame_id if hasattr(message, "header") else ""
            frames = frame.lstrip("/"), getattr(message, "child_frame_id", "").lstrip("/")
            if frames != (first := first or frames):
                part = frames[0] == first[0]
                change = f"{'child_' * part}frame_id changes from {shown(first[part])} to {shown(frames[part])}"
                raise self._error(line, f"{change}; a topic must follow one body in one frame")
            self._frame = frame
            yield line, time, message, [get(message) for get in getters]

    def _joints(self, names: list[str]) -> Iterator[tuple[int, int, Any, list[float]]]:
        for line, (time, message) in enumerate(self._topic.messages(), 1):
            positions = dict(zip(message.name, message.position.tolist(), strict=False))
            # Other publishers' messages, such as a gripper's, are no dropped frames.
            if not positions.keys().isdisjoint(names):
                if not len(message.name) == len(message.position) == len(positions):
                    raise self._error(line, "its joints' names and positions do not pair up")
                yield line, time, message, [positions.get(name, math.nan) for name in names]

    def _seconds(self, lines: Sequence[int], stamps: np.ndarray, received: np.ndarray) -> Array:
        # Only a simulation's clock is ever 0, and only as it starts.
        is_set = stamps[1:].all() and (stamps[0] != 0 or stamps[1:2].sum() <= _SECOND)
        counts = stamps if is_set and np.ptp(stamps) else received
        # Rows are sorted by time, which would shuffle the motions before and after a reset into one.
        behind = np.maximum.accumulate(counts) - counts
        if len(back := np.flatnonzero(behind > _SECOND)):
            problem = f"the clock goes back by {behind[back[0]] / _SECOND:g} s, as when a simulation is reset"
            raise self._error(lines[back[0]], f"{problem}; record each run in a bag of its own")
        return (counts - counts.min()) / _SECOND

    def _error(self, line: int, problem: str) -> DataFileError:
        return DataFileError(f"{self._topic.where}, row {line}: {problem}", row=line)
