"""Target kinds that other packages add, each with its own way to find its features."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pbvs_ros.config.plugins import PluginError, call_plugin, finite_numbers
from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features


@dataclass(frozen=True, eq=False)
class CustomTarget(Target, ABC):
    """A plugin: a rigid object with known `points`, n×3 in metres, that it finds in images."""

    @classmethod
    @abstractmethod
    def read(cls, content: dict[str, Any], folder: Path) -> "CustomTarget":
        """The target that a file with this content describes. The file is in `folder`."""

    @abstractmethod
    def find(self, image: Array, camera: Camera, expected: Array | None) -> Features:
        """Its points in an 8-bit grey image, by their rows in `points`; none if it is not there.

        `expected` is the estimator's prediction of `camera_M_target`, while it has one.
        """

    def picture(self) -> tuple[Array, float] | None:
        """What the simulator shows: a grey image of a flat target's face, and its width in metres.

        The image's middle is the target's origin, with x to the right and y down.
        """
        return None


class CustomTracker:
    """The tracker of such a target. If the plugin fails, nothing is found, and `seen` says why."""

    def __init__(self, target: CustomTarget) -> None:
        self.goal: Array | None = None
        self.wanted: Array | None = None
        self.seen, self._target, self._what = "", target, f"{type(target).__name__}.find"

    def track(
        self, image: Array, stamp: float, camera: Camera, expected: Array | None = None
    ) -> Features:
        pixels, self.seen = image.view(), ""
        pixels.setflags(write=False)  # the overlay, and other targets' trackers, use it too
        expected = None if expected is None else expected.copy()
        try:
            features = self._checked(
                call_plugin(self._what, self._target.find, pixels, camera, expected)
            )
        except PluginError as error:
            self.seen = str(error)
            return Features()
        return (
            features if self.wanted is None else features.only(np.isin(features.ids, self.wanted))
        )

    def _checked(self, features: object) -> Features:
        what, count = self._what, len(self._target.points)
        if not isinstance(features, Features):
            raise PluginError(f"{what} gave {type(features).__name__}, not Features")
        ids, pixels = finite_numbers(what, features.ids), finite_numbers(what, features.pixels)
        if ids.ndim == 1 and not len(ids):
            return Features()
        if ids.ndim != 1 or pixels.shape != (len(ids), 2):
            raise PluginError(f"{what} must give n ids and n×2 pixels")
        if len(np.intersect1d(ids, np.arange(count))) < len(ids):
            raise PluginError(f"{what} gave an id twice, or one that is not from 0 to {count - 1}")
        return Features(ids.astype(np.int64), pixels)
