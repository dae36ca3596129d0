"""POSIT: pose from scaled orthography, iterated.

DeMenthon and Davis (1995) for points in space; Oberkampf, DeMenthon and Davis (1996) for coplanar
points, where each step has two solutions.
"""

import cmath

import numpy as np

from pbvs_ros.geometry import planar, pnp, se3
from pbvs_ros.geometry.pnp import Fit, Sighting
from pbvs_ros.geometry.se3 import Array

_ITERATIONS = 100
_SETTLED = 1e-9  # change of the relative depths at which iteration stops


def posit(sighting: Sighting) -> list[Fit]:
    """The pose of four or more points, or both poses if they are coplanar; best first."""
    reference = int(np.linalg.norm(sighting.points - sighting.points.mean(axis=0), axis=1).argmin())
    # Scaled orthography is best on the optical axis, so the camera is first turned to the target.
    bearings = np.column_stack([sighting.rays, np.ones(len(sighting))])
    sight = bearings.mean(axis=0) / np.linalg.norm(bearings.mean(axis=0))
    across = np.cross([0.0, 1.0, 0.0], sight) / np.hypot(sight[0], sight[2])
    axes = np.column_stack([across, np.cross(sight, across), sight])
    camera_M_turned = se3.compose(axes, (0, 0, 0))
    turned = bearings @ axes
    problem = _Problem(sighting.points, turned[:, :2] / turned[:, 2:], reference)
    starts = problem.step(np.zeros(len(sighting)))
    poses = [camera_M_turned @ problem.iterate(pose) for pose in starts]
    in_front = [pose for pose in poses if (se3.transform(pose, sighting.points)[:, 2] > 1e-3).all()]
    fits = (Fit.at(sighting, pose) for pose in in_front)
    return sorted(fits, key=lambda fit: fit.cost)


class _Problem:
    def __init__(self, points: Array, rays: Array, reference: int) -> None:
        self._points, self._rays, self._reference = points, rays, reference
        self._arms = points - points[reference]
        self._normal = planar.plane_normal(points, flatness=0.1)
        flat = 0.0 if self._normal is None else np.outer(self._arms @ self._normal, self._normal)
        self._inverse = np.linalg.pinv(self._arms - flat, rcond=1e-9)

    def iterate(self, pose: Array) -> Array:
        """Correct the image for perspective by the last pose, until that changes nothing."""
        best, depths = pose, self._depths(pose)
        for _ in range(_ITERATIONS):
            if not (poses := self.step(depths)):
                break
            pose = min(poses, key=self._misfit)
            best = min(best, pose, key=self._misfit)
            previous, depths = depths, self._depths(pose)
            if np.abs(depths - previous).max() < _SETTLED:
                break
        return best

    def step(self, depths: Array) -> list[Array]:
        """The poses under scaled orthography, given each point's relative depth ε."""
        origin = self._rays[self._reference]
        i, j = (self._inverse @ (self._rays * (1 + depths[:, None]) - origin)).T
        rows = [(i, j)]
        if self._normal is not None:  # add λu and μu so that the rows are orthogonal and as long
            root = cmath.sqrt(complex(j @ j - i @ i, -2 * i @ j))
            along_i, along_j = root.real * self._normal, root.imag * self._normal
            rows = [(i + along_i, j + along_j), (i - along_i, j - along_j)]
        poses = []
        for i, j in rows:
            if not (scale := np.sqrt(np.linalg.norm(i) * np.linalg.norm(j))) > 1e-9:
                continue
            left, _, right = np.linalg.svd([i, j], full_matrices=False)
            rotation = np.vstack([(axes := left @ right), np.cross(*axes)])
            shift = np.append(origin, 1.0) / scale - rotation @ self._points[self._reference]
            poses.append(se3.compose(rotation, shift))
        return poses

    def _depths(self, pose: Array) -> Array:
        return self._arms @ pose[2, :3] / se3.transform(pose, self._points[self._reference])[2]

    def _misfit(self, pose: Array) -> float:
        points = se3.transform(pose, self._points)
        return float(((points[:, :2] / np.maximum(points[:, 2:], 1e-6) - self._rays) ** 2).sum())


def refined_posit(sighting: Sighting) -> list[Fit]:
    """Coplanar POSIT is noisy head-on, which is the usual goal: a descent from it is not."""
    return pnp.polish(sighting, [fit.camera_M_target for fit in posit(sighting)])
