"""Noticing that an arm which a limit holds back has come as near to its goal as it can."""

import math

import numpy as np

from pbvs_ros.control.servo import Servo
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.feedback import ActiveLimit, Feedback
from pbvs_ros.supervision.causes import Cause, Reason

_SPAN = 1.0  # seconds for which the arm must have been held back, and have got no nearer
_GAP = 0.3  # seconds without a limit that do not end it
_STILL = np.array([0.00015, 0.001])  # metres and radians that are no motion in any cell
_WORTHWHILE = 0.007  # share of what is left that must be gained in that time
_MOVED = 4.0  # times that, or times the noise, by which the error must change for another try


class StallDetector:
    """`feedback` names what keeps the arm from its goal, once it has come to rest short of it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.feedback: Feedback | None = None
        self._began = self._limited = -math.inf
        self._is_following = False
        self._error, self._left_over = np.zeros((2, 3)), (0.0, 0.0)

    @property
    def is_blocked(self) -> bool:
        return self.feedback is not None and self.feedback.active_limit is ActiveLimit.COLLISION

    @property
    def may_rest(self) -> bool:
        """An obstacle may go away, and only an arm that still tries finds that out."""
        return self.feedback is not None and not (self.is_blocked or self._is_following)

    def is_limited(self, now: float) -> bool:
        return self.feedback is not None or now - self._limited < _GAP

    def reason(self) -> Reason | None:
        if self.feedback is None:
            return None
        distance, angle = self._left_over
        facts = f"{1e3 * distance:.1f}", f"{math.degrees(angle):.1f}", self.feedback.sentence
        return Reason(Cause.BLOCKED if self.is_blocked else Cause.OUT_OF_REACH, *facts)

    def update(self, now: float, error: Array, servo: Servo) -> None:
        """Take the error of the target's origin. The servo's history ends with its centre's."""
        self._is_following, limit = any(servo.motion.is_moving), servo.arm.active_limit
        if not self.feedback and limit in (ActiveLimit.NONE, ActiveLimit.SLOW_ARM):
            return
        still = np.maximum(_STILL, servo.uncertainty.deviations.max(axis=1))
        if self.feedback:
            change = servo.history.last(_GAP).error.mean(axis=0) - self._error
            least = np.maximum(still, 2 * _WORTHWHILE * np.linalg.norm(self._error, axis=1))
            if (np.linalg.norm(change, axis=1) > _MOVED * least).any():
                self.reset()
            return
        self._began = self._began if self.is_limited(now) else now
        self._limited, recent = now, servo.history.last(_SPAN, 3)
        if now - self._began < _SPAN or len(recent) < 3:
            return
        first, _, last = (part.mean(axis=0) for part in np.array_split(recent.error, 3))
        if limit is ActiveLimit.COLLISION:  # a way round begins with no gain at all
            change = np.linalg.norm(last - first, axis=1)
        else:
            before, left = np.linalg.norm([first, last], axis=2)
            change, still = before - left, np.maximum(still, _WORTHWHILE * left)
        if (change > still).any():
            return
        if servo.laws.put_position_first():
            self._began = now
        else:
            self.feedback, self._error, self._left_over = servo.arm, last, se3.magnitudes(error)
