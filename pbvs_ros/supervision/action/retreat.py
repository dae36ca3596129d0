"""Backing straight away, as after a grasp, when there is nothing left to look at."""

import math

import numpy as np

from pbvs_ros.control.law import straight_twist
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.task import Task
from pbvs_ros.supervision.action.context import ActionContext
from pbvs_ros.supervision.controller import Controller

_PERIOD, _GAIN = 0.03, 5.0  # seconds between twists, and 1/s
_ARRIVED, _PROGRESS = 0.002, 0.0005  # metres
_PATIENCE = 1.5  # seconds without that progress


class Retreat:
    """Moves the tip by `distance` against `axis`, which is in the frame that holds the goal."""

    def __init__(self, controller: Controller, axis: Array, distance: float) -> None:
        self.remaining, self._controller, self._step = distance, controller, -distance * axis
        self._base_M_end: Array | None = None
        self._sent, self._best, self._progressed = -math.inf, math.inf, math.inf

    @property
    def is_done(self) -> bool:
        return self.remaining < _ARRIVED

    def is_stuck(self, now: float) -> bool:
        return now - self._progressed > _PATIENCE

    def step(self, now: float, context: ActionContext) -> None:
        if abs(now - self._sent) < _PERIOD:
            return
        controller, servo = self._controller, self._controller.servo
        arm_pose = controller.steered(context.arm_pose())
        servo.measure_arm(arm_pose.base_M_tip, now - arm_pose.age)
        bound_for = servo.response.destination(now + _PERIOD)
        gain = _GAIN if bound_for is not None else min(_GAIN, 0.4 / servo.lag)
        base_M_tip = arm_pose.base_M_tip if bound_for is None else bound_for
        if self._base_M_end is None:
            self._base_M_end = base_M_tip @ se3.pose(arm_pose.tip_M_camera[:3, :3] @ self._step)
            controller.supervisor.task = Task()
        twist = straight_twist(se3.inverse(base_M_tip) @ self._base_M_end, np.eye(4), gain)
        context.send(se3.saturate(twist, *servo.max_speeds))
        self._sent = now
        self.remaining = se3.separation(arm_pose.base_M_tip, self._base_M_end)[0]
        if self.remaining < self._best - _PROGRESS:
            self._best, self._progressed = self.remaining, now
