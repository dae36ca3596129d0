"""What patterns on a regular grid share: above all, the danger of slipping by a row."""

from abc import abstractmethod

import numpy as np

from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.patterns.match import PatternMatch
from pbvs_ros.vision.patterns.tracker import PatternTracker

MAX_MISFIT = 0.12  # median error, as a share of the distance between neighbours


class GridTracker(PatternTracker):
    """The rows of `basis` lead from a feature to two of its neighbours."""

    def __init__(self, target: Target, basis: Array) -> None:
        super().__init__(target)
        self._steps = np.vstack([np.zeros(3), basis])
        self._lattice = np.rint(target.points @ np.linalg.pinv(basis)).astype(int)
        inside = {(x, y) for x, y in self._lattice.tolist()}
        around = {(x + i, y + j) for x, y in inside for i, j in ((1, 0), (0, 1), (-1, 0), (0, -1))}
        self._beyond = np.array(sorted(around - inside)) @ basis

    @abstractmethod
    def _count(self, image: Array, camera: Camera, pose: Array, points: Array) -> int:
        """At how many of these places in the target's plane the image shows a feature."""

    def _follow(self, image: Array, camera: Camera, guess: Array) -> PatternMatch | None:
        match = self._locate(image, camera, guess)
        return match if match and self._is_anchored(image, camera, match) else None

    def _locate(self, image: Array, camera: Camera, guess: Array) -> PatternMatch | None:
        """The grid near the pose `guess`, though it may have slipped."""
        match = self._fit(self._measure(image, camera, guess, self._all), camera, guess)
        if match and len(match) < len(self._all):  # the better pose may show more
            pose = match.camera_M_target
            missing = np.setdiff1d(self._all, match.features.ids)
            if more := self._measure(image, camera, pose, missing):
                ids = np.append(match.features.ids, more.ids)
                pixels = np.vstack([match.features.pixels, more.pixels])
                match = self._fit(Features(ids, pixels).only(ids.argsort()), camera, pose)
        return match

    def _is_anchored(self, image: Array, camera: Camera, match: PatternMatch) -> bool:
        """False if the grid goes on beyond the target's edge, as it does after a slip."""
        if len(match) == len(self._all):
            return True
        return len(match) >= 6 and not self._goes_on(image, camera, match)

    def _goes_on(self, image: Array, camera: Camera, match: PatternMatch) -> bool:
        return self._count(image, camera, match.camera_M_target, self._beyond) >= 2

    def _fit(self, features: Features, camera: Camera, guess: Array) -> PatternMatch | None:
        """The features that agree on a pose, if they are enough to fix it."""
        for _ in range(4):
            places = self._lattice[features.ids]
            if len(places) < 4 or np.linalg.det(np.cov(places.T)) < 0.02:
                return None
            match = PatternMatch.near(self._points, features, camera, guess)
            typical, guess = float(np.median(match.errors)), match.camera_M_target
            good = match.errors <= max(1.5, 5 * typical)
            if good.all():
                break
            features = features.only(good)
        window = self._windows(camera, guess, self._points[match.features.ids[:1]])[0]
        pitch = np.linalg.norm(window[1:] - window[0], axis=1).mean()
        return match if typical < MAX_MISFIT * pitch else None

    def _windows(self, camera: Camera, pose: Array, points: Array) -> Array:
        """The pixels of each point and of its two neighbours, n×3×2; NaN if out of sight."""
        seen = se3.transform(pose, (points[:, None] + self._steps).reshape(-1, 3))
        return camera.project(seen).reshape(-1, 3, 2)


def by_angle(matches: list[PatternMatch], reference: Array) -> list[PatternMatch]:
    return sorted(matches, key=lambda match: se3.separation(match.camera_M_target, reference)[1])
