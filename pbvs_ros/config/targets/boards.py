"""Targets of `kind: chessboard` and `kind: charuco`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pbvs_ros.config.schema import check_keys, one_value
from pbvs_ros.config.targets import fields
from pbvs_ros.config.targets.dictionaries import dictionary_name, marker_count
from pbvs_ros.config.targets.markers import Layout, Marker, MarkerTarget, read_upright
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array


@dataclass(frozen=True, eq=False)
class ChessboardTarget(Target):
    """The features are the inner corners, row by row. The first is the origin."""

    columns: int
    rows: int
    square: float


@dataclass(frozen=True, eq=False)
class CharucoTarget(ChessboardTarget):
    """`layouts` are those that the board may have. The first is the one that is printed."""

    layouts: tuple[Layout, ...]


def read_chessboard(content: dict[str, Any], folder: Path) -> ChessboardTarget:
    check_keys(content, ("kind", "corners", "square"), "a chessboard")
    columns, rows = fields.counts(content, "corners", "the inner corners", least=3)
    square = fields.length(content, "square", "the edge of a square")
    return ChessboardTarget(_corners(columns, rows, square), columns, rows, square)


def read_charuco(content: dict[str, Any], folder: Path) -> CharucoTarget:
    keys = ("kind", "dictionary", "squares", "square", "marker", "first_id", "legacy", "upright")
    check_keys(content, keys, "a ChArUco board")
    dictionary = dictionary_name(content.get("dictionary"))
    columns, rows = fields.counts(content, "squares", "the squares", least=3)
    square = fields.length(content, "square", "the edge of a square")
    size = fields.length(content, "marker", "the edge of a marker")
    if size > 0.95 * square:
        raise InputError(f"marker is {size:g}, but must be smaller than square. Measure both.")
    first = one_value(int, low=0).check("first_id", content.get("first_id", 0))
    if first + columns * rows // 2 > marker_count(dictionary):
        raise InputError(
            f"dictionary {dictionary} has {marker_count(dictionary)} markers, but the board needs "
            f"{columns * rows // 2} from id {first}. Choose a larger dictionary."
        )
    # Before 4.6, OpenCV made the bottom-left square dark: another board if the rows are even.
    has_two_forms, is_legacy = rows % 2 == 0, fields.flag(content, "legacy")
    may_be_either = has_two_forms and "legacy" not in content
    upright, layouts = read_upright(content, dictionary), []
    for legacy in [is_legacy, not is_legacy] if has_two_forms else [is_legacy]:
        starts_dark = not (legacy and has_two_forms)
        light = [(x, y) for y in range(rows) for x in range(columns) if (x + y) % 2 == starts_dark]
        markers = [
            Marker(first + index, size, se3.pose(((x - 0.5) * square, (y - 0.5) * square, 0)))
            for index, (x, y) in enumerate(light)
        ]
        is_allowed = may_be_either or legacy == is_legacy
        correction = "" if is_allowed else f"`legacy: {str(legacy).lower()}`"
        layouts += [
            replace(
                layout,
                correction=" and ".join(filter(None, [correction, layout.correction])),
                is_presumed=layout.is_presumed and is_allowed and not may_be_either,
                starts_dark=starts_dark,
            )
            for layout in MarkerTarget.of(dictionary, markers, upright).layouts
        ]
    points = _corners(columns - 1, rows - 1, square)
    return CharucoTarget(points, columns - 1, rows - 1, square, tuple(layouts))


def _corners(columns: int, rows: int, square: float) -> Array:
    return square * np.array([(x, y, 0.0) for y in range(rows) for x in range(columns)])
