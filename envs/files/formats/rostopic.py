"""The CSV of `rostopic echo -p`, for a pose, odometry, a transform or joint states."""

import re
from itertools import chain, islice, takewhile

from gpcl.envs.files.formats.selection import Selection
from gpcl.envs.tables.decoding import LINES_TO_HEADER, Rows, column_key
from gpcl.envs.tables.raw import Field, RawTable, row_reader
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
    read = row_reader(where, chain(head, rows), header)
    return RawTable(where, name, fields, read, line, is_pose=is_pose, frame="".join(column(_FRAME)[:1]))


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
