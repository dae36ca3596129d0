"""The points of a target that one camera saw, and how far a pose puts them from there."""

import math

import numpy as np

from pbvs_ros.geometry import kernels
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.jit import floats, integers, short_kernel
from pbvs_ros.geometry.se3 import Array

# Where the parts of a row of `Sighting.table` start.
POINT, RAY, SCALE, ID, COLUMNS = 0, 3, 5, 9, 10
AT_ORIGIN = np.eye(4)  # the camera's pose, where poses are given in the camera's own frame


class Sighting:
    """Points of a target and the rays on which one camera saw them.

    `scales` holds the 2×2 `∂pixel/∂ray` for each, so that residuals are in pixels whatever the
    lens. `ids` are the points' rows in the target. All are kept in one `table`, for the kernels.
    """

    __slots__ = ("table",)

    def __init__(self, points: Array, rays: Array, scales: Array, ids: Array | None = None) -> None:
        ids = np.arange(len(points)) if ids is None else ids
        self.table = floats(np.column_stack([points, rays, scales.reshape(-1, 4), ids]))

    @classmethod
    def of(cls, points: Array, pixels: Array, camera: Camera) -> "Sighting":
        """Each point at its pixel, leaving out those that have no ray."""
        return cls.of_features(points, np.arange(len(points)), pixels, camera)

    @classmethod
    def of_features(cls, points: Array, ids: Array, pixels: Array, camera: Camera) -> "Sighting":
        """The rows `ids` of `points` at these pixels, less unknown ids and pixels with no ray."""
        if len(ids) != len(pixels):
            raise ValueError(f"{len(ids)} features cannot have {len(pixels)} pixels.")
        table = np.empty((len(ids), COLUMNS))
        count = sight(camera.lens, floats(points), integers(ids), floats(pixels), table)
        return cls.of_table(table if count == len(ids) else table[:count])

    @classmethod
    def of_table(cls, table: Array) -> "Sighting":
        sighting = cls.__new__(cls)
        sighting.table = table
        return sighting

    def __len__(self) -> int:
        return len(self.table)

    @property
    def points(self) -> Array:
        return self.table[:, POINT:RAY].copy()  # OpenCV refuses a slice

    @property
    def rays(self) -> Array:
        return self.table[:, RAY:SCALE].copy()

    @property
    def scales(self) -> Array:
        return self.table[:, SCALE:ID].reshape(-1, 2, 2)

    @property
    def ids(self) -> Array:
        return self.table[:, ID].astype(np.int64)

    def without(self, index: int) -> "Sighting":
        return self.of_table(self.table[np.arange(len(self)) != index])

    def error(self, camera_M_target: Array) -> float:
        """The RMS distance of the points from where a pose puts them, in pixels."""
        residuals, _ = self.linearise(camera_M_target)
        return float(np.sqrt(2 * np.mean(residuals**2)))

    def linearise(self, camera_M_target: Array) -> tuple[Array, Array]:
        """Seen minus projected pixels (2n), and the projection's Jacobian (2n×6).

        The Jacobian is with respect to the step of `se3.plus(camera_M_target, step)`.
        """
        rows = linearise(self.table, AT_ORIGIN, floats(camera_M_target))
        return rows[:, 6], rows[:, :6]


@short_kernel
def sight(lens: Array, points: Array, ids: Array, pixels: Array, table: Array) -> int:
    """Fill the table of `Sighting.of_features`, and return how many rows it has.

    Any further columns of `points` and of `pixels` are passed over.
    """
    count = 0
    for i in range(len(ids)):
        x, y, a, b, c, d = kernels.undistort(lens, pixels[i, 0], pixels[i, 1])
        if 0 <= ids[i] < len(points) and math.isfinite(x + y):
            for axis in range(3):
                table[count, POINT + axis] = points[ids[i], axis]
            table[count, RAY], table[count, RAY + 1], table[count, ID] = x, y, ids[i]
            table[count, SCALE], table[count, SCALE + 1] = a, b
            table[count, SCALE + 2], table[count, SCALE + 3] = c, d
            count += 1
    return count


@short_kernel
def linearise(table: Array, base_M_camera: Array, base_M_target: Array) -> Array:
    """The 2n×7 `[J | r]` of the pixels, for a step of `se3.plus(base_M_target, step)`."""
    rows, camera, target = np.empty((2 * len(table), 7)), base_M_camera, base_M_target
    for p in range(len(table)):
        arm = kernels.place(target, table[p, POINT], table[p, POINT + 1], table[p, POINT + 2], 0.0)
        bx = arm[0] + target[0, 3] - camera[0, 3]  # from the camera to the point, in base axes
        by = arm[1] + target[1, 3] - camera[1, 3]
        bz = arm[2] + target[2, 3] - camera[2, 3]
        nearness = 1 / max(camera[0, 2] * bx + camera[1, 2] * by + camera[2, 2] * bz, 1e-6)
        x = (camera[0, 0] * bx + camera[1, 0] * by + camera[2, 0] * bz) * nearness
        y = (camera[0, 1] * bx + camera[1, 1] * by + camera[2, 1] * bz) * nearness
        for k in range(2):
            a, b = table[p, SCALE + 2 * k], table[p, SCALE + 2 * k + 1]
            residual = a * (table[p, RAY] - x) + b * (table[p, RAY + 1] - y)
            a, b = a * nearness, b * nearness
            gradient = kernels.place(camera, a, b, -(a * x + b * y), 0.0)
            row = kernels.jacobian_row(arm, gradient, residual)
            for j in range(7):
                rows[2 * p + k, j] = row[j]
    return rows


@short_kernel
def normal_equations(rows: Array, weight: float) -> Array:
    """The 6×7 `weight · [JᵀJ | Jᵀr]` of the rows `[J | r]`."""
    system = np.empty((6, 7))
    for i in range(6):
        a = b = c = d = e = f = g = 0.0  # in registers, these add up several times faster
        for n in range(len(rows)):
            w = weight * rows[n, i]
            a, b, c = a + w * rows[n, 0], b + w * rows[n, 1], c + w * rows[n, 2]
            d, e, f = d + w * rows[n, 3], e + w * rows[n, 4], f + w * rows[n, 5]
            g += w * rows[n, 6]
        system[i, 0], system[i, 1], system[i, 2], system[i, 3] = a, b, c, d
        system[i, 4], system[i, 5], system[i, 6] = e, f, g
    return system
