"""Which goals may be aimed for, and the view that becomes the goal when one is taught."""

from collections.abc import Sequence

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_TEACH_SPAN = 0.5  # seconds of views that a taught goal averages
_TEACH_SPREAD = (0.002, 0.01)  # views further than this from the newest are of another pose


def check_goal(camera_M_goal: Array, cell: Cell, target: Target) -> None:
    """Raise `InputError` for a goal from which the camera could not see the target."""
    if not np.isfinite(camera_M_goal).all() or np.abs(camera_M_goal).max() > 100:
        raise InputError("the goal is not finite, or is over 100 m away")
    if not cell.steers_camera:
        return
    points = se3.transform(camera_M_goal, np.vstack([target.points, target.centre]))
    if points[:, 2].min() <= 0:
        raise InputError("the goal puts the target behind the camera")
    if np.linalg.norm(points, axis=1).min() < cell.guard.min_distance:
        raise InputError("the goal is nearer to the target than guard.min_distance")


def mean_view(views: Sequence[tuple[float, Array]], now: float) -> Array:
    """Of stamped poses of the target in the camera, over the last moments that it stood still."""
    newest = views[-1][1]
    steps = [se3.minus(view, newest) for stamp, view in views if now - stamp < _TEACH_SPAN]
    close = [step for step in steps if np.less(se3.magnitudes(step), _TEACH_SPREAD).all()]
    return se3.plus(newest, np.mean(close or [np.zeros(6)], axis=0))
