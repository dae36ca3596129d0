"""Bending a twist just enough that the target stays in the image."""

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array

_MARGIN = 0.07  # share of the image's shorter side that is kept free at each border
_APPROACH = 2.0  # 1/s; rate at which a point may close on that margin


def keep_in_view(twist: Array, points: Array, goal_points: Array, camera: Camera) -> Array:
    """The nearest twist under which no point rushes at a border.

    `points` and `goal_points` are the target's outline in the camera, now and at the goal. The
    margin shrinks to what the goal leaves, and a point that the goal puts outside is let go.
    """
    size = np.array([camera.width, camera.height])
    clearances = _clearances(camera, np.vstack([goal_points, points]), size)
    at_goal, here = clearances[: len(points)], clearances[len(points) :]
    margins = np.minimum(_MARGIN * size.min(), 0.7 * at_goal.min(axis=1, keepdims=True))
    is_kept = (margins > 0) & np.isfinite(here)
    linear, angular = se3.magnitudes(twist)
    fastest = 3 * camera.fx * (linear / points[:, 2].min() + angular)  # pixels a second, at most
    if not (is_kept & (_APPROACH * (here - margins) < abs(fastest))).any():
        return twist
    x, y = (points[:, :2] / points[:, 2:]).T
    near, zero = 1 / points[:, 2], np.zeros(len(points))
    flows = np.array(
        [
            [-near, zero, x * near, x * y, -1 - x * x, y],
            [zero, -near, y * near, 1 + y * y, -x * y, -x],
        ]
    )
    flows = flows.transpose(2, 0, 1) * np.array([[camera.fx], [camera.fy]])
    rows = np.concatenate([-flows, flows], axis=1)[is_kept]  # speed towards each border
    bounds = _APPROACH * np.maximum(here - margins, -margins)[is_kept]
    # Hildreth's method. Backing away is cheap, and turning dear, so the goal is still approached.
    ease = np.array([1.0, 1.0, 4.0, 1.0, 1.0, 1.0])
    pushes, norms = np.zeros(len(rows)), rows**2 @ ease
    for _ in range(12):
        changes = np.maximum((rows @ twist - bounds) / norms, -pushes)
        worst = int((np.abs(changes) * np.sqrt(norms)).argmax())
        if abs(changes[worst]) * norms[worst] < 1.0:
            break
        pushes[worst] += changes[worst]
        twist = twist - changes[worst] * ease * rows[worst]
    return twist


def outline(points: Array) -> Array:
    """The points that stick out furthest in some direction; the others cannot leave view first."""
    if len(points) <= 12:
        return points
    directions = np.array(np.meshgrid(*[(-1, 0, 1)] * 3)).reshape(3, -1)
    return points[np.unique((points @ directions).argmax(axis=0))]


def keep_away(twist: Array, points: Array, distance: float) -> Array:
    """`twist`, slowed so that the camera comes no nearer than `distance` to any of the points."""
    ranges = np.linalg.norm(points, axis=1)
    closing = points @ twist[:3] / np.maximum(ranges, 1e-9)
    allowed = _APPROACH * np.maximum(ranges - distance, 0.0)
    return twist * min(1.0, (allowed / np.maximum(closing, 1e-12))[closing > 0].min(initial=1.0))


def _clearances(camera: Camera, points: Array, size: Array) -> Array:
    """Each point's distance in pixels from the left, top, right and bottom border."""
    pixels = camera.project(points)
    return np.hstack([pixels, size - pixels])
