"""The pose of known points from one image of them.

The closed forms are OpenCV's. The descent is ours: it works with any lens model and in any frame,
and takes a sixth of the time of `cv2.solvePnPRefineLM`.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import cv2
import numpy as np

from pbvs_ros.geometry import kernels, se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.jit import floats, helper, short_kernel
from pbvs_ros.geometry.planar import NEARLY_FLAT, mirrored, plane_normal
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.sighting import AT_ORIGIN, linearise, normal_equations
from pbvs_ros.geometry.sighting import Sighting as Sighting

_SAME_POSE = 0.02  # radians within which two minima are one
MAX_STEPS = 15


@dataclass(eq=False)
class Fit:
    """A pose of the sighted points, and how well it explains them.

    The base is the camera's own frame, unless the fit was asked for in another.
    """

    sighting: Sighting
    base_M_camera: Array
    base_M_target: Array
    system: Array  # the 6×7 `[JᵀJ | Jᵀr]`, in the base frame's axes
    cost: float  # the sum of the squared residuals, in px²
    worst: float  # the largest of the `errors`

    @classmethod
    def at(cls, sighting: Sighting, pose: Array, base_M_camera: Array = AT_ORIGIN) -> "Fit":
        """The fit of this very `base_M_target`, with no descent."""
        return refine(sighting, pose, base_M_camera, max_steps=0)

    def in_base(self, base_M_camera: Array) -> "Fit":
        """The same fit, in the frame in which the camera has this pose."""
        return Fit.at(self.sighting, base_M_camera @ self.camera_M_target, base_M_camera)

    @cached_property
    def camera_M_target(self) -> Array:
        if self.base_M_camera is AT_ORIGIN:
            return self.base_M_target
        return se3.inverse(self.base_M_camera) @ self.base_M_target

    @property
    def freedom(self) -> int:
        """How many more coordinates were measured than a pose needs."""
        return 2 * len(self.sighting.table) - 6

    @property
    def jacobian(self) -> Array:
        """That of `Sighting.linearise`, in the camera's axes."""
        return self.sighting.linearise(self.camera_M_target)[1]

    @cached_property
    def errors(self) -> Array:
        """Each point's distance from its projection, in pixels."""
        residuals, _ = self.sighting.linearise(self.camera_M_target)
        return np.hypot(residuals[::2], residuals[1::2])


def refine(
    sighting: Sighting, guess: Array, base_M_camera: Array = AT_ORIGIN, max_steps: int = MAX_STEPS
) -> Fit:
    """The minimum of the reprojection error that is nearest to a `guess` at `base_M_target`."""
    pose, system = np.array(guess, float, order="C"), np.empty((6, 7))
    cost, worst = descend(sighting.table, floats(base_M_camera), pose, system, max_steps)
    return Fit(sighting, base_M_camera, pose, system, cost, worst)


@short_kernel
def descend(
    table: Array, base_M_camera: Array, pose: Array, system: Array, max_steps: int
) -> tuple[float, float]:
    """Levenberg-Marquardt on a sighting's table. It moves `pose` in place.

    It fills in a `Fit`'s `system`, and returns its `cost` and `worst`.
    """
    rows = linearise(table, base_M_camera, pose)
    kernels.copy(normal_equations(rows, 1.0), system)
    (cost, worst), damping, damped = _misfit(rows), 1e-6, np.empty((6, 7))
    for _ in range(max_steps):
        kernels.copy(system, damped)
        for i in range(6):
            damped[i, i] += damping * (system[i, i] + 1.0)
        step, gain = kernels.solve(damped), 0.0
        for i in range(6):
            gain += step[i] * system[i, 6]  # by which the cost should fall
        if not gain >= 1e-6 + 1e-5 * cost:
            break
        moved = kernels.plus(pose, step, 1.0)
        rows = linearise(table, base_M_camera, moved)
        new_cost, new_worst = _misfit(rows)
        if new_cost < cost:
            kernels.copy(moved, pose)
            kernels.copy(normal_equations(rows, 1.0), system)
            cost, worst, damping = new_cost, new_worst, damping / 10
        else:
            damping = max(damping * 30, 1e-3)
    return cost, worst


