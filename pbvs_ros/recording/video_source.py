"""Videos and folders of images. They have no arm, so the first camera is the fixed frame."""

import heapq
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import cv2

from pbvs_ros.config.files import natural_order, read_bytes
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.recording.source import MAX_IMAGE_BYTES, Shot, Source, file_intrinsics, problem_of
from pbvs_ros.vision.encodings import colour_of_file, decode_file, real_colour

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".pgm", ".ppm", ".pnm", ".bmp", ".tif", ".tiff", ".webp")
_VIDEO_SUFFIXES = (".mp4", ".avi", ".mkv", ".mov", ".webm", ".mpg", ".mpeg", ".m4v")
DEFAULT_FPS = 30.0


def open_images(path: Path, cell: Cell, fps: float | None) -> Source:
    """A video or images; or a folder of those, whose entries carry their cameras' names."""
    if path.is_file():
        return _open(path, [path], cell, 0, fps)
    entries = _entries(path)
    if len(cell.cameras) > 1:
        named = [[e for e in entries if _owner(e, cell) == name] for name in cell.cameras]
        if named[0]:
            sources = [_open(path, own, cell, i, fps) for i, own in enumerate(named) if own]
            return _SeveralCameras(path, sources)
        if other := next((own[0] for own in named if own), None):
            raise InputError(
                f'{path}: holds {other.name}, which is camera "{_owner(other, cell)}"\'s, but '
                f'nothing named for "{cell.cameras[0]}", the first camera. Rename the files, or '
                "change cameras."
            )
    return _open(path, [entry for entry in entries if entry.is_file()], cell, 0, fps)


def _open(path: Path, entries: list[Path], cell: Cell, index: int, fps: float | None) -> Source:
    if len(entries) == 1 and entries[0].is_dir():
        entries = _entries(entries[0])
    if images := [entry for entry in entries if entry.suffix.lower() in IMAGE_SUFFIXES]:
        return _Images(path, images, cell, index, fps)
    if len(entries) == 1:
        return _Video(entries[0], cell, index, fps)
    raise InputError(f"{path}: holds no images and no bag. Give the folder that does.")


def _entries(folder: Path) -> list[Path]:
    suffixes = IMAGE_SUFFIXES + _VIDEO_SUFFIXES
    entries = (e for e in folder.iterdir() if e.is_dir() or e.suffix.lower() in suffixes)
    return sorted((entry for entry in entries if entry.name[0] != "."), key=natural_order)


def _owner(entry: Path, cell: Cell) -> str:
    """The camera whose name is in the entry's; of several, the longest."""
    return max((name for name in cell.cameras if name in entry.name), key=len, default="")


class _OneCamera(Source):
    def __init__(self, path: Path, cell: Cell, index: int) -> None:
        super().__init__(path)
        name = cell.cameras[index]
        self._index, self._intrinsics = index, file_intrinsics(cell, name, path)
        try:
            self._pose = Rig(cell, None).camera_pose(name, 0.0)
        except Unavailable:
            raise InputError(
                f"{cell.source}: camera.{name} is not placed beside camera.{cell.cameras[0]}. "
                "Give both a mount with the same parent_frame."
            ) from None

    def _shot(self, stamp: float, image: Array, colour: Array | None) -> Shot:
        camera = self._intrinsics.camera(image.shape)
        self.notes = [f"{self._intrinsics.note}."] if self._intrinsics.note else []
        return Shot(self._index, stamp, image, camera, self._pose, colour=colour)


class _Images(_OneCamera):
    is_length_exact = True

    def __init__(
        self, path: Path, files: list[Path], cell: Cell, index: int, fps: float | None
    ) -> None:
        super().__init__(path, cell, index)
        self._files, self._fps, self.length = files, fps or DEFAULT_FPS, len(files)

    def shots(self, with_colour: bool = False) -> Iterator[Shot]:
        for index, file in enumerate(self._files):
            try:
                image = decode_file(data := read_bytes(file, MAX_IMAGE_BYTES))
                colour = colour_of_file(data) if with_colour else None
                shot = self._shot(index / self._fps, image, colour)
            except InputError as error:
                shot = Shot(self._index, index / self._fps, problem=problem_of(file, error))
            yield shot


class _Video(_OneCamera):
    """Timed by its own frame times, unless a rate is given."""

    def __init__(self, path: Path, cell: Cell, index: int, fps: float | None) -> None:
        self._capture = cv2.VideoCapture(str(path.absolute()), cv2.CAP_FFMPEG)
        self._fps = fps
        if not self._capture.isOpened():
            raise InputError(f"{path}: is not a video, an image or a bag that can be read.")
        super().__init__(path, cell, index)
        self.length = max(int(self._capture.get(cv2.CAP_PROP_FRAME_COUNT)), 0) or None

    def shots(self, with_colour: bool = False) -> Iterator[Shot]:
        rate = self._capture.get(cv2.CAP_PROP_FPS)
        period = 1 / (rate if 0 < rate < 1e4 else DEFAULT_FPS)
        stamp = -period
        for index in count():
            is_read, image = self._capture.read()
            if not is_read:
                break
            own = self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1e3
            own = own if own > stamp else stamp + period  # some containers keep no times
            stamp = index / self._fps if self._fps else own
            colour = real_colour(image) if with_colour else None
            yield self._shot(stamp, cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), colour)
        self._capture.release()
        if self.length and index < self.length - 2:
            self.notes.append(f"{self.path} ends after {index} of its {self.length} frames.")


class _SeveralCameras(Source):
    def __init__(self, path: Path, sources: list[Source]) -> None:
        super().__init__(path)
        self._sources, self.length = sources, sources[0].length

    def shots(self, with_colour: bool = False) -> Iterator[Shot]:
        streams = (source.shots(with_colour) for source in self._sources)
        yield from heapq.merge(*streams, key=lambda shot: shot.stamp)
        self.notes += [note for source in self._sources for note in source.notes]
