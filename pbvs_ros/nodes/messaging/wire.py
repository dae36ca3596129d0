"""The messages of the servo loop, read from and written to their serialised form (CDR).

rclpy builds a checked Python object for every field. At one message a frame the caches are cold,
and that takes 0.3 ms for an `Odometry`, more than the filter's whole step; these functions take a
third of it. What they return has the fields of the ROS message that we use, under the same names.
"""

import struct
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Image, JointState, PointCloud2

from pbvs_ros.geometry.se3 import Array

_PLAIN = b"\0\1\0\0"  # the first four bytes say little-endian CDR; alignment counts from their end
_STAMP, _COUNT = struct.Struct("<iI"), struct.Struct("<I")
_TWO = struct.Struct("<II")
FRAME = 12  # where a header's frame begins


class Stamp(NamedTuple):
    sec: int
    nanosec: int


class Header(NamedTuple):
    stamp: Stamp
    frame_id: str


class Numbers(NamedTuple):
    """A message in which only doubles follow the names: here in the order of their fields."""

    header: Header
    values: Array


class Picture(NamedTuple):
    header: Header
    height: int
    width: int
    encoding: str
    is_bigendian: int
    step: int
    data: memoryview


class Cloud(NamedTuple):
    header: Header
    width: int
    point_step: int
    data: memoryview


class Joints(NamedTuple):
    stamp: float
    name: list[str]
    position: list[float]


def read_twist(data: bytes) -> Numbers:
    return _read_numbers(_plain(data, TwistStamped), 1, 6)


def read_pose(data: bytes) -> Numbers:
    return _read_numbers(_plain(data, PoseStamped), 1, 7)


def read_odometry(data: bytes) -> Numbers:
    """The pose (7), its covariance (36), the twist (6) and its covariance (36)."""
    return _read_numbers(_plain(data, Odometry), 2, 85)


def write_numbers(nanoseconds: int, frames: Sequence[str], values: Array) -> bytes:
    """A `TwistStamped` or a `PoseStamped` with one frame, or an `Odometry` with two."""
    start = write_header(nanoseconds, frames[0]) + b"".join(map(_string, frames[1:]))
    return start + bytes((4 - len(start)) % 8) + values.astype("<f8", copy=False).tobytes()


def write_array(values: Array) -> bytes:
    """A `Float64MultiArray` with no layout."""
    start = _PLAIN + bytes(8) + _TWO.pack(len(values), 0)
    return start + values.astype("<f8", copy=False).tobytes()


def write_header(nanoseconds: int, frame: str) -> bytes:
    """The beginning of a stamped message, up to a multiple of four bytes."""
    return _PLAIN + _STAMP.pack(*divmod(max(nanoseconds, 0), 10**9)) + _string(frame)


def write_points(fields: tuple[tuple[str, int, int], ...], rows: Array) -> bytes:
    """The rest of a `PointCloud2`. Each of its `fields` is a name, an offset and a datatype."""
    sizes = struct.pack("<4xIII", rows.itemsize, rows.nbytes, rows.nbytes)
    return _TWO.pack(1, len(rows)) + _point_fields(fields) + sizes + rows.tobytes() + b"\1\0\0\0"


def read_image(data: bytes) -> Picture:
    header, at = _read_header(data := _plain(data, Image))
    height, width = _TWO.unpack_from(data, at := at + -at % 4)
    encoding, at = _read_string(data, at + 8)
    step, size = _TWO.unpack_from(data, start := at + 1 + -(at + 1) % 4)
    pixels = memoryview(data)[start + 8 : start + 8 + size]
    return Picture(header, height, width, encoding, data[at], step, pixels)


def read_cloud(data: bytes) -> Cloud:
    header, at = _read_header(data := _plain(data, PointCloud2))
    width, fields = _TWO.unpack_from(data, at := at + -at % 4 + 4)
    at += 8
    for _ in range(fields):  # a name, and then three words
        at += 4 + _COUNT.unpack_from(data, at)[0]
        at += -at % 4 + 12
    point_step, _, size = struct.unpack_from("<III", data, at + 4)
    return Cloud(header, width, point_step, memoryview(data)[at + 16 : at + 16 + size])


class JointStateReader:
    """Reads the stamp, names and positions. Names that it has seen before are not read again."""

    _KEPT = 8  # layouts: one for each publisher

    def __init__(self) -> None:
        self._layouts: list[tuple[bytes, list[str], struct.Struct]] = []

    def read(self, data: bytes) -> Joints:
        data = _plain(data, JointState)
        for between, names, layout in self._layouts:
            if data.startswith(between, FRAME):
                sec, nanosec, *positions = layout.unpack_from(data)
                return Joints(sec + nanosec * 1e-9, names, positions)
        self._layouts = [self._layout(data), *self._layouts[: self._KEPT - 1]]
        return self.read(data)

    @staticmethod
    def _layout(data: bytes) -> tuple[bytes, list[str], struct.Struct]:
        """The bytes between the stamp and the positions, the names, and where the numbers are."""
        _, at = _read_header(data)
        names, (count,) = [], _COUNT.unpack_from(data, at := at + -at % 4)
        at += 4
        for _ in range(count):
            name, at = _read_string(data, at)
            names.append(name)
        (count,) = _COUNT.unpack_from(data, at := at + -at % 4)
        start = at + 4 + (-at % 8 if count else 0)
        return data[FRAME : at + 4], names, struct.Struct(f"<4xiI{start - FRAME}x{count}d")


@cache
def _point_fields(fields: tuple[tuple[str, int, int], ...]) -> bytes:
    parts = (_string(name) + struct.pack("<III", at, kind, 1) for name, at, kind in fields)
    return _COUNT.pack(len(fields)) + b"".join(parts)


def _plain(data: bytes, kind: type) -> bytes:
    """Any other encoding, as from a big-endian computer, is left to rclpy to translate."""
    return data if data[1] == 1 else bytes(serialize_message(deserialize_message(data, kind)))


def _read_numbers(data: bytes, names: int, count: int) -> Numbers:
    header, at = _read_header(data)
    for _ in range(names - 1):
        at = _read_string(data, at)[1]
    return Numbers(header, np.frombuffer(data, "<f8", count, at + (4 - at) % 8).astype(float))


def _read_header(data: bytes) -> tuple[Header, int]:
    frame, end = _read_string(data, FRAME)
    return Header(Stamp(*_STAMP.unpack_from(data, 4)), frame), end


def _read_string(data: bytes, at: int) -> tuple[str, int]:
    start = at + -at % 4 + 4
    end = start + _COUNT.unpack_from(data, start - 4)[0]
    return data[start : end - 1].decode(errors="replace"), end


def _string(text: str) -> bytes:
    encoded = text.encode()
    return _COUNT.pack(len(encoded) + 1) + encoded + bytes(4 - len(encoded) % 4)
