"""A video of a replay, with what was found drawn on each frame."""

import struct
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import cv2

from pbvs_ros.config.files import drafting, replaceable_name
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import JobError
from pbvs_ros.recording.replay import Result

_MARK = b"Written by pbvs replay"
_FREE_BOX = struct.pack(">I4s", 8 + len(_MARK), b"free") + _MARK  # which players pass over


class OverlayVideo:
    """A context that writes an MP4 file. `path` is None for as long as there has been no image.

    The frame rate is that of the first two frames, so the file is opened on the second.
    """

    def __init__(self, wanted: Path, target: Target) -> None:
        self.path: Path | None = None
        self._wanted, self._target, self._cleanup = wanted, target, ExitStack()
        self._first: Result | None = None
        self._writer: Any = None

    def __enter__(self) -> "OverlayVideo":
        return self

    def add(self, result: Result) -> None:
        if result.shot.image is None:
            return
        if self._first is None:
            self._first = result
            return
        if self._writer is None:
            self._open(self._first, result.shot.stamp - self._first.shot.stamp)
        self._write(result)

    def __exit__(self, *failure: Any) -> None:
        if self._first is not None and self._writer is None and failure[0] is None:
            self._open(self._first, 0.0)
        self._cleanup.__exit__(*failure)

    def _open(self, first: Result, interval: float) -> None:
        self.path = replaceable_name(self._wanted, _MARK)
        self._size = first.overlay(self._target).shape[1::-1]
        draft = self._cleanup.enter_context(drafting(self.path))
        rate = round(1 / interval) if 0.004 < interval <= 1 else 30
        codec = cv2.VideoWriter_fourcc(*"mp4v")
        self._writer = cv2.VideoWriter(str(draft), codec, rate, self._size)
        if not self._writer.isOpened():
            raise JobError(f"{self.path}: cannot be written. This OpenCV may lack MPEG-4.")
        self._cleanup.callback(self._close, draft)
        self._write(first)

    def _write(self, result: Result) -> None:
        picture = cv2.resize(result.overlay(self._target), self._size)
        cv2.putText(picture, result.status.value, (8, 22), 0, 0.6, (255, 140, 0), 2, cv2.LINE_AA)
        self._writer.write(cv2.cvtColor(picture, cv2.COLOR_RGB2BGR))

    def _close(self, draft: Path) -> None:
        self._writer.release()
        with draft.open("ab") as file:
            file.write(_FREE_BOX)
