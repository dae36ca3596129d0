"""OpenCV's marker dictionaries, by name."""

from functools import cache
from typing import Any

import cv2
import numpy as np

from pbvs_ros.errors import InputError, suggestion
from pbvs_ros.geometry.se3 import Array


def dictionary_name(value: Any) -> str:
    """The name, without `DICT_` and in capitals, of the dictionary that a user means."""
    names = sorted({n[5:].upper() for n in dir(cv2.aruco) if n.startswith("DICT_")})
    if not isinstance(value, str):
        raise InputError(f"dictionary is missing or not a name. Choose from: {', '.join(names)}.")
    name = value.strip().upper().removeprefix("DICT_")
    for candidate in (name, f"APRILTAG_{name.removeprefix('TAG')}"):
        if candidate in names:
            return candidate
    raise InputError(f'dictionary "{value}" is not known. {suggestion(name, names)}')


@cache
def dictionary(name: str) -> Any:
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{name}"))


def marker_count(name: str) -> int:
    return len(dictionary(name).bytesList)


def marker_cells(name: str, marker_id: int) -> Array:
    """Which cells of an upright marker are dark, with its border."""
    draw = getattr(cv2.aruco, "generateImageMarker", None) or cv2.aruco.drawMarker  # OpenCV 4.6
    return np.asarray(draw(dictionary(name), marker_id, dictionary(name).markerSize + 2)) < 128
