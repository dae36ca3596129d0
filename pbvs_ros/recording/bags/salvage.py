"""Reading a bag's files from front to back, for those whose index or metadata is missing.

rosbags opens only whole bags. MCAP and SQLite files are read with their own libraries. ROS 1's
format has none outside ROS 1, so its few kinds of record are parsed here.
"""

import bz2
import io
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

import lz4.frame
import zstandard
from mcap import records
from mcap.stream_reader import StreamReader

Record = tuple[str, str, int, bytes]  # topic, type, time in nanoseconds, serialised message
_ZSTD = b"\x28\xb5\x2f\xfd"
_MAX_RECORD, _PIECE = 1 << 30, 1 << 20
_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"  # kinds of record in a ROS 1 bag


def read_records(file: Path) -> Iterator[Record]:
    """The file's messages. It raises whatever its storage's library does, where the damage is."""
    reader = {".mcap": _mcap, ".db3": _sqlite, ".bag": _ros1}[file.suffix]
    for topic, kind, stamp, data in reader(file):
        if data[:4] == _ZSTD and file.suffix != ".bag":  # compressed message by message
            data = _inflated(zstandard.ZstdDecompressor().stream_reader(data))
        yield topic, kind, stamp, data


def unpack(file: Path, folder: Path) -> Path:
    """A `.zstd` file, or what is left of it, decompressed into `folder`."""
    with file.open("rb") as packed, (folder / file.stem).open("wb") as plain:
        zstandard.ZstdDecompressor().copy_stream(packed, plain)
    return folder / file.stem


def _mcap(file: Path) -> Iterator[Record]:
    kinds: dict[int, str] = {}
    channels: dict[int, tuple[str, str]] = {}
    with file.open("rb") as stream:
        for record in StreamReader(stream).records:
            if isinstance(record, records.Schema):
                kinds[record.id] = record.name
            elif isinstance(record, records.Channel):
                channels[record.id] = record.topic, kinds.get(record.schema_id, "")
            elif isinstance(record, records.Message):
                yield *channels[record.channel_id], record.log_time, record.data


def _sqlite(file: Path) -> Iterator[Record]:
    with closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro", uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # lets a short file be opened at all
        topics = {row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")}
        messages = database.execute("SELECT topic_id, timestamp, data FROM messages")
        for topic, stamp, data in messages:
            yield *topics[topic], stamp, data


def _ros1(file: Path) -> Iterator[Record]:
    with file.open("rb") as stream:
        if stream.readline(20) != b"#ROSBAG V2.0\n":
            raise ValueError("it is not a ROS 1 bag")
        yield from _ros1_records(stream, {})


def _ros1_records(stream: BinaryIO, connections: dict[bytes, tuple[str, str]]) -> Iterator[Record]:
    while header := _block(stream):
        fields = _fields(header)
        if fields[b"op"] == _CHUNK and fields[b"compression"] == b"none":
            stream.read(4)  # the chunk's records follow in line, even if it was never closed
            continue
        data = _block(stream)
        if fields[b"op"] == _CHUNK:
            codec: Any = bz2 if fields[b"compression"] == b"bz2" else lz4.frame
            plain = _inflated(codec.open(io.BytesIO(data)))
            yield from _ros1_records(io.BytesIO(plain), connections)
        elif fields[b"op"] == _CONNECTION:
            kind = _fields(data)[b"type"].decode().replace("/", "/msg/")
            connections[fields[b"conn"]] = fields[b"topic"].decode(), kind
        elif fields[b"op"] == _MESSAGE:
            sec, nanosec = struct.unpack("<II", fields[b"time"])
            yield *connections[fields[b"conn"]], sec * 10**9 + nanosec, data


def _inflated(stream: Any) -> bytes:
    """All of a decompressing stream, unless a few bytes stand for more than any record holds."""
    parts: list[bytes] = []
    while part := stream.read(_PIECE):
        parts.append(part)
        if len(parts) * _PIECE > _MAX_RECORD:
            raise ValueError(f"a record is over {_MAX_RECORD >> 20} MB")
    return b"".join(parts)


def _block(stream: BinaryIO) -> bytes:
    length = int.from_bytes(stream.read(4), "little")
    if length > _MAX_RECORD or len(data := stream.read(length)) < length:
        raise EOFError("it ends in the middle of a record")
    return data


def _fields(header: bytes) -> dict[bytes, bytes]:
    stream = io.BytesIO(header)
    pairs = (field.partition(b"=") for field in iter(lambda: _block(stream), b""))
    return {name: value for name, _, value in pairs}
