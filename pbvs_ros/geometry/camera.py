"""A calibrated camera: between pixels and rays.

A ray is `(x/z, y/z)` in the optical frame. The centre of the top-left pixel is (0, 0).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbvs_ros.errors import InputError, suggestion
from pbvs_ros.geometry.lens import distort
from pbvs_ros.geometry.se3 import Array

MAX_PIXELS = 64 << 20
_COEFFICIENTS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}


@dataclass(frozen=True)
class Camera:
    """Intrinsics in pixels, and distortion as in `sensor_msgs/CameraInfo`."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    model: str = "plumb_bob"

    def __post_init__(self) -> None:
        numbers = (self.fx, self.fy, self.cx, self.cy, *self.distortion)
        if not np.isfinite(numbers).all() or min(self.fx, self.fy) <= 0:
            raise InputError(
                "the camera matrix is zero or not finite, so the camera is not calibrated. "
                "Calibrate it, and name the result in the camera's calibration parameter."
            )
        if not 0 < self.width * max(self.height, 0) <= MAX_PIXELS:
            raise InputError(
                f"an image of {self.width}×{self.height} is empty or over 64 megapixels."
            )
        if self.model not in _COEFFICIENTS:
            hint = suggestion(self.model, _COEFFICIENTS)
            raise InputError(f'distortion_model "{self.model}" is not known. {hint}')
        if any(self.distortion[_COEFFICIENTS[self.model] :]):
            raise InputError(
                f"distortion_model {self.model} takes {_COEFFICIENTS[self.model]} coefficients, "
                f"not {len(self.distortion)}. Correct the model's name or the list."
            )

    @cached_property
    def lens(self) -> Array:
        """The calibration as one array, which `geometry.lens` describes."""
        return np.array(self._numbers, float)

    @cached_property
    def _numbers(self) -> tuple[float, ...]:
        coefficients = (*self.distortion, *[0.0] * 8)[:8]
        flags = self.model == "equidistant", not self._is_pinhole()
        return self.fx, self.fy, self.cx, self.cy, *coefficients, *flags

    def is_like(self, other: "Camera") -> bool:
        """Whether both are one calibration, perhaps at different image sizes."""
        if self == other:
            return True
        corners = np.array([[0.1, 0.1], [0.9, 0.9]])
        ours, theirs = (c.rays(corners * (c.width, c.height) - 0.5) for c in (self, other))
        return bool(np.allclose(ours, theirs, atol=1e-3, equal_nan=True))

    def resized(self, width: int, height: int) -> "Camera":
        """The camera of the same image, scaled to another size."""
        x, y = width / self.width, height / self.height
        centre = (self.cx + 0.5) * x - 0.5, (self.cy + 0.5) * y - 0.5
        return Camera(width, height, self.fx * x, self.fy * y, *centre, self.distortion, self.model)

    def pixels(self, rays: Array) -> Array:
        """Where rays, one a row, meet the image."""
        if self._is_pinhole():
            return rays * (self.fx, self.fy) + (self.cx, self.cy)
        return np.column_stack(distort(self._numbers, *rays.T))

    def project(self, points: Array) -> Array:
        """The pixels of points in the optical frame. Points behind the camera give NaN."""
        return self.pixels(points[:, :2] / np.where(points[:, 2:] > 1e-6, points[:, 2:], np.nan))

    def pixel(self, point: Sequence[float]) -> tuple[float, float]:
        """`project` for one point. Over a handful, it is the quicker."""
        x, y, z = point
        if not z > 1e-6:
            return math.nan, math.nan
        return distort(self._numbers, x / z, y / z)

    def rays(self, pixels: Array) -> Array:
        """The rays through pixels, by Newton's method. NaN where the lens model has none."""
        distorted = (pixels - (self.cx, self.cy)) / (self.fx, self.fy)
        if self._is_pinhole():
            return distorted
        rays = distorted
        with np.errstate(all="ignore"):
            for _ in range(20):
                miss = pixels - self.pixels(rays)
                if not (np.abs(miss) > 1e-6).any():
                    return rays
                (a, b), (c, d) = self.jacobians(rays).transpose(1, 2, 0)
                u, v = miss.T / (a * d - b * c)
                rays = rays + np.column_stack([d * u - b * v, a * v - c * u])
        return np.where((np.abs(miss) < 1e-3).all(axis=1, keepdims=True), rays, np.nan)

    def jacobians(self, rays: Array) -> Array:
        """`∂pixel/∂ray` at each ray, n×2×2, by the complex-step derivative."""
        if self._is_pinhole():
            return np.tile(np.diag([self.fx, self.fy]), (len(rays), 1, 1))
        stepped = self.pixels((rays[:, None, :] + 1e-20j * np.eye(2)).reshape(-1, 2))
        return np.ascontiguousarray(stepped.imag.reshape(-1, 2, 2).transpose(0, 2, 1)) * 1e20

    def _is_pinhole(self) -> bool:
        return self.model != "equidistant" and not any(self.distortion)


def camera_from_matrix(
    width: int, height: int, matrix: Array, distortion: Array, model: str
) -> Camera:
    """The camera that the fields of a `CameraInfo`, or of its file form, describe."""
    fx, _, cx, _, fy, cy = np.ravel(matrix)[:6].tolist()
    coefficients = tuple(np.ravel(distortion).tolist())
    return Camera(int(width), int(height), fx, fy, cx, cy, coefficients, model or "plumb_bob")


def rectified_camera(width: int, height: int, projection: Array) -> Camera:
    """The camera of a rectified image, from the 3×4 matrix P."""
    return camera_from_matrix(width, height, np.reshape(projection, (3, 4))[:, :3], np.empty(0), "")
