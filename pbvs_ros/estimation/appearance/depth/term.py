"""The depth term: distances from the mesh's surface to the measured one, along its normals.

For a body point X with normal n, the residual is the point-to-plane distance r in metres, and its
equation is `n · v + (X × n) · ω = r`. Each has Tukey's weight, over the variance that the residuals
show. The sensor's bias is common to them all, so it is marginalised and does not average away.
"""

import math
from dataclasses import dataclass

import numpy as np

from pbvs_ros.estimation.appearance.descent import marginalise
from pbvs_ros.estimation.appearance.model import SHARED, Model, rendered_area, viewpoint
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.depth import Depth
from pbvs_ros.geometry.jit import helper, kernel, read_only
from pbvs_ros.geometry.kernels import distort, place
from pbvs_ros.geometry.se3 import Array

MET, NEARER, FARTHER, HOLE = range(4)  # where the measured surface is, for a point of the mesh

_POINTS = 250
_RIM = 3  # pixels inside the outline within which a sensor mixes the object with what is behind
_GRAZING = 0.25  # the cosine of a surface's slant, below which a sensor's depth is not used
_BIAS, _TILT = 0.005, np.radians(1)  # errors that all points share; the first is of the distance


def tolerance(distance: float) -> float:
    """The metres by which a sensor, its calibration and the mesh may disagree at this distance."""
    return 0.004 + 0.02 * distance


class DepthImage:
    """One depth image, placed in the base frame."""

    def __init__(self, depth: Depth, base_M_camera: Array) -> None:
        self.metres = read_only(np.asarray(depth.metres, np.float32))
        self.camera = depth.camera
        self.sensor_M_base = se3.inverse(base_M_camera @ depth.colour_M_depth)

    def gaps(self, points: Array, base_M_body: Array) -> Array:
        """How far behind each body point the measured surface lies; NaN in a hole."""
        return depth_gaps(points, self.sensor_M_base @ base_M_body, self.camera.lens, self.metres)


@dataclass(frozen=True)
class Agreement:
    """The shares of the visible surface where the sensor measured it, something nearer, and
    something farther. The rest is in holes.
    """

    met: float = 0.0
    nearer: float = 0.0
    farther: float = 0.0

    @property
    def measured(self) -> float:
        return self.met + self.nearer + self.farther


@dataclass(frozen=True, eq=False)
class Surface:
    """Rows of a body point and its normal, to be compared with `image`."""

    points: Array
    image: DepthImage

    def equations(self, base_M_body: Array, slack: float) -> Array:
        """`[H | b]`, for a pose that may be `slack` metres off."""
        image = self.image
        sensor_M_body = image.sensor_M_base @ base_M_body
        distance = abs(sensor_M_body.item(2, 3))
        gaps = depth_gaps(self.points, sensor_M_body, image.camera.lens, image.metres)
        cutoff, floor = max(slack, 0.7 * tolerance(distance)), 0.001 * distance
        system, doubt = accumulate(self.points, gaps, sensor_M_body, cutoff, floor)
        marginalise(system, doubt)
        return system

    def agreement(self, base_M_body: Array) -> Agreement:
        sides = self.sides(base_M_body)
        counts = np.bincount(sides, minlength=4) / max(len(sides), 1)
        return Agreement(*counts[:HOLE].tolist())

    def sides(self, base_M_body: Array) -> Array:
        """For each point, `MET`, `NEARER`, `FARTHER` or `HOLE`."""
        limit = tolerance(abs(self.image.sensor_M_base[2] @ base_M_body[:, 3]))
        return _sides(self.image.gaps(self.points, base_M_body), limit)


def visible_surface(model: Model, camera_M_body: Array, pinhole: Array, seen: Array) -> Array:
    """Rows of a body point and its normal towards the camera, spread over the rendering `seen`."""
    stride = max(2, round(math.sqrt(rendered_area(seen) / _POINTS)))
    return _lift(seen, stride, model.planes, camera_M_body, viewpoint(camera_M_body), pinhole)


