"""The three kinds of file that hold messages. Each is read in the order of writing, so no chunk is unpacked twice."""

import sqlite3
import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from rosbags import rosbag1
from rosbags.rosbag1.reader import Chunk, Header
from rosbags.rosbag2.storage_mcap import McapReader, msgsrc

from gpcl.envs.files.formats.bags.packing import check_chunk, unpack_chunk

# When the recorder received each message, in ns, and its bytes.
Messages = Iterator[tuple[int, bytes]]
_MCAP_CHUNK = 0x06


@dataclass(frozen=True)
class Channel:
    """One publisher's part of a topic in one file.

    encoding: "ros1", "cdr" or another. definition: its type's MD5 sum in ROS 1, and any text that ROS 2 saved.
    """

    id: int
    topic: str
    type: str
    count: int
    encoding: str
    definition: str


class Storage(Protocol):
    @property
    def channels(self) -> list[Channel]: ...

    def messages(self, ids: set[int]) -> Messages: ...


class Ros1:
    def __init__(self, file: Path, stack: ExitStack) -> None:
        reader = self._reader = stack.enter_context(_Ros1Reader(file))
        counts = Counter[int]()
        for chunk in reader.chunk_infos:
            counts.update(chunk.connection_counts)
        self.channels = [
            Channel(one.id, one.topic, one.msgtype, counts[one.id], "ros1", one.digest) for one in reader.connections
        ]

    def messages(self, ids: set[int]) -> Messages:
        reader = self._reader
        first = next(one for one in reader.connections if one.id in ids)
        for place, counts in sorted({chunk.pos: chunk.connection_counts for chunk in reader.chunk_infos}.items()):
            if not ids.isdisjoint(counts):
                index = reader.chunk_index(place, len(counts))
                # As one connection's, which rosbags does not sort by time.
                reader.indexes[first.id] = sorted((one for id in ids for one in index[id]), key=lambda one: one.offset)
                yield from ((time, data) for one, time, data in reader.messages([first]) if one.id in ids)


class _Ros1Reader(rosbag1.Reader):
    """Unpacks within the limit, and holds one chunk's index at a time, instead of every message's of every topic."""

    def read_chunk(self) -> Chunk:
        assert self.bio
        start, header = self.bio.tell(), Header.read(self.bio)
        self.bio.seek(start)
        unpack = partial(
            unpack_chunk, Path(str(self.path)), header.get_string("compression"), header.get_uint32("size")
        )
        return super().read_chunk()._replace(decompressor=unpack)

    def read_index_data(self, pos: int, indexes: Any) -> None:
        """Left to `chunk_index`."""

    def chunk_index(self, place: int, connections: int) -> dict[int, list[Any]]:
        assert self.bio
        chunk, index = self.chunks[place], defaultdict[int, list[Any]](list)
        check_chunk(Path(str(self.path)), chunk.datasize)
        self.bio.seek(chunk.datapos + chunk.datasize)
        for _ in range(connections):
            super().read_index_data(place, index)
        return index


class Mcap:
    def __init__(self, file: Path, stack: ExitStack) -> None:
        self._file, self._reader = file, _McapReader(file)
        self._reader.schemas = _Schemas()
        self._reader.open()
        stack.callback(self._reader.close)
        if self._reader.chunks and not self._reader.metadata.message_count:
            raise ValueError("its index counts no messages")
        encodings = {id: channel.message_encoding for id, channel in self._reader.channels.items()}
        self.channels = [
            Channel(one.id, one.topic, one.msgtype, one.msgcount, encodings[one.id], one.msgdef.data)
            for one in self._reader.connections
        ]

    def messages(self, ids: set[int]) -> Messages:
        reader, stream = self._reader, self._reader.bio
        assert stream
        wanted = {one.id: one for one in reader.connections if one.id in ids}
        if not reader.chunks:
            reader.check_unchunked()
            yield from ((time, data) for _, time, data in reader.messages_scan(wanted.values()))
        for start, chunk in sorted({chunk.chunk_start_offset: chunk for chunk in reader.chunks}.items()):
            # A chunk need not say which channels it has.
            if not chunk.message_index_offsets or not ids.isdisjoint(chunk.message_index_offsets):
                check_chunk(self._file, max(chunk.compressed_size, chunk.uncompressed_size))
                # rosbags cannot be given a limit, so it gets only a chunk that has proved to be of its declared size.
                stream.seek(start + 49 + len(chunk.compression))
                unpack_chunk(self._file, chunk.compression, chunk.uncompressed_size, stream.read(chunk.compressed_size))
                found = msgsrc(chunk, wanted, 0, 2**64, stream)
                yield from ((one.timestamp, one.data) for one in found if one.data is not None)


class _McapReader(McapReader):
    """Refuses a file without an index, of which rosbags would unpack every chunk unchecked."""

    def meta_scan(self) -> None:
        if self.statistics is None or self.statistics.message_count:
            raise ValueError("it has no index")

    def check_unchunked(self) -> None:
        assert self.bio
        place = self.data_start
        while place < self.data_end:
            self.bio.seek(place)
            kind, size = struct.unpack("<BQ", self.bio.read(9))
            if kind == _MCAP_CHUNK:
                raise ValueError("its chunks have no index")
            place += 9 + size


class _Schemas(dict[int, Any]):
    """rosbags fails on a whole file for one type whose definition the recorder did not find, and marked as unknown."""

    def __setitem__(self, id: int, schema: Any) -> None:
        super().__setitem__(id, schema if schema.encoding.startswith("ros2") else schema._replace(encoding="", data=""))


class Sqlite:
    """By Python's own sqlite3: rosbags runs a file's views, and fails on unknown types and on a `#` in the path."""

    def __init__(self, file: Path, stack: ExitStack) -> None:
        if (log := file.with_name(f"{file.name}-wal")).is_file() and log.stat().st_size:
            raise ValueError(f"some of its messages are still in {log.name}")
        address = f"{file.absolute().as_uri()}?mode=ro&immutable=1"
        ask = self._ask = stack.enter_context(closing(sqlite3.connect(address, uri=True))).execute
        ask("PRAGMA trusted_schema = OFF")
        # A view, a virtual table or a generated column would run the file's own SQL.
        stored = ask("SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0").fetchall()
        generated = "SELECT name FROM pragma_table_xinfo(?) WHERE hidden"
        tables = {row[0] for row in stored if not ask(generated, row).fetchall()}
        if not tables >= {"topics", "messages"}:
            raise ValueError("it has no plain tables of topics and messages")
        saved = "SELECT topic_type, encoded_message_definition FROM message_definitions"
        definitions = dict(ask(saved)) if "message_definitions" in tables else {}
        counts = dict(ask("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"))
        self.channels = [
            Channel(id, str(topic), str(type), counts.get(id, 0), str(encoding), str(definitions.get(type) or ""))
            for id, topic, type, encoding in ask("SELECT id, name, type, serialization_format FROM topics")
        ]

    def messages(self, ids: set[int]) -> Messages:
        marks = ", ".join("?" * len(ids))
        return self._ask(f"SELECT timestamp, data FROM messages WHERE topic_id IN ({marks}) ORDER BY id", list(ids))
