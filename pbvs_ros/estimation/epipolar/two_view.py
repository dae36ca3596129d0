"""Where the reference view's points appear in another view, and the pose that best explains it.

A point is its ray r in the reference view and its inverse depth ρ there. A camera at (R, p) sees
it along `Rᵀ(r − ρ p)`, which sweeps the epipolar line of `E = [t]× R` as ρ varies. An error across
that line counts in full, as in the paper; one along it, only as far as ρ is known. With no baseline
the line shrinks to a point and both count in full, so pure rotation is no special case.
"""

from dataclasses import dataclass

import numpy as np

from pbvs_ros.estimation.epipolar.particles import offset_of, pose_of
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

LEAST_POINTS = 4
_REAL = 30.0  # squared standard deviations at which a baseline is more than noise
_FEW = 2.0  # the nearer to this few points, the less their lines alone fix the pose
_MEDIAN = 1.39  # of χ² with two degrees of freedom
_GATE = 4.0  # standard deviations beyond which a point is an outlier


def transfer(poses: Array, rays: Array, inverse_depths: Array) -> tuple[Array, Array, Array]:
    """The points' rays from k poses (k×n×2), and their derivatives by the pose and by ρ.

    `rays` is n×3. A pose is a `reference_M_camera`, and is varied as `pose @ pose_of(offset)`.
    """
    rotations = poses[:, :3, :3]
    baselines = poses[:, None, :3, 3] @ rotations
    points = rays @ rotations - inverse_depths[:, None] * baselines
    near = 1 / np.maximum(points[..., 2:], 1e-3)
    seen = points[..., :2] * near
    x, y, rho = seen[..., 0], seen[..., 1], inverse_depths * near[..., 0]
    by_pose = np.zeros((*seen.shape, 6))
    by_pose[..., 0, 0] = by_pose[..., 1, 1] = -rho
    by_pose[..., 2] = seen * rho[..., None]
    by_pose[..., 0, 3], by_pose[..., 0, 4], by_pose[..., 0, 5] = x * y, -1 - x * x, y
    by_pose[..., 1, 3], by_pose[..., 1, 4], by_pose[..., 1, 5] = 1 + y * y, -x * y, -x
    return seen, by_pose, (seen * baselines[..., 2:] - baselines[..., :2]) * near


@dataclass(frozen=True, eq=False)
class Mode:
    """A pose near the likelihood's peak, with the gradient and curvature of its logarithm there."""

    pose: Array
    gradient: Array
    information: Array
    inliers: Array  # indices of points
    excuses: Array  # for each inlier, the share of an error along its line that does not count
    variance: float  # of a ray, as this view alone has it
    resolution: Array  # 3×3 precision of the camera's place in the reference, were depths exact

    @property
    def covariance(self) -> Array:
        return np.linalg.inv(self.information + np.eye(6))


def find_mode(
    start: Array,
    rays: Array,
    depths: tuple[Array, Array],
    seen: Array,
    variance: float,
    tether: Array | None = None,
) -> Mode | None:
    """Descend from the pose `start`, giving up outliers on the way. None if it does not settle.

    `depths` are the inverse depths and their variances. `seen` is NaN for a point that is not.
    `tether` is the precision with which the pose is held to `start`.
    """
    index, pose = np.flatnonzero(np.isfinite(seen[:, 0])), start
    rays, seen, rho, doubt = rays[index], seen[index], depths[0][index], depths[1][index]
    stiffness, pull = np.eye(6) if tether is None else tether, np.zeros(6)
    for iteration in range(30):
        (expected,), (jacobian,), (lines,) = transfer(pose[None], rays, rho)
        resolution = _resolution(pose, jacobian, variance)
        # A baseline that may be only noise excuses nothing, or noise would feed on itself.
        reality = max(0.0, 1 - _REAL / (pose[:3, 3] @ resolution @ pose[:3, 3] + 1e-9))
        lengths = (lines**2).sum(axis=1)
        excuses = 1 - variance / (variance + reality * doubt * lengths)
        excuses = np.minimum(excuses, 1 - (_FEW / len(index)) ** 2)
        shrink = (1 - np.sqrt(1 - excuses)) / (lengths + 1e-30)
        whiten = np.eye(2) - shrink[:, None, None] * lines[:, :, None] * lines[:, None, :]
        residuals, jacobian = whiten @ (seen - expected)[:, :, None], whiten @ jacobian
        squares = (residuals**2).sum(axis=(1, 2))
        typical = float(np.sort(squares)[max(len(index) // 2, LEAST_POINTS - 1)]) / _MEDIAN
        kept = squares < _GATE**2 * max(variance, typical)
        rows = jacobian[kept].reshape(-1, 6)
        information, gradient = (
            rows.T @ rows / variance,
            rows.T @ residuals[kept].ravel() / variance,
        )
        step = np.linalg.solve(information + stiffness, gradient + pull)
        step *= min(1.0, 0.7 ** (iteration - 10))  # the weights move too, and can keep it circling
        if step @ information @ step < 0.3:
            freedom = 2 * kept.sum() - 6
            misfit = typical if freedom > 20 else float(squares[kept].sum() / freedom)
            return Mode(pose, gradient, information, index[kept], excuses[kept], misfit, resolution)
        pose = pose @ pose_of(step / max(1.0, 3 * np.abs(step[3:]).max()))
        if tether is not None:
            pull = tether @ offset_of(se3.inverse(pose) @ start)
    return None


def _resolution(pose: Array, jacobian: Array, variance: float) -> Array:
    rows = jacobian.reshape(-1, 6)
    normal = rows.T @ rows / variance
    own = normal[:3, :3] - normal[:3, 3:] @ np.linalg.solve(normal[3:, 3:], normal[3:, :3])
    return pose[:3, :3] @ own @ pose[:3, :3].T
