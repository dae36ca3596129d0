"""A folder of depth images that goes with a video or a folder of images."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from pbvs_ros.config.files import natural_order, read_bytes
from pbvs_ros.errors import InputError
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.depth import Depth
from pbvs_ros.recording.source import MAX_IMAGE_BYTES, Shot, Source, check_readable, problem_of
from pbvs_ros.vision.encodings import decode_depth_file

_SUFFIXES = (".png", ".pgm", ".tif", ".tiff")


class WithDepth(Source):
    """Gives the first camera's n-th image the folder's n-th depth, which is aligned to it.

    A depth image that cannot be used costs only its own frame's depth, unless it is the first.
    """

    def __init__(self, images: Source, folder: Path) -> None:
        super().__init__(images.path)
        check_readable(folder)
        entries = folder.iterdir() if folder.is_dir() else [folder]
        files = (e for e in entries if e.suffix.lower() in _SUFFIXES and e.name[0] != ".")
        self._images, self.length = images, images.length
        self._files = sorted(files, key=natural_order)
        if not self._files:
            raise InputError(f"{folder}: holds no depth images. Give a folder of 16-bit PNGs.")
        self._mismatch = f"{folder}: holds {len(self._files)} depth images, but {self.path} has"
        if images.is_length_exact and len(self._files) != self.length:
            raise InputError(f"{self._mismatch} {self.length} images. Give one for each.")

    def shots(self, with_colour: bool = False) -> Iterator[Shot]:
        count, problems = 0, []
        for shot in self._images.shots(with_colour):
            if shot.camera_index == 0 and shot.camera and count < len(self._files):
                try:
                    shot = replace(shot, depth=_read(self._files[count], shot.camera))
                except InputError as error:
                    problems.append(problem_of(self._files[count], error))
                    if not count:
                        raise InputError(problems[0]) from None
            count += shot.camera_index == 0
            yield shot
        if count != len(self._files):
            raise InputError(f"{self._mismatch} {count} images. Give one for each.")
        self.notes = list(self._images.notes)
        if problems:
            self.notes.append(
                f"{len(problems)} depth images were left out. The first: {problems[0]}"
            )


def _read(file: Path, camera: Camera) -> Depth:
    metres = decode_depth_file(read_bytes(file, MAX_IMAGE_BYTES))
    return Depth.aligned(metres, camera)
