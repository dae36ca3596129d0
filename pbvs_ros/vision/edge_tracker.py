"""Following a polyhedron by its edges. A segment's ends are where the measured edges meet."""

import math

import numpy as np

from pbvs_ros.config.polyhedron import Polyhedron
from pbvs_ros.config.settings import DotSettings
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.dot_tracker import DotTracker
from pbvs_ros.vision.edges import SAMPLES, measure_line
from pbvs_ros.vision.features import Features

_REACHES = (14, 4)  # pixels searched across each edge, before and after a first fit
_MAX_ERROR = 1.5  # pixels
_MIN_CROSSING = 0.25  # sine of the least angle at which two edges give a corner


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
        dots, guesses, age = (
            Features(),
            [expected, self._pose, self._target.initial_pose],
            stamp - self._seen,
        )
        if self._pose is not None and 0 < age < 0.2:
            guesses.insert(0, se3.plus(self._pose, self._velocity * age))
        if self._dots:
            self._dots.goal = self.goal
            self._dots.wanted = (
                None if wanted is None else wanted[wanted >= self._corners] - self._corners
            )
            if dots := self._dots.track(image, stamp, camera, expected):
                guesses.insert(0, self._dots.pose)
        if wanted is not None and expected is not None:
            corners = self._measure(image, camera, expected, _REACHES[0], wanted)
        else:
            attempts = (
                self._fit(image, stamp, camera, guess) for guess in guesses if guess is not None
            )
            corners = next(filter(None, attempts), Features())
        ids = np.concatenate([corners.ids, dots.ids + self._corners])
        return Features(ids, np.vstack([corners.pixels, dots.pixels]))

    def _fit(self, image: Array, stamp: float, camera: Camera, pose: Array) -> Features:
        """The corners, if enough of them agree on one pose."""
        for reach in _REACHES:
            corners = self._measure(image, camera, pose, reach, np.arange(self._corners))
            sighting = pnp.Sighting.of(
                self._target.points[corners.ids], corners.pixels, camera, corners.ids
            )
            while (
                len(sighting) >= 4 and (fit := pnp.refine(sighting, pose)).errors.max() > _MAX_ERROR
            ):
                sighting = pnp.without_worst(sighting, fit)
            if len(sighting) < max(4, 0.5 * self._target.visible(pose)[: self._corners].sum()):
                return Features()
            pose = fit.camera_M_target
        self._velocity = np.zeros(6)
        if self._pose is not None and 0 < stamp - self._seen < 0.2:
            self._velocity = se3.minus(pose, self._pose) / (stamp - self._seen)
        self._pose, self._seen = pose, stamp
        return Features(sighting.ids, camera.pixels(sighting.rays))

    def _measure(
        self, image: Array, camera: Camera, pose: Array, reach: int, ids: Array
    ) -> Features:
        target = self._target
        segments = target.segments[np.isin(target.segments, ids).any(axis=1)]
        starts, ends = target.points[segments].swapaxes(0, 1)
        samples = starts[:, None] + SAMPLES * (ends - starts)[:, None]
        in_sight = target.in_sight(pose, samples.reshape(-1, 3)).reshape(samples.shape[:2])
        lines: dict[int, list[Array]] = {}
        for segment, points, shown in zip(
            segments.tolist(), se3.transform(pose, samples), in_sight, strict=True
        ):
            if shown.sum() >= 6 and points[:, 2].min() > 0.01:
                line = measure_line(image, camera, points[shown, :2] / points[shown, 2:], reach)
                if line is not None:
                    for end in segment:
                        lines.setdefault(end, []).append(line)
        found, rays = [], []
        for corner in np.intersect1d(ids, np.flatnonzero(target.visible(pose))).tolist():
            rows = np.reshape(lines.get(corner, []), (-1, 3))
            if np.linalg.det(rows[:, :2].T @ rows[:, :2]) > _MIN_CROSSING**2:
                found.append(corner)
                rays.append(np.linalg.lstsq(rows[:, :2], -rows[:, 2], rcond=None)[0])
        return Features(np.array(found, int), camera.pixels(np.reshape(rays, (-1, 2))))