@helper
def _misfit(rows: Array) -> tuple[float, float]:
    """The sum of the squared residuals in `[J | r]`, and the largest distance of one point."""
    cost = worst = 0.0
    for n in range(0, len(rows), 2):
        square = rows[n, 6] * rows[n, 6] + rows[n + 1, 6] * rows[n + 1, 6]
        cost, worst = cost + square, max(worst, square)
    return cost, math.sqrt(worst) if math.isfinite(cost) else math.inf


@cache
def compile_kernels() -> None:
    """Compile, or load from the cache, all that a `Sighting` and a `Fit` call."""
    nothing = Sighting.of(np.empty((0, 3)), np.empty((0, 2)), Camera(1, 1, 1.0, 1.0, 0.0, 0.0))
    nothing.linearise(refine(nothing, np.eye(4)).camera_M_target)


def without_worst(sighting: Sighting, fit: Fit) -> Sighting:
    """`sighting` less the point that most spoils its `fit`."""
    if len(sighting) > 8:
        return sighting.without(int(fit.errors.argmax()))
    # Among so few, an outlier pulls the fit to itself: try without each.
    trials = [sighting.without(index) for index in range(len(sighting))]
    return min(trials, key=lambda trial: refine(trial, fit.camera_M_target).cost)


def solve(sighting: Sighting) -> list[Fit]:
    """The distinct poses that explain four or more points, best first, with no starting guess.

    EPnP gives the closed form. It is unreliable on four points and on coplanar ones, so SQPnP
    starts a second descent, and the mirror image of a flat target's pose a third.
    """
    starts = (_closed_form(sighting, flag) for flag in (cv2.SOLVEPNP_EPNP, cv2.SOLVEPNP_SQPNP))
    return polish(sighting, [start for start in starts if start is not None])


def epnp(sighting: Sighting) -> list[Fit]:
    """EPnP's closed form alone."""
    pose = _closed_form(sighting, cv2.SOLVEPNP_EPNP)
    return [] if pose is None else [Fit.at(sighting, pose)]


def polish(sighting: Sighting, starts: list[Array]) -> list[Fit]:
    """The distinct minima, best first, below these poses and a flat target's mirror image."""
    fits = [refine(sighting, start) for start in starts]
    normal = plane_normal(sighting.points, NEARLY_FLAT)
    if fits and normal is not None:
        best = min(fits, key=lambda fit: fit.cost).camera_M_target
        fits.append(refine(sighting, mirrored(best, sighting.points.mean(axis=0), normal)))
    distinct: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.cost):
        in_front = se3.transform(fit.camera_M_target, sighting.points)[:, 2].min() > 1e-3
        angles = (se3.separation(fit.camera_M_target, f.camera_M_target)[1] for f in distinct)
        if in_front and all(angle > _SAME_POSE for angle in angles):
            distinct.append(fit)
    return distinct


def _closed_form(sighting: Sighting, flag: int) -> Array | None:
    # SQPnP refuses points of small variance, so the problem is posed at unit scale.
    centre = sighting.points.mean(axis=0)
    size = float(np.abs(sighting.points - centre).max())
    points, rays = (sighting.points - centre) / size, np.ascontiguousarray(sighting.rays)
    try:
        found, theta_u, xyz = cv2.solvePnP(points, rays, np.eye(3), None, flags=flag)
    except cv2.error:
        return None
    if not (found and np.isfinite(theta_u).all() and np.isfinite(xyz).all()):
        return None
    rotation = se3.exp_rotation(theta_u.ravel())
    return se3.compose(rotation, size * xyz.ravel() - rotation @ centre)
