"""Compiling the controller's kernels before anything moves."""

from functools import cache

import numpy as np

from pbvs_ros.control.arm_response import ArmResponse
from pbvs_ros.control.gain_schedule import Bandwidths
from pbvs_ros.control.history import TARGET, History
from pbvs_ros.control.target_filter import TargetFilter
from pbvs_ros.control.uncertainty import UncertaintyMeter
from pbvs_ros.estimation import Estimate


@cache
def compile_kernels() -> None:
    """Compile, or load from the cache, all that a twist and its review call."""
    meter, target, history = UncertaintyMeter(np.zeros(3)), TargetFilter(), History()
    response, pose = ArmResponse(takes_velocities=False), np.eye(4)
    for time in (0.0, 0.05, 0.1):
        estimate = Estimate(time, pose, np.zeros(6), np.eye(12))
        uncertainty = meter.update(estimate, pose)
        target.update(estimate, pose, uncertainty, Bandwidths(1.0, 1.0, 0.0), 0.0)
        history.add(time, time, target.path, pose, uncertainty.scaled(target.path, target.path))
        response.hear((time,) * 12, time)
        response.measure(pose, time, None, is_slowed=False)
    history.last(1.0).moments(TARGET, uncertainty.axes)
    history.last(1.0).camera_range()
