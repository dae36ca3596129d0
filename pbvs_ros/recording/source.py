"""What replay reads: any recording, as a stream of images with their cameras' poses."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pbvs_ros.config.intrinsics import Intrinsics
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.depth import Depth
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.vision.detections import Detections

MAX_IMAGE_BYTES = 256 << 20  # of one file


@dataclass(frozen=True, eq=False)
class Shot:
    """One image. `stamp` is the recording's; `problem` says why `image` or the rest is missing."""

    camera_index: int
    stamp: float
    image: Array | None = None
    camera: Camera | None = None
    base_M_camera: Array | None = None
    problem: str = ""
    twist: Array | None = None
    depth: Depth | None = None
    colour: Array | None = None
    detections: Detections | None = None  # in place of an image


class Source(ABC):
    """`length` counts the first camera's images, if known. `notes` are for the user."""

    length: int | None = None
    is_length_exact = False
    rig: Rig | None = None  # the arm, as far as the shots have come, if it was recorded

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []

    @abstractmethod
    def shots(self, with_colour: bool = False) -> Iterator[Shot]:
        """The images, in the order in which they were recorded; in grey, and in colour if asked."""


def check_readable(path: Path) -> None:
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: does not exist or cannot be read. Check the path.")


def problem_of(file: Path, error: InputError) -> str:
    """The message, beginning with the file."""
    return f"{file}: {str(error).removeprefix(f'{file}: ')}"


def file_intrinsics(cell: Cell, name: str, path: Path) -> Intrinsics:
    """A camera's calibration file, which the bare images at `path` cannot do without."""
    intrinsics = Intrinsics(cell, name)
    if intrinsics.topic:
        raise InputError(
            f"{cell.source}: camera.{name}.calibration is missing, and {path} has no "
            "camera_info. Name the camera's calibration file."
        )
    return intrinsics
