"""A bag as topics, whatever files it has, with one typed error for whatever is wrong in them."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gpcl.envs.files.formats.bags.layout import PACKED, bag_files, kind_of
from gpcl.envs.files.formats.bags.messages import decoder
from gpcl.envs.files.formats.bags.packing import unpack_file
from gpcl.envs.files.formats.bags.storage import Channel, Mcap, Ros1, Sqlite, Storage
from gpcl.errors import InputError

_STORAGES: dict[str, Callable[[Path, ExitStack], Storage]] = {".bag": Ros1, ".mcap": Mcap, ".db3": Sqlite}
_REMEDIES = {
    ".bag": "If the recording was cut off, run `rosbag reindex` on it",
    ".mcap": "If the recording was cut off, run `mcap recover` on it",
    ".db3": "If the recording was cut off, `sqlite3 FILE .recover | sqlite3 NEW.db3` saves what is left",
}


@dataclass
class Topic:
    """parts: each file that has any of its messages, as the user knows it and opened, and its channels there."""

    where: str
    name: str
    type: str
    encoding: str
    parts: dict[tuple[Path, Storage], list[Channel]] = field(default_factory=dict)

    @property
    def count(self) -> int:
        """As the index has it."""
        return sum(channel.count for channels in self.parts.values() for channel in channels)

    def messages(self) -> Iterator[tuple[int, Any]]:
        """When each was received, in ns, and its fields. There are exactly `count`."""
        for (file, storage), channels in self.parts.items():
            left = sum(channel.count for channel in channels)
            with _diagnosed(file):
                # Each publisher's definition is checked, and then any one decoder serves.
                decode, *_ = [decoder(self.where, channel) for channel in channels]
                for time, data in storage.messages({channel.id for channel in channels}):
                    if (left := left - 1) < 0:
                        break
                    if not isinstance(time, int) or not 0 <= time < 2**63:
                        raise ValueError("a message has no valid time")
                    yield time, decode(data)
                if left:
                    raise ValueError("its index counts other messages than it holds")


@contextmanager
def open_bag(path: Path) -> Iterator[list[Topic]]:
    """The topics that have messages, by name."""
    topics: dict[tuple[str, str, str], Topic] = {}
    with ExitStack() as stack:
        for file, storage in _storages(path, stack):
            for channel in storage.channels:
                if channel.count:
                    key = channel.topic, channel.type, channel.encoding
                    topic = topics.setdefault(key, Topic(f"{path}, topic {printable(channel.topic)}", *key))
                    topic.parts.setdefault((file, storage), []).append(channel)
        yield [topics[key] for key in sorted(topics)]


def printable(text: str) -> str:
    """A bag's own text, short and on one line, for a message."""
    return "".join(letter if letter.isprintable() else "?" for letter in text[:200])


def _storages(path: Path, stack: ExitStack) -> Iterator[tuple[Path, Storage]]:
    with _diagnosed(path):
        files, used = bag_files(path), 0
    for file in files:
        with _diagnosed(file):
            if not file.is_file():
                file.stat()
                raise InputError(f"{file} must be a regular file, since a bag is read by its index")
            plain = file
            if file.suffix.lower() == PACKED:
                plain = Path(stack.enter_context(TemporaryDirectory(prefix="gpcl-"))) / file.stem
                used += unpack_file(file, plain, used)
            if (kind := kind_of(plain)) is None:
                plain.open("rb").close()
                raise InputError(f"{file} is no ROS 1 bag of version 2.0, MCAP file or SQLite database")
            storage = _STORAGES[kind](plain, stack)
        yield file, storage


@contextmanager
def _diagnosed(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    # On damaged bytes, rosbags and the decompressors raise almost anything, failed assertions included.
    except Exception as error:
        if isinstance(error, OSError) and error.errno and error.filename:
            raise InputError(f"cannot read {file}: {error.strerror}") from None
        if "Profile is not ros2" in str(error):
            problem = "is an MCAP file that ROS 2 did not write; if it was converted from ROS 1, give the .bag itself"
            raise InputError(f"{file} {problem}") from None
        cause = printable(str(error)).rstrip(".") or type(error).__name__
        remedy = _REMEDIES.get(kind_of(file) or "", "Copy it again")
        raise InputError(f"{file} is damaged or incomplete ({cause}). {remedy}") from error
