"""Axes of the target's frame along or about which any value will do."""

import math
from collections.abc import Iterable

import numpy as np

from pbvs_ros.config.groups.servoing import AXES
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array


class Freedom:
    """Turns are about the target's origin. With `rx` and `ry` free, only a turn about z counts."""

    def __init__(self, axes: Iterable[str] = ()) -> None:
        self._is_free = np.isin(AXES, list(axes)).reshape(2, 3)
        self._has_any = bool(self._is_free.any())

    def __bool__(self) -> bool:
        return self._has_any

    def nearest(self, camera_M_goal: Array, camera_M_target: Array) -> Array:
        """Of all the goals that are as good as this one, the nearest to where the target is."""
        if not self:
            return camera_M_goal
        slides, turns = self._is_free
        axes, goal_axes = camera_M_target[:3, :3], camera_M_goal[:3, :3]
        rotation = goal_axes @ _free_part(goal_axes.T @ axes, turns)
        # The place of the camera in the target's frame is what may slide.
        offset = (camera_M_target[:3, 3] - camera_M_goal[:3, 3]) @ axes
        return se3.compose(rotation, camera_M_goal[:3, 3] + rotation @ (slides * offset))

    def twists(self, frame_M_target: Array) -> Array:
        """The free motions, one a row, as twists of the frame in its own axes."""
        return se3.adjoint(frame_M_target).T[self._is_free.ravel()]

    def without(self, twist: Array, frame_M_target: Array) -> Array:
        """A twist of the frame, less the free motions."""
        if not self:
            return twist
        own = se3.carry(se3.inverse(frame_M_target), twist)
        return se3.carry(frame_M_target, own * ~self._is_free.ravel())


def _free_part(rotation: Array, is_free: Array) -> Array:
    """By the split of a rotation into a swing of one axis, and a twist about that axis."""
    if is_free.all() or not is_free.any():
        return rotation if is_free.all() else np.eye(3)
    axis = int(is_free.argmax() if is_free.sum() == 1 else is_free.argmin())
    quaternion = se3.quaternion(rotation)
    twist = se3.exp_rotation(2 * math.atan2(quaternion[axis], quaternion[3]) * np.eye(3)[axis])
    return twist if is_free[axis] else rotation @ twist.T
