"""Target files."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pbvs_ros.config.files import read_yaml
from pbvs_ros.config.schema import Parameter, finite_number
from pbvs_ros.errors import InputError, suggestion
from pbvs_ros.geometry.pnp import plane_normal
from pbvs_ros.geometry.se3 import Array

MAX_DOTS = 200
_KIND = Parameter("", "Kind of target.", str, choices=("dots",))
_POLARITY = Parameter("", "Dots against their ground.", str, choices=("light", "dark"))


@dataclass(frozen=True, eq=False)
class Target:
    """A rigid object. A feature's id is its row in `points`, which are in the target's frame."""

    points: Array

    @cached_property
    def centre(self) -> Array:
        return self.points.mean(axis=0)

    @cached_property
    def normal(self) -> Array | None:
        """The direction into the face of a flat target; None if it is not flat."""
        return plane_normal(self.points)


@dataclass(frozen=True, eq=False)
class DotTarget(Target):
    """Round dots. A radius that was not given is NaN."""

    radii: Array
    polarity: str = "light"


def load_target(path: Path) -> Target:
    """The target that a file describes."""
    content = read_yaml(path)
    try:
        if "kind" not in content:
            raise InputError('kind is missing. Start the file with "kind: dots".')
        _KIND.check("kind", content["kind"])
        return _dots(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _dots(content: dict[str, Any]) -> DotTarget:
    keys = ("kind", "polarity", "dots")
    for key in content:
        if key not in keys:
            raise InputError(f"{key} is not a field of a dot target. {suggestion(str(key), keys)}")
    polarity = _POLARITY.check("polarity", content.get("polarity", "light"))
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
    return DotTarget(points, radii, polarity)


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
