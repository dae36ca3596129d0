"""Videos and folders of images: one camera, which is the fixed frame."""

import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import cv2
import numpy as np

from pbvs_ros.config.intrinsics import Intrinsics
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.recording.source import Shot, Source
from pbvs_ros.vision.encodings import decode_file

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".pgm", ".ppm", ".pnm", ".bmp", ".tif", ".tiff", ".webp")
DEFAULT_FPS = 30.0


class _Footage(Source):
    def __init__(self, path: Path, cell: Cell) -> None:
        super().__init__()
        self._intrinsics = Intrinsics(cell, cell.cameras[0])
        if self._intrinsics.topic:
            raise InputError(
                f"{cell.source}: camera.{cell.cameras[0]}.calibration is missing, and {path} has "
                "no camera_info. Name the camera's calibration file."
            )

    def _shot(self, stamp: float, image: Array) -> Shot:
        return Shot(0, stamp, image, self._intrinsics.camera(image.shape), np.eye(4))


class ImageFolder(_Footage):
    """Images in the natural order of their names, so that 2 comes before 10."""

    def __init__(self, path: Path, cell: Cell, fps: float | None) -> None:
        files = [path] if path.is_file() else list(path.iterdir())
        images = [f for f in files if f.suffix.lower() in IMAGE_SUFFIXES and f.name[0] != "."]
        if not images:
            raise InputError(f"{path}: holds no images and no bag. Give the folder that does.")
        super().__init__(path, cell)
        self._files, self._fps = sorted(images, key=_natural), fps or DEFAULT_FPS
        self.length = len(images)

    def shots(self) -> Iterator[Shot]:
        for index, file in enumerate(self._files):
            try:
                shot = self._shot(index / self._fps, decode_file(file.read_bytes()))
            except (InputError, OSError) as error:
                shot = Shot(0, index / self._fps, problem=f"{file}: {error}")
            yield shot


class Video(_Footage):
    """A video, timed by its own frame times unless a rate is given."""

    def __init__(self, path: Path, cell: Cell, fps: float | None) -> None:
        self._capture = cv2.VideoCapture(str(path.absolute()), cv2.CAP_FFMPEG)
        self._path, self._fps = path, fps
        if not self._capture.isOpened():
            raise InputError(f"{path}: is not a video, an image or a bag that can be read.")
        super().__init__(path, cell)
        self.length = max(int(self._capture.get(cv2.CAP_PROP_FRAME_COUNT)), 0) or None

    def shots(self) -> Iterator[Shot]:
        rate = self._capture.get(cv2.CAP_PROP_FPS)
        period = 1 / (rate if 0 < rate < 1e4 else DEFAULT_FPS)
        stamp = -period
        for index in count():
            is_read, image = self._capture.read()
            if not is_read:
                break
            own = self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1e3
            stamp = index / self._fps if self._fps else own if own > stamp else stamp + period
            yield self._shot(stamp, cv2.cvtColor(image, cv2.COLOR_BGR2GRAY))
        self._capture.release()
        if self.length and index < self.length - 2:
            self.notes.append(f"{self._path} ends after {index} of its {self.length} frames.")


def _natural(file: Path) -> list[str | int]:
    parts = re.split(r"([0-9]+)", file.name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
