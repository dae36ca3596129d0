"""Kalibr's target files: the AprilGrid, and the checkerboard."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pbvs_ros.config.schema import check_keys, one_value
from pbvs_ros.config.targets import fields
from pbvs_ros.config.targets.boards import ChessboardTarget, read_chessboard
from pbvs_ros.config.targets.dictionaries import Upright, marker_count
from pbvs_ros.config.targets.markers import Marker, MarkerTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3

_FAMILY = "APRILTAG_36H11"
_TYPE = one_value(str, choices=("aprilgrid", "checkerboard"))
_SPACING = one_value(float, low=0.1, high=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class AprilGrid(MarkerTarget):
    """Tags that are `gap` apart, with a dark square in each crossing of the gaps.

    The origin is Kalibr's: the bottom-left corner of the first tag, whose row is the lowest.
    """

    gap: float
    border: ClassVar[int] = 2


def read_kalibr(content: dict[str, Any], folder: Path) -> Target:
    if _TYPE.check("target_type", content["target_type"]) == "aprilgrid":
        return _read_aprilgrid(content)
    return _read_checkerboard(content, folder)


def _read_aprilgrid(content: dict[str, Any]) -> AprilGrid:
    keys = ("target_type", "tagCols", "tagRows", "tagSize", "tagSpacing", "codeOffset")
    check_keys(content, keys, "an AprilGrid")
    columns, rows = (_count(content, key, "tags", least=1) for key in ("tagCols", "tagRows"))
    size = fields.length(content, "tagSize", "the edge of a tag")
    spacing = fields.required(content, "tagSpacing", "the gap between two tags, over tagSize")
    try:
        gap = size * _SPACING.check("tagSpacing", spacing)
    except InputError as error:
        raise InputError(f"{error} It is the gap between two tags, over tagSize.") from None
    first = one_value(int, low=0).check("codeOffset", content.get("codeOffset", 0))
    if first + columns * rows > marker_count(_FAMILY):
        raise InputError(
            f"the grid needs {columns * rows} tags from id {first}, but 36h11 has only "
            f"{marker_count(_FAMILY)}. Check tagCols and tagRows."
        )
    centres = [size / 2 + (size + gap) * np.array([x, y]) for y, x in np.ndindex(rows, columns)]
    markers = [Marker(first + i, size, se3.pose((x, -y, 0))) for i, (x, y) in enumerate(centres)]
    return AprilGrid.of(_FAMILY, markers, Upright.APRILTAG, gap=gap)


def _read_checkerboard(content: dict[str, Any], folder: Path) -> ChessboardTarget:
    counts, sides = ("targetCols", "targetRows"), ("colSpacingMeters", "rowSpacingMeters")
    check_keys(content, ("target_type", *counts, *sides), "Kalibr's checkerboard")
    corners = [_count(content, key, "inner corners", least=3) for key in counts]
    width, height = (fields.length(content, key, "the edge of a square") for key in sides)
    if width != height:
        raise InputError(f"{' and '.join(sides)} differ. Only square squares are supported.")
    return read_chessboard({"corners": corners, "square": width}, folder)


def _count(content: dict[str, Any], key: str, what: str, least: int) -> int:
    value = fields.required(content, key, f"the number of {what}")
    return int(one_value(int, low=least, high=50).check(key, value))
