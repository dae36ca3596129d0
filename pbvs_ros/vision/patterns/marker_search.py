"""Finding markers anywhere in an image: those of one dictionary, or of any."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import cv2
import numpy as np

from pbvs_ros.config.targets import dictionaries
from pbvs_ros.config.targets.dictionaries import code_numbers, codes, dictionary
from pbvs_ros.config.targets.kalibr import AprilGrid
from pbvs_ros.config.targets.markers import MarkerTarget
from pbvs_ros.geometry.se3 import Array

_MAX_QUADS = 60  # of an image, that are read in every dictionary
_MIN_CONTRAST = 30  # grey levels between a marker's darkest light cell and its lightest dark one
_MIN_OUTLINE = 50  # pixels round a tag
_UNIT = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32)


@dataclass(frozen=True, eq=False)
class Detections:
    """The `ids` that were read, and their rough `corners`, n×4×2, in OpenCV's order.

    `unread` are the other quadrilaterals, which may be markers of another dictionary.
    """

    ids: Array
    corners: Array
    unread: Array


def detect_markers(image: Array, target: MarkerTarget) -> Detections:
    """Every marker of the target's dictionary."""
    found = _detect(image, target.dictionary, target.border)
    if isinstance(target, AprilGrid) and len(found.ids) < len(target.markers) / 4:
        more = _detect_touching(image, target, found.unread)
        return max(found, more, key=lambda detections: len(detections.ids))
    return found


def read_any(image: Array, quads: Array) -> tuple[str, list[int]]:
    """The dictionary in which most of these quadrilaterals are markers, and their ids there."""
    if not len(quads):
        return "", []
    warps = _warps(quads[np.argsort(-np.ptp(quads, axis=1).prod(axis=1))[:_MAX_QUADS]])
    found: dict[str, set[int]] = {}
    for side, table in _code_tables().items():
        light, is_clear = _read_cells(image, warps, side, border=1)
        for number in code_numbers(light)[is_clear].tolist():
            for name, marker_id in table.get(number, ()):
                found.setdefault(name, set()).add(marker_id)
    name = max(found, key=lambda name: len(found[name]), default="")
    return name, sorted(found.get(name, ()))


def prepare_search() -> None:
    """Build now the tables that the first image without the target would wait for."""
    _code_tables()


def _detect(image: Array, name: str, border: int) -> Detections:
    parameters = _parameters(name, border)
    if hasattr(cv2.aruco, "ArucoDetector"):
        detector = cv2.aruco.ArucoDetector(dictionary(name), parameters)
        quads, ids, unread = detector.detectMarkers(image)
    else:  # before OpenCV 4.7
        quads, ids, unread = cv2.aruco.detectMarkers(image, dictionary(name), parameters=parameters)
    corners, others = (np.array(each, float).reshape(-1, 4, 2) for each in (quads, unread))
    return Detections(np.array([] if ids is None else ids, int).ravel(), corners, others)


@cache
def _parameters(name: str, border: int) -> Any:
    create = getattr(cv2.aruco, "DetectorParameters_create", None) or cv2.aruco.DetectorParameters
    parameters = create()
    parameters.markerBorderBits = border
    # With the default, the outline of a narrow margin displaces the marker inside it.
    parameters.minMarkerDistanceRate = 0.05
    if dictionary(name).markerSize == 4:  # clutter too often comes within a bit of so short a code
        parameters.errorCorrectionRate = 0.0
    return parameters


def _detect_touching(image: Array, target: MarkerTarget, unread: Array) -> Detections:
    """Tags that touch other dark shapes at their corners, which OpenCV often merges."""
    block = min(image.shape) // 10 * 2 + 3
    dark = cv2.adaptiveThreshold(
        image, 1, cv2.ADAPTIVE_THRESH_MEAN_C, cv2.THRESH_BINARY_INV, block, 7
    )
    thinned = cv2.erode(dark, np.ones((3, 3), np.uint8))
    contours, _ = cv2.findContours(thinned, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    outlines = (cv2.approxPolyDP(c, 0.04 * len(c), True) for c in contours if len(c) > _MIN_OUTLINE)
    shapes = [o[::-1, 0] for o in outlines if len(o) == 4 and cv2.contourArea(o, True) < 0]
    if not shapes:
        return Detections(np.empty(0, int), np.empty((0, 4, 2)), unread)
    quads = np.array(shapes, float)
    outwards = quads - quads.mean(axis=1, keepdims=True)
    quads += 2 * outwards / np.linalg.norm(outwards, axis=2, keepdims=True)  # as before thinning
    turned = np.vstack([np.roll(quads, turns, axis=1) for turns in range(4)])
    known = codes(target.dictionary)
    light, _ = _read_cells(image, _warps(turned), known.shape[1], target.border)
    rows, ids = np.nonzero(code_numbers(light)[:, None] == code_numbers(known))
    return Detections(ids, turned[rows], unread)


def _warps(quads: Array) -> Array:
    return np.array([cv2.getPerspectiveTransform(_UNIT, quad) for quad in quads.astype(np.float32)])


def _read_cells(image: Array, warps: Array, bits: int, border: int) -> tuple[Array, Array]:
    """The `bits`² light cells of each square, and whether they are clear and its border dark."""
    side = bits + 2 * border
    rows, columns = (np.indices((side, side)).reshape(2, -1) + 0.5) / side
    places = warps @ np.array([columns, rows, np.ones(side * side)])
    u, v = (places[:, :2] / places[:, 2:]).astype(np.float32).transpose(1, 0, 2)
    greys = cv2.remap(image, u, v, cv2.INTER_LINEAR).reshape(-1, side, side).astype(float)
    low, high = greys.min(axis=(1, 2), keepdims=True), greys.max(axis=(1, 2), keepdims=True)
    offsets = greys - (low + high) / 2
    light = offsets[:, border:-border, border:-border] > 0
    is_clear = (np.abs(offsets) > np.maximum(_MIN_CONTRAST / 2, (high - low) / 10)).all(axis=(1, 2))
    return light, is_clear & ((offsets > 0).sum(axis=(1, 2)) == light.sum(axis=(1, 2)))


@cache
def _code_tables() -> dict[int, dict[int, list[tuple[str, int]]]]:
    """By the cells in a side and then by code, in any turn: the dictionaries and ids that have it.

    The smaller ArUco dictionaries are the first markers of the largest, which stands for them.
    """
    tables: dict[int, dict[int, list[tuple[str, int]]]] = {}
    for name in dictionaries.dictionary_names():
        if not name.endswith(("_50", "_100", "_250")):
            table = tables.setdefault(codes(name).shape[1], {})
            for turns in range(4):
                numbers = code_numbers(np.rot90(codes(name), turns, axes=(1, 2)))
                for marker_id, number in enumerate(numbers.tolist()):
                    table.setdefault(number, []).append((name, marker_id))
    return tables
