"""Bending a twist just enough that the target stays in the image."""

import math

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array

_MARGIN = 0.07  # share of the image's shorter side that is kept free at each border
_APPROACH = 2.0  # 1/s; rate at which a point may close on that margin
# Backing away is cheap, and turning dear, so that the goal is still approached.
_EASE = np.array([1.0, 1.0, 4.0, 1.0, 1.0, 1.0])


class ViewKeeper:
    """Watches the target's outline, for a camera that holds the goal."""

    def __init__(self, points: Array, min_distance: float) -> None:
        outline = _outline(points)
        self._points = np.vstack([outline, outline.mean(axis=0)]) if len(outline) else outline
        self._min_distance = min_distance
        self._margins: tuple[Camera, Array, Array] | None = None  # for this camera and goal

    def bend(self, twist: Array, seen: Array, goal: Array, camera: Camera | None) -> Array:
        """`twist`, changed as need be. `seen` and `goal` are poses of the target in the camera."""
        if not len(self._points):
            return twist
        points = se3.transform(seen, self._points)
        if camera:
            twist = _keep_in_view(twist, points[:-1], self._margins_at(goal, camera), camera)
        return _keep_away(twist, points, self._min_distance) if self._min_distance else twist

    def _margins_at(self, goal: Array, camera: Camera) -> Array:
        """A point's margin shrinks to what the goal leaves; one that it puts outside is let go."""
        if not (self._margins and self._margins[0] is camera and self._margins[1] is goal):
            clearances = _clearances(camera, se3.transform(goal, self._points[:-1]))
            widest = _MARGIN * min(camera.width, camera.height)
            margins = np.minimum(widest, 0.7 * clearances.min(axis=1, keepdims=True))
            self._margins = camera, goal, np.where(margins > 0, margins, np.nan)
        return self._margins[2]


def _keep_in_view(twist: Array, points: Array, margins: Array, camera: Camera) -> Array:
    """The nearest twist under which no point rushes at a border."""
    room = _clearances(camera, points) - margins
    if not _rushes(points, twist, room, camera):
        return twist
    is_kept = np.isfinite(room)
    flows = _interaction(points) * np.array([[camera.fx], [camera.fy]])
    rows = np.concatenate([-flows, flows], axis=1)[is_kept]  # speed towards each border
    return _nearest_within(twist, rows, _APPROACH * np.maximum(room, -margins)[is_kept])


def _rushes(points: Array, twist: Array, room: Array, camera: Camera) -> bool:
    """Whether some point closes on a border too quickly. Most frames need no more than this."""
    u, v, w, a, b, c = twist.tolist()
    for (x, y, z), spare in zip(points.tolist(), room.tolist(), strict=True):
        if z > 0:
            x, y = x / z, y / z
            across = camera.fx * ((x * w - u) / z + x * y * a - (1 + x * x) * b + y * c)
            down = camera.fy * ((y * w - v) / z + (1 + y * y) * a - x * y * b - x * c)
            left, top, right, bottom = spare
            excess = max(
                -across / _APPROACH - left,
                -down / _APPROACH - top,
                across / _APPROACH - right,
                down / _APPROACH - bottom,
            )
            if excess > 0:
                return True
    return False


def _keep_away(twist: Array, points: Array, distance: float) -> Array:
    """`twist`, slowed so that the camera comes no nearer than `distance` to any of the points."""
    share, (u, v, w) = 1.0, twist.tolist()[:3]
    for x, y, z in points.tolist():
        away = math.hypot(x, y, z)
        if (closing := (x * u + y * v + z * w) / max(away, 1e-9)) > 1e-12:
            share = min(share, _APPROACH * max(away - distance, 0.0) / closing)
    return twist * share


def _nearest_within(twist: Array, rows: Array, bounds: Array) -> Array:
    """Hildreth's method, for `rows @ twist ≤ bounds` to within a pixel a second."""
    pushes, norms = np.zeros(len(rows)), rows**2 @ _EASE
    for _ in range(12):
        changes = np.maximum((rows @ twist - bounds) / norms, -pushes)
        worst = int((np.abs(changes) * np.sqrt(norms)).argmax())
        if abs(changes[worst]) * norms[worst] < 1.0:
            break
        pushes[worst] += changes[worst]
        twist = twist - changes[worst] * _EASE * rows[worst]
    return twist


def _interaction(points: Array) -> Array:
    """`∂ray/∂twist` of each point, n×2×6."""
    x, y = (points[:, :2] / points[:, 2:]).T
    near, zero = 1 / points[:, 2], np.zeros(len(points))
    across = [-near, zero, x * near, x * y, -1 - x * x, y]
    down = [zero, -near, y * near, 1 + y * y, -x * y, -x]
    return np.array([across, down]).transpose(2, 0, 1)


def _outline(points: Array) -> Array:
    """The points that stick out furthest in some direction; the others cannot leave view first."""
    if len(points) <= 12:
        return points
    directions = np.array(np.meshgrid(*[(-1, 0, 1)] * 3)).reshape(3, -1)
    return points[np.unique((points @ directions).argmax(axis=0))]


def _clearances(camera: Camera, points: Array) -> Array:
    """Each point's distance in pixels from the left, top, right and bottom border."""
    return np.array(
        [(u, v, camera.width - u, camera.height - v) for u, v in map(camera.pixel, points.tolist())]
    )
