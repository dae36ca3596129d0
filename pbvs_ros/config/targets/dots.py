"""Targets of `kind: dots`."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pbvs_ros.config.schema import check_keys, finite_number, list_of, one_value
from pbvs_ros.config.targets.target import Target, faces_towards
from pbvs_ros.errors import InputError
from pbvs_ros.geometry.se3 import Array

MAX_DOTS = 200
POLARITY = one_value(str, choices=("light", "dark"))


@dataclass(frozen=True, eq=False)
class DotTarget(Target):
    """Round dots. A radius that was not given is NaN."""

    radii: Array
    polarity: str = "light"
    normals: Array | None = None  # the unit direction in which each dot faces, if the file says

    @cached_property
    def outwards(self) -> Array:
        """The direction in which each dot faces, or is taken to."""
        if self.normals is not None:
            return self.normals
        into_face = np.array([0.0, 0.0, 1.0]) if self.normal is None else self.normal
        return np.tile(-into_face, (len(self.points), 1))

    def visible(self, camera_M_target: Array) -> Array:
        if self.normals is None:
            return super().visible(camera_M_target)
        return faces_towards(camera_M_target, self.points, self.normals)


def read_dots(content: dict[str, Any], folder: Path) -> DotTarget:
    check_keys(content, ("kind", "polarity", "dots", "normals"), "a dot target")
    polarity = POLARITY.check("polarity", content.get("polarity", "light"))
    rows = content.get("dots")
    if not isinstance(rows, list) or not 4 <= len(rows) <= MAX_DOTS:
        raise InputError(f"dots must list from 4 to {MAX_DOTS} dots, each as [x, y, z].")
    table = np.full((len(rows), 4), np.nan)
    for index, row in enumerate(rows):
        if not isinstance(row, list) or len(row) not in (3, 4):
            raise InputError(f"dots[{index}] must be [x, y, z] or [x, y, z, radius], in metres.")
        table[index, : len(row)] = [finite_number(f"dots[{index}]", value) for value in row]
        if table[index, 3] <= 0:
            raise InputError(f"dots[{index}] has a radius that is not positive. Correct it.")
    points, radii = table[:, :3].copy(), table[:, 3].copy()
    _check_layout(points, np.nan_to_num(radii))
    normals = _normals(content["normals"], len(points)) if "normals" in content else None
    return DotTarget(points, radii, polarity, normals)


def _normals(rows: Any, count: int) -> Array:
    if not isinstance(rows, list) or len(rows) != count:
        raise InputError(f"normals must list {count} directions, one for each dot.")
    direction = list_of(float, length=3, low=-1e6, high=1e6)
    normals = np.array([direction.check(f"normals[{i}]", row) for i, row in enumerate(rows)])
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    if lengths.min() < 1e-6:
        raise InputError(f"normals[{lengths.argmin()}] is zero. Give the way that the dot faces.")
    return normals / lengths


def _check_layout(points: Array, radii: Array) -> None:
    if np.abs(points).max() > 5:
        raise InputError("dots lie more than 5 m from the origin. Give them in metres.")
    gaps = np.linalg.norm(points[:, None] - points, axis=2) - radii[:, None] - radii
    np.fill_diagonal(gaps, np.inf)
    if gaps.min() < 1e-6:
        first, second = np.unravel_index(gaps.argmin(), gaps.shape)
        raise InputError(f"dots[{first}] and dots[{second}] overlap. Check places and radii.")
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if spread[1] < 0.02 * spread[0]:
        raise InputError("dots lie on one line, which fixes no pose. Add a dot off the line.")
