"""Following a polyhedron by its edges. A segment's ends are where the measured edges meet."""

import math

import numpy as np

from pbvs_ros.config.groups.sensing import DotSettings
from pbvs_ros.config.targets.polyhedron import Polyhedron
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.dots.tracker import DotTracker
from pbvs_ros.vision.edges.lines import SAMPLES, measure_line
from pbvs_ros.vision.features import Features

_REACHES = (14, 4)  # pixels searched across each edge, before and after a first fit
_MAX_ERROR = 1.5  # pixels
_MIN_CROSSING = 0.25  # sine of the least angle at which two edges give a corner
_RECENT = 0.2  # seconds between two images, within which they give a velocity


class EdgeTracker:
    """Starts from the dots, the expected pose, the last pose or the file's, in that order."""

    def __init__(self, target: Polyhedron, settings: DotSettings) -> None:
        self.goal: Array | None = None
        self.wanted: Array | None = None
        self._target = target
        self._dots = DotTracker(target.dots, settings) if target.dots else None
        self._corners = len(target.points) - (len(target.dots.points) if target.dots else 0)
        self._pose: Array | None = None
        self._velocity, self._seen = np.zeros(6), -math.inf

    def track(
        self, image: Array, stamp: float, camera: Camera, expected: Array | None = None
    ) -> Features:
        wanted = None if expected is None else self.wanted
        dots, guesses = Features(), [expected, self._pose, self._target.initial_pose]
        if self._pose is not None and 0 < (age := stamp - self._seen) < _RECENT:
            guesses.insert(0, se3.plus(self._pose, self._velocity * age))
        if self._dots:
            self._dots.goal, self._dots.wanted = self.goal, None
            if wanted is not None:
                self._dots.wanted = wanted[wanted >= self._corners] - self._corners
            if dots := self._dots.track(image, stamp, camera, expected):
                guesses.insert(0, self._dots.pose)
        if wanted is not None and expected is not None:
            corners = self._measure(image, camera, expected, _REACHES[0], wanted)
        else:
            poses = (guess for guess in guesses if guess is not None)
            attempts = (self._fit(image, stamp, camera, pose) for pose in poses)
            corners = next(filter(None, attempts), Features())
        ids = np.concatenate([corners.ids, dots.ids + self._corners])
        return Features(ids, np.vstack([corners.pixels, dots.pixels]))

    def _fit(self, image: Array, stamp: float, camera: Camera, pose: Array) -> Features:
        """The corners, if enough of them agree on one pose."""
        for reach in _REACHES:
            corners = self._measure(image, camera, pose, reach, np.arange(self._corners))
            points = self._target.points
            sighting = pnp.Sighting.of_features(points, corners.ids, corners.pixels, camera)
            while len(sighting) >= 4:
                fit = pnp.refine(sighting, pose)
                if fit.worst <= _MAX_ERROR:
                    break
                sighting = pnp.without_worst(sighting, fit)
            if len(sighting) < max(4, 0.5 * self._target.visible(pose)[: self._corners].sum()):
                return Features()
            pose = fit.camera_M_target
        self._velocity = np.zeros(6)
        if self._pose is not None and 0 < stamp - self._seen < _RECENT:
            self._velocity = se3.minus(pose, self._pose) / (stamp - self._seen)
        self._pose, self._seen = pose, stamp
        return Features(sighting.ids, camera.pixels(sighting.rays))

    def _measure(
        self, image: Array, camera: Camera, pose: Array, reach: int, ids: Array
    ) -> Features:
        """Those of the corners `ids` at which two measured edges meet."""
        target, lines = self._target, self._lines(image, camera, pose, reach, ids)
        found, rays = [], []
        for corner in np.intersect1d(ids, np.flatnonzero(target.visible(pose))).tolist():
            rows = np.reshape(lines.get(corner, []), (-1, 3))
            if np.linalg.det(rows[:, :2].T @ rows[:, :2]) > _MIN_CROSSING**2:
                found.append(corner)
                rays.append(np.linalg.lstsq(rows[:, :2], -rows[:, 2], rcond=None)[0])
        return Features(np.array(found, int), camera.pixels(np.reshape(rays, (-1, 2))))

    def _lines(
        self, image: Array, camera: Camera, pose: Array, reach: int, ids: Array
    ) -> dict[int, list[Array]]:
        """The measured lines of the edges that end in any of the corners `ids`, by corner."""
        target = self._target
        segments = target.segments[np.isin(target.segments, ids).any(axis=1)]
        starts, ends = target.points[segments].swapaxes(0, 1)
        samples = starts[:, None] + SAMPLES * (ends - starts)[:, None]
        in_sight = target.in_sight(pose, samples.reshape(-1, 3)).reshape(samples.shape[:2])
        seen = se3.transform(pose, samples)
        lines: dict[int, list[Array]] = {}
        for segment, points, shown in zip(segments.tolist(), seen, in_sight, strict=True):
            if shown.sum() >= 6 and points[:, 2].min() > 0.01:
                line = measure_line(image, camera, points[shown, :2] / points[shown, 2:], reach)
                if line is not None:
                    for end in segment:
                        lines.setdefault(end, []).append(line)
        return lines
