"""The CSV of `rostopic echo -p`, for a pose, odometry, a transform or joint states, and that of ROS 2."""

import math
import re
from itertools import chain, islice, takewhile

from gpcl.envs.files.formats.selection import POSITION, QUATERNION, Selection
from gpcl.envs.tables.decoding import LINES_TO_HEADER, Rows, column_key
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tables.raw import Field, RawTable, row_reader
from gpcl.envs.tables.schema import shown
from gpcl.envs.tables.table import NUMBER

_RECEIVED, _STAMP, _FRAME, _JOINTS = "%time", "field.header.stamp", "field.header.frame_id", "field.name0"
_POSITION = re.compile(r"field\.(?:(?:pose\.)*position\.|transform\.translation\.|point\.)?([xyz]|theta)")
_QUATERNION = re.compile(r"field\.(?:(?:pose\.)*orientation|transform\.rotation)\.([xyzw])")


def rostopic_table(where: str, name: str, rows: Rows, selection: Selection) -> RawTable | None:
    """None for another layout. The time is the header's stamp, or that of arrival if the stamps are not set."""
    head = list(islice(rows, LINES_TO_HEADER))
    start = next((index for index, (_, cells) in enumerate(head) if _RECEIVED in map(str.casefold, cells)), None)
    if start is None:
        return None
    (line, header), head = head[start], head[start + 1 :]
    titles = list(map(str.casefold, header))

    def column(title: str) -> list[str]:
        place = titles.index(title) if title in titles else -1
        return [cells[place] for _, cells in head if 0 <= place < len(cells)]

    stamps = column(_STAMP)
    clock = _STAMP if "0" not in stamps and len(set(stamps)) > (len(stamps) > 1) else _RECEIVED
    fields = [Field(title, _name(title, clock), "ns" if title in (_RECEIVED, _STAMP) else "") for title in titles]
    if _JOINTS in titles:
        return _joint_states(where, name, fields[: titles.index(_JOINTS)], head, rows, selection)
    is_pose = {"x", "y", "z"} <= {field.name for field in fields}
    read = row_reader(where, _of_one_frame(where, header, chain(head, rows), selection), header)
    return RawTable(where, name, fields, read, line, is_pose=is_pose, frame="".join(column(_FRAME)[:1]))


def ros2_table(where: str, name: str, rows: Rows, selection: Selection) -> RawTable | None:
    """`ros2 topic echo --csv` of a stamped pose or transform, or of odometry. None for another layout.

    It has no header: the stamp's seconds and nanoseconds, one or two frames, and then the pose.
    """
    head = list(islice(rows, 1))
    first = head[0][1] if head else []
    frames = list(takewhile(lambda cell: not NUMBER.fullmatch(cell), first[2:4]))
    start = 2 + len(frames)
    pose = [float(cell.replace(",", ".")) for cell in first[start : start + 7] if NUMBER.fullmatch(cell)]
    is_pose = len(pose) == 7 and abs(math.hypot(*pose[3:]) - 1) < 0.01
    if selection.maps_places or not (frames and is_pose and _nanoseconds(first)):
        return None
    titles = ["time", *("frame_id", "child_frame_id")[: len(frames)], *POSITION, *QUATERNION]
    # A faulty stamp stays text, and so is refused. Its seconds alone would be read as ns, and sort its row first.
    stamped = (
        (line, [_nanoseconds(cells) or " ".join(cells[:2]), *cells[2 : start + 7]]) for line, cells in chain(head, rows)
    )
    read = row_reader(where, _of_one_frame(where, titles, stamped, selection), titles)
    fields = [Field(title, title, "ns" * (title == "time")) for title in titles]
    return RawTable(where, name, fields, read, is_pose=True, frame=frames[0])


def _nanoseconds(cells: list[str]) -> str:
    """The stamp in the first two cells as one count, or nothing if they are no stamp."""
    stamp = re.fullmatch(r"([0-9]{1,10}),([0-9]{1,9})", ",".join(cells[:2]))
    return stamp[1] + stamp[2].zfill(9) if stamp else ""


def _of_one_frame(where: str, titles: list[str], rows: Rows, selection: Selection) -> Rows:
    """The rows, which must all place the same body in the same frame, unless `columns` tells the bodies apart."""
    mapped, first = set(map(column_key, selection.schema.renamed.values())), dict[int, str]()
    keys = map(column_key, titles)
    places = [place for place, key in enumerate(keys) if key.endswith("frame_id") and key not in mapped]
    for line, cells in rows:
        for place in places if len(cells) == len(titles) and cells != titles else ():
            if first.setdefault(place, frame := cells[place].lstrip("/")) != frame:
                problem = f"{titles[place]} changes from {shown(first[place])} to {shown(frame)}; keep the rows of one"
                raise DataFileError(f"{where}, row {line}: {problem}", row=line, column=titles[place])
        yield line, cells


def _name(title: str, clock: str) -> str:
    if position := _POSITION.fullmatch(title):
        return position[1]
    if quaternion := _QUATERNION.fullmatch(title):
        return "q" + quaternion[1]
    return "time" if title == clock else title


def _joint_states(
    where: str, name: str, leading: list[Field], head: list[tuple[int, list[str]]], rows: Rows, selection: Selection
) -> RawTable:
    """A column for each joint's position. Each row has its own joints, in its own order, whatever the header says."""

    def positions(cells: list[str]) -> dict[str, str]:
        rest = cells[len(leading) :]
        names = list(takewhile(lambda cell: cell.casefold() != "nan" and not NUMBER.fullmatch(cell), rest))
        return dict(zip(names, rest[len(names) :], strict=False))

    joints = list(dict.fromkeys(joint for _, cells in head for joint in positions(cells)))
    keys = set(map(column_key, selection.schema.titles))
    ours = {joint for joint in joints if column_key(joint) in keys} or set(joints)

    def by_joint() -> Rows:
        for number, cells in chain(head, rows):
            # A gripper's messages may share the topic.
            if not ours.isdisjoint(found := positions(cells)):
                yield number, cells[: len(leading)] + [found.get(joint, "") for joint in joints]

    fields = [*leading, *(Field(joint, joint) for joint in joints)]
    return RawTable(where, name, fields, row_reader(where, by_joint(), [field.title for field in fields]))
