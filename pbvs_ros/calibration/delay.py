"""A first time offset between a camera and an arm, which needs no mount."""

import numpy as np

from pbvs_ros.calibration import poses
from pbvs_ros.calibration.poses import Trajectory
from pbvs_ros.calibration.views import Observation
from pbvs_ros.geometry.se3 import Array

MAX_OFFSET, _STEP = 2.0, 0.01  # seconds
_BASELINE = 0.4  # seconds between the views of a pair
_PAIRS = 200
_OUTLIER = 0.2  # radians, beyond which a pair's misfit counts no more


def rough_offset(observations: list[Observation], arm: Trajectory, configured: float) -> float:
    """The offset at which the tip turns as far between two images as the target seems to.

    It is the `configured` one unless another fits clearly better.
    """
    stamps = np.array([observation.stamp for observation in observations])
    seen = np.array([observation.camera_M_target for observation in observations])
    first = np.unique(np.linspace(0, len(observations) - 1, _PAIRS).astype(int))
    second = np.minimum(np.searchsorted(stamps, stamps[first] + _BASELINE), len(observations) - 1)
    angles = poses.angles_between(seen[first], seen[second])

    def misfits_at(offsets: Array) -> Array:
        before, after = (arm.at(np.add.outer(offsets, stamps[i]).ravel()) for i in (first, second))
        turned = poses.angles_between(before, after).reshape(len(offsets), -1)
        return np.asarray(np.minimum(np.abs(turned - angles), _OUTLIER).mean(axis=1))

    offsets = np.arange(-MAX_OFFSET, MAX_OFFSET, _STEP)
    misfits = misfits_at(offsets)
    if misfits.min() > 0.8 * misfits_at(np.array([configured]))[0]:
        return configured
    good = offsets[misfits <= 1.05 * misfits.min()]  # a motion that repeats fits in several places
    return float(good[np.abs(good - configured).argmin()])
