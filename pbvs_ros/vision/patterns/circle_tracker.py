"""Following a grid of circles."""

import math

import numpy as np

from pbvs_ros.config.groups.sensing import DotSettings
from pbvs_ros.config.targets.circle_grid import CircleGridTarget
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.dots import blobs as blob
from pbvs_ros.vision.dots.blob_search import find_blobs
from pbvs_ros.vision.dots.match import DotMatch, DotModel
from pbvs_ros.vision.dots.search import is_relabelling
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.patterns.grid_tracker import MAX_MISFIT, GridTracker, by_angle
from pbvs_ros.vision.patterns.lattice import grow_lattices, placements
from pbvs_ros.vision.patterns.match import PatternMatch

_LEAST = 0.6  # share of the circles that must show for the grid to be found
_LARGE = 1.3  # ratio of radii from which a circle is the large one
_CELL = np.array([(x, y) for x in np.linspace(-0.5, 0.5, 6) for y in np.linspace(-0.5, 0.5, 6)])


class CircleGridTracker(GridTracker):
    """A large dot that the target's file does not name is learned on first sight."""

    def __init__(self, target: CircleGridTarget, settings: DotSettings) -> None:
        super().__init__(target, target.basis)
        self._target, self._min_contrast = target, settings.min_contrast
        self._model, self._is_light = DotModel(target), target.polarity == "light"
        self._large_dot, self._radius = target.large_dot, math.nan
        ends = self._points[:, 1] == self._points[[0, -1], 1, None]
        self._corners = np.array([np.flatnonzero(row)[[0, -1]] for row in ends]).ravel()

    def _forget_orientation(self) -> None:
        super()._forget_orientation()
        self._large_dot = self._target.large_dot

    def _measure(self, image: Array, camera: Camera, guess: Array, ids: Array) -> Features:
        blobs = self._blobs(image, camera, guess, self._points[ids])
        seen = np.isfinite(blobs[:, 0])
        if not seen.any():
            return Features()
        dots = self._model.match(ids[seen], blobs[seen], camera, guess)
        ratios = dots.radii / (np.median(dots.radii) if math.isnan(self._radius) else self._radius)
        may_be_large = np.isin(dots.ids, self._corners)
        if self._large_dot is not None and len(ids) > 3:
            is_large = may_be_large & (ratios > _LARGE)
            if (is_large != (dots.ids == self._large_dot)).any():
                return Features()  # the grid has been turned
        good = (ratios > 0.7) & ((ratios < 1.4) | may_be_large)
        return dots.features.only(good)

    def _count(self, image: Array, camera: Camera, pose: Array, points: Array) -> int:
        blobs = self._blobs(image, camera, pose, points)
        radii = blob.semi_major(blobs) * se3.transform(pose, points)[:, 2] / camera.fx
        offsets = np.linalg.norm(blobs[:, :2] - camera.project(se3.transform(pose, points)), axis=1)
        is_alike = np.abs(np.log(np.abs(radii) / self._radius)) < 0.35
        return int(np.count_nonzero(is_alike & (offsets < 0.6 * blob.semi_major(blobs))))

    def _blobs(self, image: Array, camera: Camera, pose: Array, points: Array) -> Array:
        """The blob near each point, told from its ground by the grey levels around it."""
        cells = np.nan_to_num(self._windows(camera, pose, points), nan=-1.0).clip(-1e5, 1e5)
        centres, steps = cells[:, 0], cells[:, 1:] - cells[:, :1]
        u, v = np.rint(centres[:, None] + _CELL @ steps).astype(int).transpose(2, 0, 1)
        levels = image[v.clip(0, image.shape[0] - 1), u.clip(0, image.shape[1] - 1)]
        thresholds = levels.min(axis=1) / 2 + levels.max(axis=1) / 2
        thresholds = thresholds if self._is_light else 255 - thresholds
        pitches = np.linalg.norm(steps, axis=2)
        sizes = np.minimum(1.3 * pitches.max(axis=1) + 3, max(image.shape) / 2)
        searches = np.minimum(0.25 * pitches.min(axis=1), sizes)
        windows = np.column_stack([centres, searches, sizes, thresholds])
        blobs = blob.measure_blobs(image, self._is_light, windows, self._min_contrast)
        blobs[~blob.have_rays(blobs, camera)] = np.nan
        return blobs

    def _search(self, image: Array, camera: Camera, reference: Array) -> PatternMatch | None:
        blobs = find_blobs(image, camera, self._is_light, self._min_contrast)
        least = max(8, math.ceil(_LEAST * len(self._all)))
        for rows, places in grow_lattices(camera.rays(blobs[:, :2]), blob.semi_major(blobs), least):
            rough: dict[PatternMatch, DotMatch] = {}
            for placement in placements(places, self._lattice):
                ids = np.flatnonzero(placement >= 0)
                placed = blobs[rows[placement[ids]]]
                match = PatternMatch.solve(self._points, Features(ids, placed[:, :2]), camera)
                if match and len(ids) >= least and _is_tight(match):
                    pose = match.camera_M_target
                    rough[match] = self._model.match(ids, placed, camera, pose)
            if found := self._choose(image, camera, rough, reference):
                return found
        return None

    def _choose(
        self, image: Array, camera: Camera, rough: dict[PatternMatch, DotMatch], reference: Array
    ) -> PatternMatch | None:
        """The placement that is meant. None if the grid could also lie a row further on."""
        ordered = by_angle(list(rough), reference)
        larges = {match: self._large_one(rough[match]) for match in ordered}
        if self._large_dot is not None and any(large is not None for large in larges.values()):
            ordered = [match for match in ordered if larges[match] == self._large_dot]
        elif self._target.large_dot is not None:
            ordered = [match for match in ordered if self._large_dot not in match.features.ids]
        if not ordered or not all(is_relabelling(rough[ordered[0]], rough[m]) for m in ordered):
            return None
        best, known = ordered[0], self._radius
        self._radius = float(np.median(rough[best].radii))
        match = self._follow(image, camera, best.camera_M_target)
        if match is None or self._goes_on(image, camera, match):
            self._radius = known
            return None
        if self._large_dot is None:
            self._large_dot = larges[best]
        return match

    def _large_one(self, dots: DotMatch) -> int | None:
        large = dots.ids[(dots.radii > _LARGE * np.median(dots.radii))]
        large = large[np.isin(large, self._corners)]
        return int(large[0]) if len(large) == 1 else None


def _is_tight(match: PatternMatch) -> bool:
    pitch = np.median(np.linalg.norm(np.diff(match.features.pixels, axis=0), axis=1))
    return bool(np.median(match.errors) < MAX_MISFIT * pitch)
