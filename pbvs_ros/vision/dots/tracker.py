"""Following a dot target from image to image."""

import math

import numpy as np

from pbvs_ros.config.groups.sensing import DotSettings
from pbvs_ros.config.targets.dots import DotTarget
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.dots.match import DotMatch, DotModel
from pbvs_ros.vision.dots.search import DotSearch, is_relabelling
from pbvs_ros.vision.dots.windows import DotWindows
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.following import MEMORY, RECHECK, WINDOWS_LAST, Velocity, is_turned

_TURNED = 0.5  # radians from the expected pose at which another labelling is looked for
_DOUBTFUL = 0.25  # cost of a match above which the search for a better one goes on


class DotTracker:
    """Measures dots in predicted windows, and searches the whole image when that fails.

    `goal` is the target's wanted pose in this camera. Of the look-alike orientations of a
    symmetric target, the nearest to it is taken, and then kept.
    """

    def __init__(self, target: DotTarget, settings: DotSettings) -> None:
        self.goal: Array | None = None
        self.wanted: Array | None = None
        self.pose: Array | None = None  # `camera_M_target` as last fitted
        self._target = target
        model = DotModel(target)
        self._search, self._windows = DotSearch(model, settings), DotWindows(model, settings)
        self._seen = self._searched = -math.inf
        self._count = 0  # of the dots in the last match
        self._doubt = 0.0  # the least cost, for each dot beyond three, of what is being followed
        self._velocity = Velocity()

    def track(
        self, image: Array, stamp: float, camera: Camera, expected: Array | None = None
    ) -> Features:
        """The dots in a grey image. `expected` is the estimator's guess at the target's pose."""
        if self.wanted is not None and expected is not None:
            return self._windows.measure(image, camera, expected, self.wanted)
        age = stamp - self._seen
        if not 0 <= age < MEMORY:
            self.pose = None
        match = self._follow(image, camera, age, expected)
        if self._needs_search(match, stamp, expected):
            self._searched = stamp
            found = self._find(image, camera, expected)
            if found and self._replaces(found, match):
                self._adopt(found, stamp)
                return found.features
        if match is None:
            return Features()
        self._update(match, stamp)
        return match.features

    def _follow(
        self, image: Array, camera: Camera, age: float, expected: Array | None
    ) -> DotMatch | None:
        """The dots where their own motion puts them, or else where the estimator does."""
        if self.pose is None or age >= WINDOWS_LAST:
            return None
        match = self._windows.follow(image, camera, self._velocity.predict(self.pose, age))
        if match is None and expected is not None:
            match = self._windows.follow(image, camera, expected)
        if match and self._doubt > _DOUBTFUL and len(match.ids) > 3:  # blur may have passed
            self._doubt = min(self._doubt, self._doubt_of(match))
        return match

    def _is_questionable(self, pose: Array, expected: Array | None) -> bool:
        """Whether what is followed at `pose` may be clutter, or the target wrongly labelled."""
        if self._doubt > _DOUBTFUL:
            return True
        return expected is not None and is_turned(pose, expected, _TURNED)

    def _needs_search(self, match: DotMatch | None, stamp: float, expected: Array | None) -> bool:
        if match is None or len(match.ids) < self._count:
            return True
        if 0 <= stamp - self._searched < RECHECK:
            return False
        pose, count = match.camera_M_target, len(match.ids)
        lacks_dots = count < len(self._target.points) and count < self._target.visible(pose).sum()
        return lacks_dots or self._is_questionable(pose, expected)

    def _find(self, image: Array, camera: Camera, expected: Array | None) -> DotMatch | None:
        matches = self._search.find(image, camera)
        known = self.pose if expected is None else expected
        if known is not None:
            matches.sort(key=lambda match: match.distance_to(known))
        reference = next(pose for pose in (known, self.goal, np.eye(4)) if pose is not None)
        alike = [match for match in matches if is_relabelling(matches[0], match)]
        return min(alike, key=lambda match: match.angle_to(reference), default=None)

    def _replaces(self, found: DotMatch, followed: DotMatch | None) -> bool:
        """Whether a search's match is the followed target, or shows that one to be clutter."""
        if followed is None:
            return True
        if found.shares_blobs(followed):
            return len(found.ids) >= len(followed.ids)
        return self._doubt > _DOUBTFUL and self._search.cost(found) < self._doubt / 3

    def _doubt_of(self, match: DotMatch) -> float:
        return self._search.cost(match) / (len(match.ids) - 3)

    def _adopt(self, match: DotMatch, stamp: float) -> None:
        self._windows.adopt(match)
        self.pose, self._doubt = None, self._doubt_of(match)
        self._update(match, stamp)

    def _update(self, match: DotMatch, stamp: float) -> None:
        if self.pose is None:
            self._velocity.reset()
        elif stamp > self._seen:
            self._velocity.observe(self.pose, match.camera_M_target, stamp - self._seen)
        self.pose = match.camera_M_target
        self._count, self._seen = len(match.ids), stamp
        self._windows.learn(match)
