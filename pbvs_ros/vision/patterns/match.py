"""A pattern's measured features with the pose that they imply, fitted in a few microseconds."""

import math
from dataclasses import dataclass

import numpy as np

from pbvs_ros.geometry import kernels, pnp, se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.jit import floats, short_kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features

_PROBE = 1e-6  # a step of a ray, over which the lens is differentiated
_PROBES = np.array([[0, 0], [_PROBE, 0], [0, _PROBE]])
_STEPS = 5
_SHIFT_DAMPING, _TURN_DAMPING = 1.0, 30.0  # a turn that barely shows is not made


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
        probed = pixels_of(camera, rays[:, None] + _PROBES)
        pose, errors = np.array(guess, float, order="C"), np.empty(len(points))
        _fit_pose(points, rays, probed, floats(features.pixels), pose, errors)
        return cls(features, pose, errors)

    @classmethod
    def solve(cls, points: Array, features: Features, camera: Camera) -> "PatternMatch | None":
        """The best match, with no guess."""
        sighting = pnp.Sighting.of(points[features.ids], features.pixels, camera)
        fits = pnp.solve(sighting) if len(sighting) == len(features) >= 4 else []
        return cls(features, fits[0].camera_M_target, fits[0].errors) if fits else None

    def __len__(self) -> int:
        return len(self.features)


def pixels_of(camera: Camera, rays: Array) -> Array:
    """`Camera.pixels` for an array of rays of any shape, in one call and not thirty of NumPy's."""
    pixels = np.array(rays, float, order="C")
    _distort_all(camera.lens, pixels.reshape(-1, 2))
    return pixels


@short_kernel
def _distort_all(lens: Array, rays: Array) -> None:
    for n in range(len(rays)):
        rays[n, 0], rays[n, 1] = kernels.distort(lens, rays[n, 0], rays[n, 1])


@short_kernel
def _fit_pose(
    points: Array, rays: Array, probed: Array, pixels: Array, pose: Array, errors: Array
) -> None:
    """Damped Gauss-Newton on `pose`. `probed` are the pixels of `rays` plus each of `_PROBES`."""
    for iteration in range(_STEPS + 1):  # the last pass only measures
        system = np.zeros((6, 7))
        for n in range(len(points)):
            arm = kernels.place(pose, points[n, 0], points[n, 1], points[n, 2], 0.0)
            depth = arm[2] + pose[2, 3]
            x, y = (arm[0] + pose[0, 3]) / depth, (arm[1] + pose[1, 3]) / depth
            square = 0.0
            for k in range(2):
                a = (probed[n, 1, k] - probed[n, 0, k]) / _PROBE
                b = (probed[n, 2, k] - probed[n, 0, k]) / _PROBE
                miss = pixels[n, k] - probed[n, 0, k] - a * (x - rays[n, 0]) - b * (y - rays[n, 1])
                gradient = a / depth, b / depth, -(a * x + b * y) / depth
                kernels.add_residual(system, arm, gradient, miss)
                square += miss * miss
            errors[n] = math.sqrt(square)
        if iteration < _STEPS:
            for i in range(6):
                system[i, i] += _SHIFT_DAMPING if i < 3 else _TURN_DAMPING
            kernels.descend(pose, system)
