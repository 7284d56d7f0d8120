"""Unpacking within limits. rosbags itself unpacks whatever a chunk, a message or a file holds."""

import bz2
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lz4.frame

from gpcl.envs.tables.size_limits import MAX_BYTES, MAX_DOCUMENT_BYTES, check_bytes
from gpcl.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# Recorders close a chunk at about 1 MiB, or after one larger message, such as a point cloud.
MAX_CHUNK_BYTES = MAX_DOCUMENT_BYTES
# Of the chosen topic. Odometry takes 700 bytes.
MAX_MESSAGE_BYTES = 2**20
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_UNPACKERS: dict[str, Callable[[], Any]] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}


def check_chunk(file: Path, size: int) -> None:
    check_bytes(f"a chunk of {file}", size, ", unpacked,", MAX_CHUNK_BYTES)


def unpack_chunk(file: Path, method: str, size: int, data: bytes) -> bytes:
    """No more is unpacked than the `size` that the chunk declares."""
    check_chunk(file, size)
    if len(chunk := data if method in ("", "none") else _unpack(method, data, size)) != size:
        raise ValueError("a chunk has not the size that it declares")
    return chunk


def unpack_message(where: str, data: bytes) -> bytes:
    """A ROS 2 message, which may be packed. No plain one begins like zstd."""
    message = _unpack("zstd", data, MAX_MESSAGE_BYTES) if data[:4] == _ZSTD_MAGIC else data
    check_message(where, message)
    return message


def check_message(where: str, message: bytes) -> None:
    if len(message) > MAX_MESSAGE_BYTES:
        check_bytes(f"a message of {where}", len(message), ", unpacked,", MAX_MESSAGE_BYTES)


def unpack_file(file: Path, target: Path, used: int) -> int:
    """Returns the size, which with the bytes already `used` is within the limit."""
    size = 0
    # A stream declares no size, so it is measured before any of it is kept.
    with zstd.open(file) as stream:
        while block := stream.read(2**20):
            size += len(block)
            try:
                check_bytes(file, used + size, ", unpacked with the bag's other files,", MAX_BYTES)
            except InputError as error:
                raise InputError(f"{error}; unpack them in place with `zstd -d`, and their size won't count") from None
    with zstd.open(file) as stream, target.open("wb") as unpacked:
        shutil.copyfileobj(stream, unpacked)
    return size


def _unpack(method: str, data: bytes, most: int) -> bytes:
    """Up to one byte more than `most`, by which the caller knows that it is too large."""
    unpacker = _UNPACKERS[method]()
    unpacked = unpacker.decompress(data, most + 1)
    if len(unpacked) <= most and (not unpacker.eof or unpacker.unused_data):
        raise ValueError(f"its {method} data do not end where they should")
    return unpacked
