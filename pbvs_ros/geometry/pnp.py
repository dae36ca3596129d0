"""The pose of known points from one image of them."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.planar import NEARLY_FLAT as NEARLY_FLAT
from pbvs_ros.geometry.planar import mirrored as mirrored
from pbvs_ros.geometry.planar import plane_normal as plane_normal
from pbvs_ros.geometry.se3 import Array

_SAME_POSE = 0.02  # radians within which two minima are one


@dataclass(frozen=True)
class Sighting:
    """Points of a target and the rays on which one camera saw them.

    `scales` holds `∂pixel/∂ray` for each, so that residuals are in pixels whatever the lens.
    """

    points: Array
    rays: Array
    scales: Array
    ids: Array = field(default_factory=lambda: np.empty(0, int))  # of the features, if they matter

    @classmethod
    def of(
        cls, points: Array, pixels: Array, camera: Camera, ids: Array | None = None
    ) -> "Sighting":
        """Undistort `pixels`, leaving out any that are not finite."""
        rays = camera.rays(pixels)
        good = np.isfinite(rays).all(axis=1)
        ids = np.flatnonzero(good) if ids is None else ids[good]
        return cls(points[good], rays[good], camera.jacobians(rays[good]), ids)

    def __len__(self) -> int:
        return len(self.points)

    def without(self, index: int) -> "Sighting":
        keep = np.arange(len(self)) != index
        ids = self.ids[keep] if len(self.ids) else self.ids
        return Sighting(self.points[keep], self.rays[keep], self.scales[keep], ids)

    def error(self, camera_M_target: Array) -> float:
        """The RMS distance of the points from where a pose puts them, in pixels."""
        residuals, _ = self.linearise(camera_M_target)
        return float(np.sqrt(2 * np.mean(residuals**2)))

    def linearise(self, camera_M_target: Array) -> tuple[Array, Array]:
        """Seen minus projected pixels (2n), and the projection's Jacobian (2n×6).

        The Jacobian is with respect to the step of `se3.plus(camera_M_target, step)`.
        """
        arms = self.points @ camera_M_target[:3, :3].T
        points = arms + camera_M_target[:3, 3]
        depth = np.maximum(points[:, 2:], 1e-6)
        rays = points[:, :2] / depth
        jacobian = np.empty((len(self), 2, 6))
        jacobian[:, :, :2] = self.scales / depth[:, :, None]
        jacobian[:, :, 2:3] = -jacobian[:, :, :2] @ rays[:, :, None]
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            jacobian[:, :, 3 + i] = (
                arms[:, j, None] * jacobian[:, :, k] - arms[:, k, None] * jacobian[:, :, j]
            )
        return (self.scales @ (self.rays - rays)[:, :, None]).ravel(), jacobian.reshape(-1, 6)


@dataclass(frozen=True)
class Fit:
    """A least-squares pose, with the residuals and Jacobian of `Sighting.linearise` there."""

    camera_M_target: Array
    residuals: Array
    jacobian: Array

    @property
    def cost(self) -> float:
        """The sum of squared residuals, in px²."""
        return float(self.residuals @ self.residuals)

    @property
    def freedom(self) -> int:
        """How many more coordinates were measured than a pose needs."""
        return len(self.residuals) - 6

    @property
    def errors(self) -> Array:
        """Each point's distance from its projection, in pixels."""
        return np.hypot(self.residuals[::2], self.residuals[1::2])


def refine(sighting: Sighting, camera_M_target: Array) -> Fit:
    """The nearest minimum of the reprojection error, by Levenberg-Marquardt."""
    fit = Fit(camera_M_target, *sighting.linearise(camera_M_target))
    damping = 1e-6
    for _ in range(15):
        normal, gradient = fit.jacobian.T @ fit.jacobian, fit.jacobian.T @ fit.residuals
        step = np.linalg.solve(normal + np.diag(damping * (normal.diagonal() + 1.0)), gradient)
        if step @ gradient < 1e-6 + 1e-5 * fit.cost:
            break
        moved = se3.plus(fit.camera_M_target, step)
        trial = Fit(moved, *sighting.linearise(moved))
        if trial.cost < fit.cost:
            fit, damping = trial, damping / 10
        else:
            damping = max(damping * 30, 1e-3)
    return fit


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
    return [] if pose is None else [Fit(pose, *sighting.linearise(pose))]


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
