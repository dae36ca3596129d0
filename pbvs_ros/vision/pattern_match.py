"""A pattern's measured features with the pose that they imply, fitted in a few microseconds."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features

_PROBES = np.array([[0, 0], [1e-6, 0], [0, 1e-6]])


@dataclass(frozen=True, eq=False)
class PatternMatch:
    """`errors` are the features' distances, in pixels, from where the pose puts them.

    The pose only places the next windows: it is the estimator that makes an accurate one.
    """

    features: Features
    camera_M_target: Array
    errors: Array

    @classmethod
    def near(
        cls, points: Array, features: Features, camera: Camera, guess: Array
    ) -> "PatternMatch":
        """The match whose pose is nearest to `guess`, about which the lens is linearised."""
        points = points[features.ids]
        seen = se3.transform(guess, points)
        rays = seen[:, :2] / seen[:, 2:]
        probed = camera.pixels((rays[:, None] + _PROBES).reshape(-1, 2)).reshape(-1, 3, 2)
        pose, errors = guess.copy(), np.empty(len(points))
        _fit_pose(points, rays, probed, np.ascontiguousarray(features.pixels), pose, errors)
        return cls(features, pose, errors)

    @classmethod
    def solve(cls, points: Array, features: Features, camera: Camera) -> "PatternMatch | None":
        """The best match, with no guess."""
        sighting = pnp.Sighting.of(points[features.ids], features.pixels, camera)
        fits = pnp.solve(sighting) if len(sighting) == len(features) >= 4 else []
        return cls(features, fits[0].camera_M_target, fits[0].errors) if fits else None

    def __len__(self) -> int:
        return len(self.features)


def only(features: Features, keep: Array) -> Features:
    return Features(features.ids[keep], features.pixels[keep])


def read_only(image: Array) -> Array:
    """The image as one type, so that a kernel compiles once."""
    pixels = np.ascontiguousarray(image).view()
    pixels.flags.writeable = False
    return pixels


@njit(cache=True, nogil=True, error_model="numpy")
def _fit_pose(
    points: Array, rays: Array, probed: Array, pixels: Array, pose: Array, errors: Array
) -> None:
    """Damped Gauss-Newton on `pose`. `probed` are the pixels of `rays` plus each of `_PROBES`."""
    system, row = np.empty((6, 7)), np.empty(7)
    for iteration in range(6):
        system.fill(0.0)
        for n in range(len(points)):
            p, q, r = points[n, 0], points[n, 1], points[n, 2]
            x = pose[0, 0] * p + pose[0, 1] * q + pose[0, 2] * r
            y = pose[1, 0] * p + pose[1, 1] * q + pose[1, 2] * r
            z = pose[2, 0] * p + pose[2, 1] * q + pose[2, 2] * r
            depth = z + pose[2, 3]
            a, b, square = (x + pose[0, 3]) / depth, (y + pose[1, 3]) / depth, 0.0
            for k in range(2):
                da = (probed[n, 1, k] - probed[n, 0, k]) * 1e6
                db = (probed[n, 2, k] - probed[n, 0, k]) * 1e6
                u, v, w = da / depth, db / depth, -(da * a + db * b) / depth
                row[0], row[1], row[2] = u, v, w
                row[3], row[4], row[5] = y * w - z * v, z * u - x * w, x * v - y * u
                row[6] = pixels[n, k] - probed[n, 0, k]
                row[6] -= da * (a - rays[n, 0]) + db * (b - rays[n, 1])
                square += row[6] * row[6]
                for i in range(6):
                    for j in range(7):
                        system[i, j] += row[i] * row[j]
            errors[n] = math.sqrt(square)
        if iteration < 5:
            _step(system, pose)


@njit(cache=True, error_model="numpy")
def _step(system: Array, pose: Array) -> None:
    """Solve the normal equations by elimination, and move the pose as `se3.plus` does."""
    for i in range(6):
        system[i, i] += 1.0 if i < 3 else 30.0  # a turn that barely shows is not made
    for i in range(6):
        for k in range(6):
            factor = system[k, i] / system[i, i] if k != i else 0.0
            for j in range(7):
                system[k, j] -= factor * system[i, j]
    for i in range(3):
        pose[i, 3] += system[i, 6] / system[i, i]
        angle, j, k = system[3 + i, 6] / system[3 + i, 3 + i], (i + 1) % 3, (i + 2) % 3
        cosine, sine = math.cos(angle), math.sin(angle)
        for column in range(3):
            p, q = pose[j, column], pose[k, column]
            pose[j, column], pose[k, column] = cosine * p - sine * q, sine * p + cosine * q
