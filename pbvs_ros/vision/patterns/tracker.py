"""Following a printed pattern from image to image: what markers, boards and grids share."""

import math
from abc import ABC, abstractmethod

import numpy as np

from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.jit import read_only
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.following import MEMORY, RECHECK, WINDOWS_LAST, Velocity, is_turned
from pbvs_ros.vision.patterns.match import PatternMatch

_LEAP = 0.3  # radians in one frame that are a change of labels, and not a motion
_TURNED = math.pi / 3  # from the expected pose, beyond which that is another orientation
_DISSENT = 3  # frames in a row in which the estimator holds another orientation before it wins


class PatternTracker(ABC):
    """Measures features in predicted windows, and searches the whole image when that fails.

    `goal` is the target's wanted pose in this camera. Of the look-alike orientations of a
    symmetric target, the nearest to it is taken, and then kept. While `wanted` holds feature ids
    and a pose is expected, only those features are measured. While the target is not found, `seen`
    may hold a sentence on what the image showed instead.
    """

    def __init__(self, target: Target) -> None:
        self.goal: Array | None = None
        self.wanted: Array | None = None
        self.seen = ""
        self._points, self._all = target.points, np.arange(len(target.points))
        self._last: PatternMatch | None = None
        self._found = self._searched = -math.inf
        self._velocity, self._dissent = Velocity(), 0

    def track(
        self, image: Array, stamp: float, camera: Camera, expected: Array | None = None
    ) -> Features:
        """The features in a grey image. `expected` is the estimator's guess at the pose."""
        image = read_only(image)
        if not 0 <= stamp - self._found < MEMORY:
            self._last = None
        if self.wanted is None or expected is None or not self._can_follow():
            return self._track_all(image, stamp, camera, expected)
        ids = np.intersect1d(self._all, self.wanted)
        features = self._measure(image, camera, expected, ids) if len(ids) else Features()
        if len(ids) and not features and self._is_due(stamp):
            features = self._track_all(image, stamp, camera, expected)
        return features.only(np.isin(features.ids, ids))

    @abstractmethod
    def _measure(self, image: Array, camera: Camera, guess: Array, ids: Array) -> Features:
        """Those of the features `ids` that lie near where the pose `guess` puts them."""

    @abstractmethod
    def _follow(self, image: Array, camera: Camera, guess: Array) -> PatternMatch | None:
        """The target near the pose `guess`, if it is certain to be the target."""

    @abstractmethod
    def _search(self, image: Array, camera: Camera, reference: Array) -> PatternMatch | None:
        """The target anywhere in the image. Of look-alikes, the nearest to `reference`."""

    def _can_follow(self) -> bool:
        """False while the print is known to differ from the target file."""
        return True

    def _forget_orientation(self) -> None:
        """Drop whatever has been learned that tells look-alike orientations apart."""
        self._last = None

    def _is_doubtful(self, match: PatternMatch, last: PatternMatch, stamp: float) -> bool:
        """Whether a search might do better than following did."""
        return len(match) < 0.7 * len(last)

    def _is_due(self, stamp: float) -> bool:
        return not 0 <= stamp - self._searched < RECHECK

    def _track_all(
        self, image: Array, stamp: float, camera: Camera, expected: Array | None
    ) -> Features:
        last, age, match = self._last, stamp - self._found, None
        if last and age < WINDOWS_LAST and self._can_follow():
            guess = self._velocity.predict(last.camera_M_target, age)
            match = self._follow(image, camera, guess)
            if match is None:
                guess = last.camera_M_target if expected is None else expected
                match = self._follow(image, camera, guess)
        # Another camera may have settled on another of the look-alike orientations.
        if match and expected is not None and is_turned(match.camera_M_target, expected, _TURNED):
            self._dissent += 1
        else:
            self._dissent = 0
        if self._dissent == _DISSENT:
            self._forget_orientation()
        if not (match and self._last) or self._is_doubtful(match, self._last, stamp):
            self._searched, self.seen = stamp, ""
            poses = (expected, last.camera_M_target if last else self.goal, np.eye(4))
            found = self._search(image, camera, next(pose for pose in poses if pose is not None))
            if found and (match is None or len(found) >= len(match)):
                match = found
        if match is None:
            return Features()
        self.seen = ""
        self._update(match, stamp)
        return match.features

    def _update(self, match: PatternMatch, stamp: float) -> None:
        last, pose, age = self._last, match.camera_M_target, stamp - self._found
        if last is None or age > WINDOWS_LAST or is_turned(last.camera_M_target, pose, _LEAP):
            self._velocity.reset()
        elif age > 0:
            self._velocity.observe(last.camera_M_target, pose, age)
        self._last, self._found = match, stamp
