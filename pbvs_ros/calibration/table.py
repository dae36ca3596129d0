"""Tables of poses in CSV, as programs, people and spreadsheets write them."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pbvs_ros.config.files import read_text
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_POSE = ("x", "y", "z", "qx", "qy", "qz", "qw")
_ALIASES = {"time": "t", "stamp": "t", "timestamp": "t"}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_DELIMITERS = ",;\t| "


@dataclass(frozen=True, eq=False)
class Row:
    """`place` names the file and the line, for messages."""

    place: str
    key: str
    pose: Array


def read_poses(path: Path, key: str) -> list[Row]:
    """The rows of a table with the columns `key,x,y,z,qx,qy,qz,qw`, in any order.

    A table of just these columns, in this order, needs no header.
    """
    names, lines = (key, *_POSE), read_text(path).splitlines()
    start, delimiter, header = _find_header(path, lines, names)
    rows = []
    for number, line in enumerate(lines[start:], start + 1):
        cells, place = _split(line, delimiter), f"{path}: line {number}"
        if not any(cells) or line.lstrip().startswith("#") or _names(cells) == header:
            continue
        if any(cells[len(header) :]) or len(cells) <= max(map(header.index, names)):
            raise InputError(
                f"{place}: has {len(cells)} values for {len(header)} columns. Give one for each, "
                "with a point as the decimal mark."
            )
        label, *texts = (cells[header.index(name)] for name in names)
        values = [read_number(place, *pair) for pair in zip(_POSE, texts, strict=True)]
        rows.append(Row(place, label, _pose(place, values)))
    if len(rows) < 2:
        raise InputError(f"{path}: has {len(rows)} rows of poses. Give one for each view.")
    return rows


def read_stream(path: Path) -> tuple[Array, Array]:
    """The stamps and poses of a table whose first column is `t`, in seconds."""
    rows = read_poses(path, "t")
    stamps = np.array([read_number(row.place, "t", row.key) for row in rows])
    if not 0 < np.ptp(stamps) < 1e5:
        raise InputError(f"{path}: t spans {np.ptp(stamps):g}. Give each pose's time in seconds.")
    return stamps, np.array([row.pose for row in rows])


def read_number(place: str, column: str, text: str) -> float:
    plain = text.replace("−", "-").replace(",", ".")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(float(plain)):
        raise InputError(f'{place}: {column} is "{text[:40]}". Give a plain number such as 0.25.')
    return float(plain)


def _find_header(
    path: Path, lines: list[str], names: tuple[str, ...]
) -> tuple[int, str, list[str]]:
    """The index of the first line of data, the delimiter, and the columns' names."""
    nearest: list[str] = []
    for index, line in enumerate(lines[:50]):
        for delimiter in _DELIMITERS:
            cells = _split(line, delimiter)
            header = _names(cells)
            if twice := [name for name in names if header.count(name) > 1]:
                raise InputError(f"{path}: line {index + 1}: has two columns {twice[0]}. Keep one.")
            found = [name for name in names if name in header]
            if len(found) == len(names):
                return index + 1, delimiter, header
            nearest = max(nearest, found, key=len)
            is_data = len(cells) == len(names) and all(map(_NUMBER.fullmatch, cells[1:]))
            is_first = all(not text.strip() or text.lstrip()[0] == "#" for text in lines[:index])
            if is_data and is_first and len(nearest) < 3:
                return index, delimiter, list(names)
    missing = ", ".join(name for name in names if name not in nearest)
    raise InputError(f"{path}: has no column {missing}. Its first line must be {','.join(names)}.")


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _names(cells: list[str]) -> list[str]:
    plain = (re.sub(r"[(\[][ms][)\]]$|[#_\s\ufeff]", "", cell.lower()) for cell in cells)
    return [_ALIASES.get(name, name) for name in plain]


def _pose(place: str, values: list[float]) -> Array:
    if (distance := math.hypot(*values[:3])) > 30:
        raise InputError(
            f"{place}: x, y, z are {distance:.4g} from the origin. Give them in metres."
        )
    if abs((length := math.hypot(*values[3:])) - 1) > 0.02:
        raise InputError(
            f"{place}: qx, qy, qz, qw have length {length:.3g}. Give a unit quaternion."
        )
    return se3.pose(values[:3], values[3:])
