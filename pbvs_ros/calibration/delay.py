"""A first time offset between a camera and an arm, which needs no mount."""

import numpy as np

from pbvs_ros.calibration import poses
from pbvs_ros.calibration.poses import Motion
from pbvs_ros.calibration.views import Sight

MAX_OFFSET, _STEP = 2.0, 0.01  # seconds
_BASELINE = 0.4  # seconds between the views of a pair
_PAIRS = 200


def rough_offset(sights: list[Sight], arm: Motion, configured: float) -> float:
    """The offset at which the tip turns as far between two images as the target seems to.

    It is the `configured` one unless another fits clearly better.
    """
    stamps = np.array([sight.stamp for sight in sights])
    seen = np.array([sight.camera_M_target for sight in sights])
    first = np.unique(np.linspace(0, len(sights) - 1, _PAIRS).astype(int))
    second = np.minimum(np.searchsorted(stamps, stamps[first] + _BASELINE), len(sights) - 1)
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
