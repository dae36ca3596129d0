"""Following a dot target from image to image."""

import math

import numpy as np

from pbvs_ros.config.dots import DotTarget
from pbvs_ros.config.settings import DotSettings
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision import blobs as blob
from pbvs_ros.vision.dot_match import DotMatch
from pbvs_ros.vision.dot_search import DotSearch, is_relabelling
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.ordinary_frame import follow_ordinary

_MEMORY = 2.0  # seconds for which a lost target's orientation is preferred to the goal's
_WINDOWS_LAST = 0.5  # seconds for which a lost target is still looked for in windows
_RECHECK = 0.5  # seconds between searches of the whole image while dots are missing
_TURNED = 0.5  # radians from the expected pose at which another labelling is looked for
_DOUBTFUL = 0.25  # cost of a match above which the search for a better one goes on


class DotTracker:
    """Measures dots in predicted windows, and searches the whole image when that fails.

    `goal` is the target's wanted pose in this camera. Of the look-alike orientations of a
    symmetric target, the nearest to it is taken, and then kept. While `is_compiled`, an ordinary
    frame goes to `follow_ordinary`. This class is its reference.
    """

    def __init__(self, target: DotTarget, settings: DotSettings) -> None:
        self.goal: Array | None = None
        self.wanted: Array | None = None
        self._target, self._settings = target, settings
        self._search = DotSearch(target, settings)
        self.pose: Array | None = None  # `camera_M_target` as last fitted
        self.is_compiled = target.normals is None
        self._count, self._seen, self._searched = 0, -math.inf, -math.inf
        self._velocity, self._doubt = np.zeros(6), 0.0
        self._memory = np.zeros((len(target.points), 3))  # each dot's radius, ground and contrast
        self._radii, self._ids = self._memory[:, 0], np.arange(len(target.points))
        self._model = np.hstack([target.points, target.outwards])
        self._invert = 0 if target.polarity == "light" else 255

    def track(
        self, image: Array, stamp: float, camera: Camera, expected: Array | None = None
    ) -> Features:
        """The dots in a grey image. `expected` is the estimator's guess at the target's pose."""
        if self.wanted is not None and expected is not None:
            return self._measure_wanted(image, camera, expected, self.wanted)
        age = stamp - self._seen
        if 0 < age < _WINDOWS_LAST and (
            features := self._try_ordinary(image, stamp, camera, expected)
        ):
            return features
        if not 0 <= age < _MEMORY:
            self.pose = None
        match = None
        if self.pose is not None and age < _WINDOWS_LAST:
            guess = se3.plus(self.pose, self._velocity * min(age, 0.1))
            match = self._follow(image, camera, guess)
            if match is None and expected is not None:
                match = self._follow(image, camera, expected)
        if match and self._doubt > _DOUBTFUL and len(match.ids) > 3:  # blur may have passed
            self._doubt = min(self._doubt, self._doubt_of(match))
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

    def _try_ordinary(
        self, image: Array, stamp: float, camera: Camera, expected: Array | None
    ) -> Features | None:
        if not self.is_compiled or self.pose is None or self._count < len(self._ids):
            return None
        if stamp - self._searched >= _RECHECK:
            is_turned = expected is not None and np.vdot(
                expected[:3, :3], self.pose[:3, :3]
            ) < 1 + 2 * math.cos(_TURNED)
            if is_turned or self._doubt > _DOUBTFUL:
                return None
        is_ordinary, pixels = follow_ordinary(
            blob.read_only(image),
            self._invert,
            camera.lens,
            self._model,
            self._memory,
            self.pose,
            self._velocity,
            float(stamp - self._seen),
            self._settings.min_contrast,
            self._settings.max_error,
        )
        if not is_ordinary:
            return None
        self._seen = stamp
        return Features(self._ids, pixels)

    def _windows(self, camera: Camera, guess: Array, radii: Array) -> Array:
        """A window for each dot, as `measure_blobs` takes them; NaN for one that faces away."""
        points = se3.transform(guess, self._target.points)
        pixels = camera.project(points)
        if self._target.normals is not None:
            pixels[~self._target.visible(guess)] = np.nan
        gaps = np.linalg.norm(pixels[:, None] - pixels, axis=2)
        sizes = radii * max(camera.fx, camera.fy) / points[:, 2]
        searches = np.clip(0.4 * np.sort(gaps, axis=1)[:, 1] - sizes, 0, 20 + 2 * sizes)
        return np.column_stack(
            [pixels, searches, 3 * sizes + 4, self._memory[:, 1] + self._memory[:, 2] / 2]
        )

    def _measure_wanted(
        self, image: Array, camera: Camera, expected: Array, ids: Array
    ) -> Features:
        """Too few dots to check each other: their sizes and shapes, and the estimator, do that."""
        radii = np.where(self._radii > 0, self._radii, self._target.radii)
        rough = 0.1 * np.ptp(self._target.points, axis=0).max()
        windows = self._windows(camera, expected, np.nan_to_num(radii, nan=rough))[ids]
        light = self._target.polarity == "light"
        windows[:, 4] = blob.local_thresholds(image, light, windows)
        blobs = blob.measure_blobs(image, light, windows, self._settings.min_contrast)
        found = np.isfinite(camera.rays(blobs[:, :2])).all(axis=1)
        if not found.any():
            return Features()
        match = DotMatch.of(self._target, ids[found], blobs[found], camera, expected)
        good = match.oddness(radii[match.ids]) <= 1
        return Features(match.ids[good], match.pixels[good])

    def _follow(self, image: Array, camera: Camera, guess: Array) -> DotMatch | None:
        windows, light = self._windows(camera, guess, self._radii), self._target.polarity == "light"
        pixels = windows[:, :2]
        blobs = blob.measure_blobs(image, light, windows, self._settings.min_contrast)
        ids = np.flatnonzero(np.isfinite(camera.rays(blobs[:, :2])).all(axis=1))
        while len(ids) >= max(3, np.isfinite(pixels[:, 0]).sum() // 4):
            match = DotMatch.of(self._target, ids, blobs[ids], camera, guess)
            oddness = match.oddness(self._radii[ids])
            if oddness.max() > 1:
                ids = np.delete(ids, oddness.argmax())
            elif not match.fits(self._settings.max_error):
                # With four dots the misfit spreads over all, so blame the most surprising one.
                moves = blobs[ids, :2] - pixels[ids]
                surprises = np.linalg.norm(moves - np.median(moves, axis=0), axis=1)
                ids = np.delete(ids, (match.fit.errors if len(ids) > 5 else surprises).argmax())
            elif len(ids) == 3 and (oddness.max() > 0.6 or _is_leap(match, guess)):
                return None  # any three blobs fit some pose
            else:
                return match
        return None

    def _needs_search(self, match: DotMatch | None, stamp: float, expected: Array | None) -> bool:
        if match is None or self.pose is None or len(match.ids) < self._count:
            return True
        turned = expected is not None and _angle(match, expected) > _TURNED
        facing = self._target.visible(match.fit.camera_M_target).sum()
        unsure = len(match.ids) < facing or self._doubt > _DOUBTFUL
        return (turned or unsure) and not 0 <= stamp - self._searched < _RECHECK

    def _find(self, image: Array, camera: Camera, expected: Array | None) -> DotMatch | None:
        matches = self._search.find(image, camera)
        expected = self.pose if expected is None else expected
        if expected is not None:
            centre = se3.transform(expected, self._target.centre)
            matches.sort(key=lambda match: _distance(match, centre))
        else:
            expected = np.eye(4) if self.goal is None else self.goal
        alike = [match for match in matches if is_relabelling(matches[0], match)]
        return min(alike, key=lambda match: _angle(match, expected), default=None)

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
        self._radii[:] = np.nan_to_num(self._target.radii, nan=float(np.median(match.radii)))
        self._radii[match.ids] = match.radii
        self.pose, self._doubt = None, self._doubt_of(match)
        self._update(match, stamp)

    def _update(self, match: DotMatch, stamp: float) -> None:
        if self.pose is None:
            self._velocity = np.zeros(6)
        elif stamp > self._seen:
            step = se3.minus(match.fit.camera_M_target, self.pose)
            self._velocity = (self._velocity + step / max(stamp - self._seen, 0.005)) / 2
        self.pose, self._count, self._seen = match.fit.camera_M_target.copy(), len(match.ids), stamp
        if len(match.ids) > 3:
            self._radii[match.ids] += 0.1 * (match.radii - self._radii[match.ids])
        levels = match.blobs[:, [blob.GROUND, blob.CONTRAST]]
        self._memory[:, 1:] = np.median(levels, axis=0)
        self._memory[match.ids, 1:] = levels


def _angle(match: DotMatch, camera_M_target: Array) -> float:
    return se3.separation(match.fit.camera_M_target, camera_M_target)[1]


def _distance(match: DotMatch, centre: Array) -> float:
    seen = se3.transform(match.fit.camera_M_target, match.target.centre)
    return float(np.linalg.norm(seen - centre))


def _is_leap(match: DotMatch, guess: Array) -> bool:
    centre = se3.transform(guess, match.target.centre)
    return _angle(match, guess) > 0.25 or _distance(match, centre) > 0.08 * centre[2]
