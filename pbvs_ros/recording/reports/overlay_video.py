"""A video of a replay, with what was found drawn on each frame."""

from pathlib import Path
from typing import Any

import cv2

from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import JobError
from pbvs_ros.recording.replay import Result


class OverlayVideo:
    """The rate is that of the first two frames, so the file is opened on the second."""

    def __init__(self, path: Path, target: Target) -> None:
        self._path, self._target = path, target
        self._draft = path.with_name(f".{path.name}")
        self._first: Result | None = None
        self._writer: Any = None

    def add(self, result: Result) -> None:
        if result.shot.image is None:
            return
        if self._first is None:
            self._first = result
            return
        if self._writer is None:
            self._open(self._first, result.shot.stamp - self._first.shot.stamp)
        self._write(result)

    def finish(self) -> None:
        if self._first is None:
            return
        if self._writer is None:
            self._open(self._first, 0.0)
        self._writer.release()
        self._draft.replace(self._path)

    def _open(self, first: Result, interval: float) -> None:
        self._size = first.overlay(self._target).shape[1::-1]
        rate = round(1 / interval) if 0.004 < interval <= 1 else 30
        codec = cv2.VideoWriter_fourcc(*"mp4v")
        self._writer = cv2.VideoWriter(str(self._draft), codec, rate, self._size)
        if not self._writer.isOpened():
            raise JobError(f"{self._path}: cannot be written. This OpenCV may lack MPEG-4.")
        self._write(first)

    def _write(self, result: Result) -> None:
        picture = cv2.resize(result.overlay(self._target), self._size)
        cv2.putText(picture, result.status.value, (8, 22), 0, 0.6, (255, 140, 0), 2, cv2.LINE_AA)
        self._writer.write(cv2.cvtColor(picture, cv2.COLOR_RGB2BGR))
