"""Reading a serialised array of messages one element at a time.

rclpy unpacks a message in one call, and a hundred markers would hold up several ticks. The layout
comes from the installed message class, so it is right for each ROS distribution.
"""

import struct
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

_CODES = {"boolean": "?", "uint8": "B", "int32": "i", "uint32": "I", "float": "f", "double": "d"}
_HEADER = 4  # bytes, after which the alignment begins


def elements(data: bytes, kind: str) -> Iterator[dict[str, Any]]:
    """Of a message whose one field is a sequence of `kind`, such as "visualization_msgs/Marker".

    Each is a dict of its fields. A sequence in it is an array, with a row for each element.
    """
    reader = _Reader(data)
    for _ in range(reader.read("uint32")):
        yield reader.read(kind)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._at, self._order = data, _HEADER, "<" if data[1] & 1 else ">"

    def read(self, kind: str) -> Any:
        if kind in _CODES:
            code = self._order + _CODES[kind]
            return struct.unpack_from(code, self._data, self._take(struct.calcsize(code), 1))[0]
        if kind == "string":
            start = self._take(1, self.read("uint32"))
            return self._data[start : self._at - 1].decode(errors="replace")
        if kind.startswith("sequence<"):
            return self._sequence(kind.removeprefix("sequence<").removesuffix(">"))
        return {name: self.read(field) for name, field in _fields(kind).items()}

    def _sequence(self, kind: str) -> Any:
        """Of numbers, or of messages whose fields are all one type of number."""
        kinds, count = [kind] if kind in _CODES else [*_fields(kind).values()], self.read("uint32")
        number = np.dtype(self._order + _CODES[kinds[0]])
        start = self._take(number.itemsize, count * len(kinds)) if count else 0
        return np.frombuffer(self._data, number, count * len(kinds), start).reshape(-1, len(kinds))

    def _take(self, size: int, count: int) -> int:
        start = self._at + (_HEADER - self._at) % size
        self._at = start + size * count
        return start


@cache
def _fields(kind: str) -> dict[str, str]:
    package, name = kind.split("/")
    return dict(getattr(import_module(f"{package}.msg"), name).get_fields_and_field_types())
