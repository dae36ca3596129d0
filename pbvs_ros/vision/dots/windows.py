"""Measuring a dot target's dots in windows, where a pose predicts them."""

import math

import numpy as np

from pbvs_ros.config.groups.sensing import DotSettings
from pbvs_ros.geometry import kernels, se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.jit import floats, short_kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.dots import blobs as blob
from pbvs_ros.vision.dots.blobs import CONTRAST, GROUND, SEARCH, SIZE, THRESHOLD, U, V
from pbvs_ros.vision.dots.match import RADIUS, DotMatch, DotModel
from pbvs_ros.vision.features import Features

_RADIUS_GAIN = 0.1  # share of the way to a frame's radius that a dot's remembered one goes


class DotWindows:
    """It learns each dot's radius, and the grey level that parts it from its ground."""

    def __init__(self, model: DotModel, settings: DotSettings) -> None:
        self._model, self._target, self._settings = model, model.target, settings
        self._is_light = model.target.polarity == "light"
        self._ids = np.arange(len(model.table))
        self._radii, self._thresholds = np.zeros(len(self._ids)), np.zeros(len(self._ids))

    def follow(self, image: Array, camera: Camera, guess: Array) -> DotMatch | None:
        """The dots near the pose `guess`, less those that look odd or fit no pose with the rest."""
        windows = self._windows(camera, guess, self._radii)
        blobs = blob.measure_blobs(image, self._is_light, windows, self._settings.min_contrast)
        while True:
            match = self._model.match(self._ids, blobs, camera, guess)
            count = len(match.ids)
            if count < 3 or (count < len(windows) // 4 and count < _count_placed(windows) // 4):
                return None
            oddest, oddness = match.oddest(self._radii)
            if oddness > 1:
                blobs[match.ids[oddest]] = np.nan
            elif not match.fits(self._settings.max_error):
                blobs[match.ids[_misplaced(match, camera, windows)]] = np.nan
            elif count == 3 and (oddness > 0.6 or _is_leap(match, guess)):
                return None  # any three blobs fit some pose
            else:
                return match

    def measure(self, image: Array, camera: Camera, expected: Array, ids: Array) -> Features:
        """Too few dots to check each other: their sizes and shapes, and the estimator, do that."""
        radii = np.where(self._radii > 0, self._radii, self._target.radii)
        rough = 0.1 * np.ptp(self._target.points, axis=0).max()
        windows = self._windows(camera, expected, np.nan_to_num(radii, nan=rough))[ids]
        windows[:, THRESHOLD] = blob.local_thresholds(image, self._is_light, windows)
        blobs = blob.measure_blobs(image, self._is_light, windows, self._settings.min_contrast)
        match = self._model.match(ids, blobs, camera, expected)
        return match.features.only(match.oddness(radii) <= 1)

    def adopt(self, match: DotMatch) -> None:
        """Take the radii afresh from a search's match."""
        self._radii[:] = np.nan_to_num(self._target.radii, nan=float(np.median(match.radii)))
        self._radii[match.ids] = match.radii

    def learn(self, match: DotMatch) -> None:
        """Take the thresholds from a match, and move the radii towards its own."""
        _learn(self._radii, self._thresholds, match.ids, match.blobs)

    def _windows(self, camera: Camera, guess: Array, radii: Array) -> Array:
        if self._target.normals is not None:
            radii = np.where(self._target.visible(guess), radii, np.nan)
        windows = np.empty((len(radii), THRESHOLD + 1))
        _place(camera.lens, floats(guess), self._model.table, (radii, self._thresholds), windows)
        return windows


def _count_placed(windows: Array) -> int:
    return int(np.isfinite(windows[:, U]).sum())


def _misplaced(match: DotMatch, camera: Camera, windows: Array) -> int:
    """The row of the blob that is most likely to blame for a bad fit."""
    if len(match.ids) > 5:
        points = se3.transform(match.camera_M_target, match.model.target.points[match.ids])
        misses = match.blobs[:, :2] - camera.project(points)
    else:  # among so few the misfit spreads over all, so take the one that moved unlike the rest
        moves = match.blobs[:, :2] - windows[match.ids, :2]
        misses = moves - np.median(moves, axis=0)
    return int(np.linalg.norm(misses, axis=1).argmax())


def _is_leap(match: DotMatch, guess: Array) -> bool:
    depth = se3.transform(guess, match.model.target.centre)[2]
    return match.angle_to(guess) > 0.25 or match.distance_to(guess) > 0.08 * depth


@short_kernel
def _place(
    lens: Array, pose: Array, model: Array, looks: tuple[Array, Array], windows: Array
) -> None:
    """Fill in a window for each dot; NaN for one that is behind the camera, or whose radius is."""
    radii, thresholds = looks
    for i in range(len(model)):
        x, y, z = kernels.place(pose, model[i, 0], model[i, 1], model[i, 2], 1.0)
        z = z if z > 1e-6 and not math.isnan(radii[i]) else math.nan
        windows[i, U], windows[i, V] = kernels.distort(lens, x / z, y / z)
        windows[i, SIZE] = radii[i] * max(lens[0], lens[1]) / z
    for i in range(len(model)):
        nearest, radius = math.inf, windows[i, SIZE]
        for j in range(len(model)):
            du, dv = windows[i, U] - windows[j, U], windows[i, V] - windows[j, V]
            if j != i and du * du + dv * dv < nearest:
                nearest = du * du + dv * dv
        # The search stops well short of the nearest other dot.
        windows[i, SEARCH] = min(max(0.4 * math.sqrt(nearest) - radius, 0.0), 20 + 2 * radius)
        windows[i, SIZE], windows[i, THRESHOLD] = 3 * radius + 4, thresholds[i]


@short_kernel
def _learn(radii: Array, thresholds: Array, ids: Array, blobs: Array) -> None:
    if len(ids) < len(thresholds):  # the dots that were not seen go by the others
        usual = blob.median(blobs, GROUND) + blob.median(blobs, CONTRAST) / 2
        for i in range(len(thresholds)):
            thresholds[i] = usual
    for n in range(len(ids)):
        thresholds[ids[n]] = blobs[n, GROUND] + blobs[n, CONTRAST] / 2
        if len(ids) > 3:
            radii[ids[n]] += _RADIUS_GAIN * (blobs[n, RADIUS] - radii[ids[n]])
