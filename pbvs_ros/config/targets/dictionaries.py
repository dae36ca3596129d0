"""OpenCV's marker dictionaries, by name, and which way up their markers stand."""

from enum import Enum
from functools import cache
from typing import Any

import cv2
import numpy as np

from pbvs_ros.errors import InputError, suggestion
from pbvs_ros.geometry.se3 import Array

# Tag 0 of each family as the AprilTag project draws it: its light cells, in reading order.
_FIRST_TAGS = {
    "APRILTAG_16H5": 0x231B,
    "APRILTAG_25H9": 0x155CBF1,
    "APRILTAG_36H10": 0x1CA92A687,
    "APRILTAG_36H11": 0xD5D628584,
}


class Upright(Enum):
    """Whose drawing of an AprilTag stands upright. The two are half a turn apart.

    `OPENCV` is the drawing of OpenCV 4, whichever version is installed.
    """

    OPENCV = "opencv"
    APRILTAG = "apriltag"


def dictionary_names() -> list[str]:
    return sorted({n[5:].upper() for n in dir(cv2.aruco) if n.startswith("DICT_")})


def dictionary_name(value: Any) -> str:
    """The name, without `DICT_` and in capitals, of the dictionary that a user means."""
    names = dictionary_names()
    if not isinstance(value, str):
        raise InputError(f"dictionary is missing or not a name. Choose from: {', '.join(names)}.")
    name = value.strip().upper().removeprefix("DICT_")
    family = name.removeprefix("TAG")
    for candidate in (name, f"APRILTAG_{family}"):
        if candidate in names:
            return candidate
    if family.startswith(("STANDARD", "CIRCLE", "CUSTOM")):
        raise InputError(f'the AprilTag family "{value}" is not supported. Print tags of 36h11.')
    raise InputError(f'dictionary "{value}" is not known. {suggestion(name, names)}')


@cache
def dictionary(name: str) -> Any:
    constant = next(n for n in dir(cv2.aruco) if n.upper() == f"DICT_{name}")
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, constant))


def is_apriltag(name: str) -> bool:
    return name in _FIRST_TAGS


def marker_count(name: str) -> int:
    return len(dictionary(name).bytesList)


@cache
def codes(name: str) -> Array:
    """The light cells inside each marker's border, as the installed OpenCV draws them."""
    side, packed = dictionary(name).markerSize, dictionary(name).bytesList
    # A row holds the four turns, one after the other. The last byte is filled from the right.
    bits = np.unpackbits(packed.reshape(len(packed), 4, -1)[:, 0], axis=1)
    padding = np.arange(bits.shape[1] - side * side) + bits.shape[1] - 8
    return np.delete(bits, padding, axis=1).reshape(-1, side, side).astype(bool)


def code_numbers(light: Array) -> Array:
    """Each square of cells as one number, whose highest bit is the top left cell."""
    bits = light.reshape(len(light), -1)
    return bits @ (1 << np.arange(bits.shape[1], dtype=np.int64)[::-1])


def quarter_turns(name: str, upright: Upright) -> int:
    """0 or 2: from the installed OpenCV's drawing of a marker to the one that is `upright`.

    The dictionary itself is asked, since OpenCV's pull request 28823 turns its AprilTags round.
    """
    if not is_apriltag(name):
        return 0
    is_as_apriltag = code_numbers(codes(name)[:1])[0] == _FIRST_TAGS[name]
    return 0 if is_as_apriltag == (upright is Upright.APRILTAG) else 2


def marker_cells(name: str, marker_id: int, upright: Upright, border: int) -> Array:
    """Which cells of an upright marker are dark, with its border."""
    light = np.rot90(codes(name)[marker_id], quarter_turns(name, upright))
    return np.pad(~light, border, constant_values=True)
