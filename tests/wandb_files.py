"""Read what an offline W&B run recorded."""

import json
import struct

_BLOCK, _HEADER = 32768, 7


def read_records(path):
    """A .wandb file is a LevelDB log: blocks of chunks, each a whole protobuf record (1) or a part of one (2 to 4)."""
    from wandb.proto.wandb_internal_pb2 import Record

    data, place, pending = path.read_bytes(), _HEADER, b""
    while place + _HEADER <= len(data):
        if (left := -place % _BLOCK) and left < _HEADER:
            place += left
            continue
        _, size, kind = struct.unpack_from("<IHB", data, place)
        pending += data[place + _HEADER : place + _HEADER + size]
        place += _HEADER + size
        if kind in (1, 4):
            yield Record.FromString(pending)
            pending = b""


def as_dictionary(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}
