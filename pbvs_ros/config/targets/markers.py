"""Targets of `kind: markers`: one AprilTag or ArUco marker, or a rigid bundle."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pbvs_ros.config.schema import Parameter, check_keys
from pbvs_ros.config.targets import fields
from pbvs_ros.config.targets.dictionaries import dictionary_name, marker_cells, marker_count
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_CORNERS = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]) / 2


@dataclass(frozen=True, eq=False)
class Marker:
    """`size` is the edge of the black square, whose centre is the marker's origin."""

    id: int
    size: float
    target_M_marker: Array

    @property
    def corners(self) -> Array:
        return se3.transform(self.target_M_marker, self.size * _CORNERS)


@dataclass(frozen=True, eq=False)
class MarkerTarget(Target):
    """Features 4k to 4k + 3 are the corners of `markers[k]`, clockwise from its top left."""

    dictionary: str
    markers: tuple[Marker, ...]

    @classmethod
    def of(cls, dictionary: str, markers: list[Marker]) -> "MarkerTarget":
        return cls(np.vstack([marker.corners for marker in markers]), dictionary, tuple(markers))

    @cached_property
    def cells(self) -> Array:
        """Which cells of each marker are dark."""
        return np.array([marker_cells(self.dictionary, marker.id) for marker in self.markers])


def read_markers(content: dict[str, Any], folder: Path) -> MarkerTarget:
    check_keys(content, ("kind", "dictionary", "markers"), "a marker target")
    dictionary, entries = dictionary_name(content.get("dictionary")), content.get("markers")
    if not isinstance(entries, list) or not entries:
        raise InputError("markers must list at least one marker, such as - {id: 0, size: 0.05}.")
    markers: list[Marker] = []
    for index, entry in enumerate(entries):
        try:
            markers.append(_read_marker(entry, dictionary))
            _check_apart(markers[-1], markers[:-1])
        except InputError as error:
            raise InputError(f"markers[{index}]: {error}") from None
    return MarkerTarget.of(dictionary, markers)


def _read_marker(entry: Any, dictionary: str) -> Marker:
    if not isinstance(entry, dict):
        raise InputError("must be a mapping, such as {id: 0, size: 0.05}.")
    check_keys(entry, ("id", "size", "xyz", "quaternion_xyzw"), "a marker")
    ids = Parameter(0, "", int, low=0, high=marker_count(dictionary) - 1)
    return Marker(
        ids.check("id", fields.required(entry, "id", "the marker's number in its dictionary")),
        fields.length(entry, "size", "the edge of the black square"),
        fields.pose(entry),
    )


def _check_apart(marker: Marker, others: list[Marker]) -> None:
    for other in others:
        if other.id == marker.id:
            raise InputError(f"id {marker.id} is given twice. Each marker needs its own.")
        a, b = marker.target_M_marker, other.target_M_marker
        is_near = np.linalg.norm(a[:3, 3] - b[:3, 3]) < 0.49 * (marker.size + other.size)
        if is_near and a[:3, 2] @ b[:3, 2] > 0.99 and abs(a[:3, 2] @ (a - b)[:3, 3]) < 1e-3:
            raise InputError(f"overlaps marker {other.id}. Give each its xyz in the bundle.")
