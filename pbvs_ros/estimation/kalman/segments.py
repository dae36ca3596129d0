"""Segment features: the midpoint, length and angle of an edge's image."""

import math

import numpy as np

from pbvs_ros.geometry.pnp import Sighting
from pbvs_ros.geometry.se3 import Array


def describe(ends: Array) -> tuple[Array, Array]:
    """`(X, Y, L, Θ)` of the segment between two image points, and its 4×4 Jacobian by them."""
    dx, dy = ends[1] - ends[0]
    length = max(math.hypot(dx, dy), 1e-9)
    along, across = np.array([dx, dy]) / length, np.array([-dy, dx]) / length**2
    jacobian = np.vstack([np.hstack([np.eye(2) / 2] * 2), [*-along, *along], [*-across, *across]])
    return np.array([*ends.mean(axis=0), length, math.atan2(dy, dx)]), jacobian


class SegmentSighting:
    """Stands in for a `Sighting`: edges with both ends seen count as segments, the rest as points.

    Residuals are scaled so that each has the variance of one pixel coordinate. An end that several
    segments share counts once in all.
    """

    def __init__(self, sighting: Sighting, segments: Array, with_points: bool) -> None:
        self._sighting = sighting
        rows = {int(feature): row for row, feature in enumerate(sighting.ids)}
        self._pairs = [[rows[a], rows[b]] for a, b in segments.tolist() if a in rows and b in rows]
        self._shares = np.bincount(np.ravel(self._pairs).astype(int), minlength=len(sighting))
        self._points = np.repeat((self._shares == 0) & with_points, 2)

    def linearise(self, camera_M_target: Array) -> tuple[Array, Array]:
        seen = self._sighting
        residuals, jacobian = seen.linearise(camera_M_target)
        parts = [np.column_stack([jacobian, residuals])[self._points]]
        to_rays = np.linalg.inv(seen.scales)
        projected = seen.rays - (to_rays @ residuals.reshape(-1, 2, 1))[:, :, 0]
        ray_jacobians = to_rays @ jacobian.reshape(-1, 2, 6)
        for pair in self._pairs:
            measured, noise_map = describe(seen.rays[pair])
            expected, slope = describe(projected[pair])
            innovation = measured - expected
            innovation[3] = math.remainder(innovation[3], math.tau)
            rows = np.column_stack([slope @ ray_jacobians[pair].reshape(4, 6), innovation])
            weights = seen.scales[pair] / np.sqrt(self._shares[pair])[:, None, None]
            by_ends = np.linalg.solve(noise_map, rows).reshape(2, 2, 7)
            parts.append((weights @ by_ends).reshape(4, 7))
        stacked = np.vstack(parts)
        return stacked[:, 6], stacked[:, :6]
