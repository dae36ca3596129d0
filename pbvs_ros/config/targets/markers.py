"""Targets of `kind: markers`: one AprilTag or ArUco marker, or a rigid bundle."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np

from pbvs_ros.config.files import errors_in
from pbvs_ros.config.schema import check_keys, one_value
from pbvs_ros.config.targets import fields
from pbvs_ros.config.targets.dictionaries import (
    Upright,
    dictionary_name,
    is_apriltag,
    marker_cells,
    marker_count,
)
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_CORNERS = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]) / 2
_UPRIGHT = one_value(str, choices=tuple(upright.value for upright in Upright))
_T = TypeVar("_T", bound="MarkerTarget")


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
    upright: Upright = Upright.OPENCV
    is_upright_stated: bool = False
    border: ClassVar[int] = 1  # cells

    @classmethod
    def of(
        cls: type[_T],
        dictionary: str,
        markers: list[Marker],
        upright: Upright | None = None,
        **more: Any,
    ) -> _T:
        """`upright` is None where the file does not say."""
        points = np.vstack([marker.corners for marker in markers])
        return cls(
            points, dictionary, tuple(markers), upright or Upright.OPENCV, bool(upright), **more
        )

    @cached_property
    def cells(self) -> Array:
        """Which cells of each marker are dark."""
        return np.array(
            [marker_cells(self.dictionary, m.id, self.upright, self.border) for m in self.markers]
        )

    @cached_property
    def layouts(self) -> tuple["Layout", ...]:
        """As the file has it; and for several AprilTags, also with each of them turned round."""
        if len(self.markers) == 1 or not is_apriltag(self.dictionary):
            return (Layout(self, is_presumed=True),)
        (other,) = set(Upright) - {self.upright}
        correction = f"`upright: {other.value}`" if self.is_upright_stated else ""
        return Layout(self, is_presumed=True), Layout(replace(self, upright=other), correction)


@dataclass(frozen=True, eq=False)
class Layout:
    """One way in which a target's markers may have been printed.

    `correction` is what the file would have to say for it; empty if the file allows it. One that
    `is_presumed` holds until an image belies it. `starts_dark` is of a board's top-left square.
    """

    markers: MarkerTarget
    correction: str = ""
    is_presumed: bool = False
    starts_dark: bool = True


def read_markers(content: dict[str, Any], folder: Path) -> MarkerTarget:
    check_keys(content, ("kind", "dictionary", "upright", "markers"), "a marker target")
    dictionary, entries = dictionary_name(content.get("dictionary")), content.get("markers")
    if not isinstance(entries, list) or not entries:
        raise InputError("markers must list at least one marker, such as - {id: 0, size: 0.05}.")
    markers = read_marker_list(entries, dictionary, "markers")
    return MarkerTarget.of(dictionary, markers, read_upright(content, dictionary))


def read_marker_list(entries: list[Any], dictionary: str, place: str) -> list[Marker]:
    markers: list[Marker] = []
    for index, entry in enumerate(entries):
        with errors_in(f"{place}[{index}]"):
            markers.append(_read_marker(entry, dictionary))
            _check_apart(markers[-1], markers[:-1])
    return markers


def read_upright(content: dict[str, Any], dictionary: str) -> Upright | None:
    if "upright" not in content:
        return None
    upright = Upright(_UPRIGHT.check("upright", content["upright"]))
    if upright is Upright.APRILTAG and not is_apriltag(dictionary):
        raise InputError(f"upright is apriltag, but {dictionary} has no AprilTags. Leave it out.")
    return upright


def _read_marker(entry: Any, dictionary: str) -> Marker:
    if not isinstance(entry, dict):
        raise InputError("must be a mapping, such as {id: 0, size: 0.05}.")
    check_keys(entry, ("id", "size", "xyz", "quaternion_xyzw"), "a marker")
    ids = one_value(int, low=0, high=marker_count(dictionary) - 1)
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
            raise InputError(f"overlaps marker {other.id}. Give each its place in the bundle.")
