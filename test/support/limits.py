"""Checking a stream of joint positions as a controller would: by finite differences."""

import numpy as np

from pbvs_ros.experiments.faults.motion import Motion
from pbvs_ros.kinematics.chain import Limits
from support.outside_arm import JOINTS, SPEED

_RANGES, _ONES = np.array([joint[3] or np.inf for joint in JOINTS]), np.ones(6)
OUTSIDE_LIMITS = Limits(-_RANGES, _RANGES, SPEED * _ONES, 4 * _ONES, 80 * _ONES, 0.1 * _ONES)


def hardware(log):
    """What the outside arm's controller passed on in each cycle, by the log's own `origin`."""
    return Motion(log["cycles"][:, 0], log["cycles"][:, 1:])


def assert_within(
    positions, dt, velocity, acceleration, jerk, lower=-np.inf, upper=np.inf, from_rest=True
):
    """The stream keeps every limit on every tick."""
    positions = np.asarray(positions)
    assert np.isfinite(positions).all()
    assert (positions >= lower).all() and (positions <= upper).all()
    padded = np.vstack([positions[:1]] * (3 if from_rest else 0) + [positions])
    for order, limit in enumerate((velocity, acceleration, jerk), 1):
        assert (np.abs(np.diff(padded, order, axis=0)) / dt**order <= limit).all(), order


def assert_within_limits(positions, dt, limits):
    assert_within(
        positions, dt, limits.velocity, limits.acceleration, limits.jerk, limits.lower, limits.upper
    )


def assert_at_rest(positions):
    assert np.abs(np.diff(np.asarray(positions)[-2:], axis=0)).max() < 1e-7