@kernel
def _lift(
    seen: Array, stride: int, planes: Array, pose: Array, eye: Array, pinhole: Array
) -> Array:
    points = np.empty(((seen.shape[0] // stride + 1) * (seen.shape[1] // stride + 1), 6))
    ray, count = np.empty(3), 0
    for v in range(_RIM, seen.shape[0] - _RIM, stride):
        for u in range(_RIM, seen.shape[1] - _RIM, stride):
            face = seen[v, u]
            if min(face, seen[v - _RIM, u], seen[v + _RIM, u]) < 0:
                continue
            if min(seen[v, u - _RIM], seen[v, u + _RIM]) < 0:
                continue
            a, b = (u - pinhole[2]) / pinhole[0], (v - pinhole[3]) / pinhole[1]
            gap, along = planes[face, 3], 0.0
            for k in range(3):
                ray[k] = a * pose[0, k] + b * pose[1, k] + pose[2, k]
                gap -= planes[face, k] * eye[k]
                along += planes[face, k] * ray[k]
            if abs(along) < _GRAZING * math.sqrt(a * a + b * b + 1):
                continue
            for k in range(3):
                points[count, k] = eye[k] + gap / along * ray[k]
                points[count, 3 + k] = -planes[face, k] if along > 0 else planes[face, k]
            count += 1
    return points[:count]


@helper
def _depth_at(metres: Array, lens: Array, x: float, y: float, z: float) -> float:
    """The measured depth on the ray to a point of the sensor's frame; NaN if there is none."""
    u, v = distort(lens, x / z, y / z)
    if not (z > 0 and 0 <= u < metres.shape[1] - 1 and 0 <= v < metres.shape[0] - 1):
        return np.nan
    nearest = np.float64(metres[int(v + 0.5), int(u + 0.5)])
    if not nearest > 0:
        return np.nan
    i, j = int(v), int(u)
    a, b = u - j, v - i
    upper = metres[i, j] + a * (metres[i, j + 1] - metres[i, j])
    lower = metres[i + 1, j] + a * (metres[i + 1, j + 1] - metres[i + 1, j])
    blend = upper + b * (lower - upper)
    return blend if abs(blend - nearest) < 0.004 * nearest else nearest  # not across a step


@kernel
def depth_gaps(points: Array, sensor_M_body: Array, lens: Array, metres: Array) -> Array:
    """How far behind each body point the measured surface lies; NaN in a hole."""
    gaps = np.empty(len(points))
    for i in range(len(points)):
        x, y, z = place(sensor_M_body, points[i, 0], points[i, 1], points[i, 2], 1.0)
        gaps[i] = _depth_at(metres, lens, x, y, z) - z
    return gaps


@kernel
def _sides(gaps: Array, limit: float) -> Array:
    sides = np.empty(len(gaps), np.int64)
    for i in range(len(gaps)):
        gap = gaps[i]
        sides[i] = MET if abs(gap) <= limit else NEARER if gap < 0 else FARTHER if gap > 0 else HOLE
    return sides


@kernel
def accumulate(
    points: Array, gaps: Array, pose: Array, cutoff: float, floor: float
) -> tuple[Array, Array]:
    """The equations, and the covariance of the step that the sensor's bias amounts to."""
    system, doubt = np.zeros((6, 7)), np.zeros((6, 6))
    total = square = 1e-30
    for i in range(len(points)):
        if not abs(gaps[i]) < cutoff:
            continue
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        nx, ny, nz = points[i, 3], points[i, 4], points[i, 5]
        px, py, pz = place(pose, x, y, z, 1.0)
        mx, my, mz = place(pose, nx, ny, nz, 0.0)
        residual = gaps[i] * (px * mx + py * my + pz * mz) / pz
        weight = (1 - (gaps[i] / cutoff) ** 2) ** 2
        total += weight
        square += weight * residual**2
        row = (nx, ny, nz, y * nz - z * ny, z * nx - x * nz, x * ny - y * nx, residual)
        for j in range(6):
            for k in range(7):
                system[j, k] += weight * row[j] * row[k]
    for j in range(6):
        doubt[j, j] = (_BIAS * pose[2, 3] if j < 3 else _TILT) ** 2 / SHARED
        for k in range(7):
            system[j, k] /= square / total + floor**2 if total > 1e-9 else 1.0
    return system, doubt
