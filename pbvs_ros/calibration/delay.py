"""A first time offset between a camera and an arm, which needs no mount."""

import numpy as np

from pbvs_ros.calibration import poses
from pbvs_ros.calibration.poses import Trajectory
from pbvs_ros.calibration.views import Observation

MAX_OFFSET, _STEP = 2.0, 0.01  # seconds
_BASELINE = 0.4  # seconds between the views of a pair
_PAIRS = 200


def rough_offset(observations: list[Observation], arm: Trajectory, configured: float) -> float:
    """The offset at which the tip turns as far between two images as the target seems to.

    It is the `configured` one unless another fits clearly better.
    """
    stamps = np.array([observation.stamp for observation in observations])
    seen = np.array([observation.camera_M_target for observation in observations])
    first = np.unique(np.linspace(0, len(observations) - 1, _PAIRS).astype(int))
    second = np.minimum(np.searchsorted(stamps, stamps[first] + _BASELINE), len(observations) - 1)
    angles = np.linalg.norm(poses.minus(seen[first], seen[second])[:, 3:], axis=1)

    def misfit(offset: float) -> float:
        moved = poses.minus(arm.at(stamps[first] + offset), arm.at(stamps[second] + offset))
        return float(np.minimum(np.abs(np.linalg.norm(moved[:, 3:], axis=1) - angles), 0.2).mean())

    offsets = np.arange(-MAX_OFFSET, MAX_OFFSET, _STEP)
    misfits = np.array([misfit(offset) for offset in offsets])
    if misfits.min() > 0.8 * misfit(configured):
        return configured
    good = offsets[misfits <= 1.05 * misfits.min()]  # a motion that repeats fits in several places
    return float(good[np.abs(good - configured).argmin()])
