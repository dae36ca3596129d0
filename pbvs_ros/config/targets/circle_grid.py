"""Targets of `kind: circle_grid`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pbvs_ros.config.schema import check_keys, one_value
from pbvs_ros.config.targets import fields
from pbvs_ros.config.targets.dots import POLARITY, DotTarget
from pbvs_ros.errors import InputError
from pbvs_ros.geometry.se3 import Array

_KEYS = ("kind", "circles", "spacing", "diameter", "asymmetric", "polarity", "large_dot")
_LARGE_DOT = one_value(str, choices=("top_left", "top_right", "bottom_left", "bottom_right"))
_LARGE = 1.7  # times the others' diameter, as we print it
_MAX_CIRCLES = 500


@dataclass(frozen=True, eq=False, kw_only=True)
class CircleGridTarget(DotTarget):
    """The features are the circles' centres, row by row. The first is the origin.

    The rows of `basis` lead from a circle to two nearest neighbours. `large_dot` is a feature's id.
    `radii` are as printed and simulated; a tracker measures them.
    """

    basis: Array
    large_dot: int | None


def read_circle_grid(content: dict[str, Any], folder: Path) -> CircleGridTarget:
    check_keys(content, _KEYS, "a circle grid")
    columns, rows = fields.counts(content, "circles", "the circles", least=2)
    if not 9 <= columns * rows <= _MAX_CIRCLES:
        raise InputError(f"circles must make from 9 to {_MAX_CIRCLES} in all. For fewer, use dots.")
    spacing = fields.length(content, "spacing", "the distance between two rows")
    if fields.flag(content, "asymmetric"):
        places = [(2 * x + y % 2, y, 0.0) for y in range(rows) for x in range(columns)]
        basis = spacing * np.array([[1.0, 1, 0], [-1, 1, 0]])
    else:
        places = [(x, y, 0.0) for y in range(rows) for x in range(columns)]
        basis = spacing * np.eye(3)[:2]
    pitch = float(np.linalg.norm(basis[0]))
    diameter = fields.length({"diameter": 0.45 * pitch} | content, "diameter", "a circle's")
    radii, large_dot = np.full(len(places), diameter / 2), None
    if "large_dot" in content:
        row, column = _LARGE_DOT.check("large_dot", content["large_dot"]).split("_")
        x, y = (0 if column == "left" else columns - 1), (0 if row == "top" else rows - 1)
        large_dot = y * columns + x
        radii[large_dot] *= _LARGE
    if radii.max() + diameter / 2 > 0.95 * pitch:
        raise InputError(f"diameter is {diameter:g}, so the circles touch. Check it and spacing.")
    polarity = POLARITY.check("polarity", content.get("polarity", "dark"))
    points = spacing * np.array(places)
    return CircleGridTarget(points, radii, polarity, basis=basis, large_dot=large_dot)
