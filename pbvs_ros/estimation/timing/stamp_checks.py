"""Frames that must not reach an estimator."""

import zlib
from dataclasses import dataclass

import numpy as np

from pbvs_ros.estimation.interface import View
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.timeline import TIME_JUMP
from pbvs_ros.vision.features import Features

_DEPTH = 0.5  # metres; a typical distance, to turn the camera's travel into pixels
_MOVED = 1.5  # pixels by which any real image would have changed
_SURELY, _SAME = 3, 0.5  # frozen frames, after which features must move by so many pixels
_MAX_AHEAD = 0.1  # seconds by which a stamp may be in the future


@dataclass(eq=False)
class _Memory:
    stamp: float
    content: int
    base_M_camera: Array  # where the camera was when that content first came
    features: Features
    frozen: int = 0  # frames for which it has been found so


class FrameCheck:
    """Finds frames that are repeated, out of order or frozen."""

    def __init__(self) -> None:
        self._cameras: dict[int, _Memory] = {}

    def problem(self, view: View) -> str:
        """What is wrong with the view; empty if nothing is."""
        last = self._cameras.get(view.camera_index)
        if last and last.stamp - TIME_JUMP < view.stamp <= last.stamp:
            return "frames come repeated or out of order"
        data = view.features.pixels if view.image is None or len(view.features) else view.image[::7]
        data = view.detections[0].frame_M_target if view.detections else data
        content = zlib.crc32(np.ascontiguousarray(data).data) if data.size else 0
        if (
            last is None
            or not content
            or not (content == last.content or _stays_frozen(last, view))
        ):
            memory = _Memory(view.stamp, content, view.base_M_camera, view.features)
            self._cameras[view.camera_index] = memory
            return ""
        last.stamp = view.stamp
        # A noiseless camera that stands still repeats itself too, and that is harmless.
        distance, angle = se3.separation(view.base_M_camera, last.base_M_camera)
        if view.camera.fx * (distance / _DEPTH + angle) > _MOVED:
            last.frozen += 1
            if view.detections:
                return "the detector is frozen: its pose stays the same while the arm moves"
            return "the camera is frozen: its image stays the same while the arm moves"
        return ""


def _stays_frozen(last: _Memory, view: View) -> bool:
    """A tracker that searches the same image anew may measure it a little differently."""
    old, new = last.features, view.features
    if last.frozen < _SURELY or not len(new) or not np.array_equal(old.ids, new.ids):
        return False
    return bool(np.abs(new.pixels - old.pixels).max() < _SAME)


def stamp_problem(stamp: float, exposure: float, now: float, what: str = "images") -> str:
    """What is wrong with a live frame's stamp, by this host's clock."""
    if stamp == 0:
        return f"{what} are stamped zero: fix the program that publishes them"
    if exposure > now + _MAX_AHEAD:
        return f"{what} are stamped {exposure - now:.1f} s in the future: check the clocks"
    return ""
