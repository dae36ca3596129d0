"""Going on without seeing the target, within a distance, a time and a doubt."""

import math

from pbvs_ros.config.groups.servoing import GuardSettings
from pbvs_ros.control.extrapolation import Prediction
from pbvs_ros.supervision.action.approach import Approach
from pbvs_ros.supervision.action.context import ActionContext
from pbvs_ros.supervision.causes import Cause, Reason
from pbvs_ros.supervision.controller import Controller

_MISSED = 1.35  # intervals after which a frame counts as missing; the arm would brake at 1.5


class BlindFinish:
    """Puts a prediction in the place of each missing frame.

    The `allowed` distance is measured against the target, so an arm that follows a belt may travel
    further in the room. `distance` is what was left to go when the target was lost.
    """

    def __init__(
        self, controller: Controller, approach: Approach, allowed: float, guard: GuardSettings
    ) -> None:
        self.distance, self.has_predicted = 0.0, False
        self._controller, self._approach = controller, approach
        self._allowed, self._guard = allowed, guard
        self._prediction: Prediction | None = None
        self._sighted, self._count = -math.inf, 0

    @property
    def is_too_far(self) -> bool:
        return 0 < self._allowed < self.distance

    def step(self, now: float, context: ActionContext) -> Reason | None:
        """Steer, if a frame is missing. Returns the limit that forbids going on, if one does."""
        controller, supervisor = self._controller, self._controller.supervisor
        sighted, period = supervisor.sightings.last, supervisor.sightings.period
        if sighted != self._sighted:
            self._sighted, self._count, self.distance, self.has_predicted = sighted, 0, 0.0, False
        is_due = now - sighted >= (self._count + _MISSED) * period
        if not (self._allowed and is_due and supervisor.may_predict):
            return None
        if not self.distance:
            self.distance = self._approach.remaining()
            self._prediction = self._approach.extrapolator.prediction()
        if self.is_too_far or (prediction := self._prediction) is None:
            return None  # this loss is an ordinary one
        if now - sighted > self._guard.max_blind_time:
            return Reason(Cause.BLIND_TOO_LONG, f"{self._guard.max_blind_time:g}")
        if (doubt := prediction.doubt(now)) > self._guard.max_blind_error:
            if supervisor.blindness(now):
                return Reason(Cause.BLIND_TOO_VAGUE, f"{1e3 * doubt:.1f}")
            return None  # the frame may only be late
        self._count = max(self._count + 1, math.floor((now - sighted) / period))
        estimate = prediction.at(prediction.start.stamp + self._count * period)
        if (twist := controller.steer_blind(estimate, now, context.arm_pose())) is not None:
            context.send(twist)
        controller.review()
        self.has_predicted = True
        return None
