"""Measuring a dot target's dots in windows, where a pose predicts them."""

import numpy as np

from pbvs_ros.config.groups.sensing import DotSettings
from pbvs_ros.config.targets.dots import DotTarget
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.dots import blobs as blob
from pbvs_ros.vision.dots.match import DotMatch
from pbvs_ros.vision.dots.ordinary_frame import RADIUS_GAIN
from pbvs_ros.vision.features import Features


class DotWindows:
    """`looks` has each dot's radius, ground and contrast, as learned from the matches so far."""

    def __init__(self, target: DotTarget, settings: DotSettings) -> None:
        self._target, self._settings = target, settings
        self._is_light = target.polarity == "light"
        self.looks = np.zeros((len(target.points), 3))
        self._radii = self.looks[:, 0]

    def follow(self, image: Array, camera: Camera, guess: Array) -> DotMatch | None:
        """The dots near the pose `guess`, less those that look odd or fit no pose with the rest."""
        windows = self._windows(camera, guess, self._radii)
        pixels = windows[:, :2]
        blobs = blob.measure_blobs(image, self._is_light, windows, self._settings.min_contrast)
        ids = np.flatnonzero(blob.have_rays(blobs, camera))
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

    def measure(self, image: Array, camera: Camera, expected: Array, ids: Array) -> Features:
        """Too few dots to check each other: their sizes and shapes, and the estimator, do that."""
        radii = np.where(self._radii > 0, self._radii, self._target.radii)
        rough = 0.1 * np.ptp(self._target.points, axis=0).max()
        windows = self._windows(camera, expected, np.nan_to_num(radii, nan=rough))[ids]
        windows[:, 4] = blob.local_thresholds(image, self._is_light, windows)
        blobs = blob.measure_blobs(image, self._is_light, windows, self._settings.min_contrast)
        found = blob.have_rays(blobs, camera)
        if not found.any():
            return Features()
        match = DotMatch.of(self._target, ids[found], blobs[found], camera, expected)
        return match.features.only(match.oddness(radii[match.ids]) <= 1)

    def adopt(self, match: DotMatch) -> None:
        """Take the radii afresh from a search's match."""
        self._radii[:] = np.nan_to_num(self._target.radii, nan=float(np.median(match.radii)))
        self._radii[match.ids] = match.radii

    def learn(self, match: DotMatch) -> None:
        """Take the grey levels from a match, and move the radii towards its own."""
        if len(match.ids) > 3:
            self._radii[match.ids] += RADIUS_GAIN * (match.radii - self._radii[match.ids])
        levels = match.blobs[:, [blob.GROUND, blob.CONTRAST]]
        self.looks[:, 1:] = np.median(levels, axis=0)
        self.looks[match.ids, 1:] = levels

    def _windows(self, camera: Camera, guess: Array, radii: Array) -> Array:
        """A window for each dot, as `measure_blobs` takes them; NaN for one that faces away."""
        points = se3.transform(guess, self._target.points)
        pixels = camera.project(points)
        if self._target.normals is not None:
            pixels[~self._target.visible(guess)] = np.nan
        gaps = np.linalg.norm(pixels[:, None] - pixels, axis=2)
        sizes = radii * max(camera.fx, camera.fy) / points[:, 2]
        searches = np.clip(0.4 * np.sort(gaps, axis=1)[:, 1] - sizes, 0, 20 + 2 * sizes)
        thresholds = self.looks[:, 1] + self.looks[:, 2] / 2
        return np.column_stack([pixels, searches, 3 * sizes + 4, thresholds])


def _is_leap(match: DotMatch, guess: Array) -> bool:
    depth = se3.transform(guess, match.target.centre)[2]
    return match.angle_to(guess) > 0.25 or match.distance_to(guess) > 0.08 * depth
