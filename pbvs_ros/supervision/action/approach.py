"""The way to one goal: to a stand-off, and then straight in."""

import math
from dataclasses import replace

import numpy as np

from pbvs_ros.control.extrapolation import Extrapolator, fitting_time
from pbvs_ros.control.options import Descent, Funnel, GoalOptions
from pbvs_ros.control.uncertainty import SURE
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.supervision.action.request import Request
from pbvs_ros.supervision.controller import Controller
from pbvs_ros.supervision.states import State

_SEEN = 0.02  # metres of a descent that come before its blind part, if no stand-off is given
_ALIGNED = np.array([0.002, 0.02])  # metres and radians from the stand-off at which it may begin
_ARRIVED = np.array([0.001, 0.005])  # and from a prediction, which has no noise to wait out
_PAUSE, _SETTLING = 0.2, 0.15  # seconds for which each must hold
_SHARE = 0.6  # of the speed limit; the rest is for following the target


class Approach:
    """Sets the controller's goals. `axis` is the unit vector, in the camera, to go in along."""

    def __init__(
        self,
        controller: Controller,
        request: Request,
        goal: Array,
        options: GoalOptions,
        axis: Array,
    ) -> None:
        self.goal, self.is_descending = goal, False
        self.extrapolator = Extrapolator(controller.is_averaged)
        self._controller, self._request, self._options = controller, request, options
        self._line = Funnel(axis)
        self._standoff = request.standoff or (request.blind and request.blind + _SEEN)
        self._is_placed, self._held = False, math.inf
        if request.blind:  # only that which must be seen has to be a pose that can be
            controller.check_goal(self._line.back(goal, request.blind))
        else:
            controller.check_goal(goal)

    def begin(self) -> None:
        options = replace(self._options, funnel=self._line if self._standoff else None)
        self._controller.set_action_goal(self._line.back(self.goal, self._standoff), options)

    def error(self) -> Array:
        """Against the final goal."""
        view = self._controller.view
        return se3.minus(view, self._options.freedom.nearest(self.goal, view))

    def remaining(self) -> float:
        """The metres still to go, for the target's origin or for the camera if that is more."""
        view, standoff = self._controller.view, 0.0 if self.is_descending else self._standoff
        aim = self._options.freedom.nearest(self._line.back(self.goal, standoff), view)
        camera = se3.separation(se3.inverse(view), se3.inverse(aim))[0]
        return max(se3.separation(view, aim)[0], camera) + standoff

    def advance(self, now: float) -> bool:
        """Call it after each twist. Returns whether the goal is reached."""
        controller, supervisor = self._controller, self._controller.supervisor
        if not self._is_placed:
            self._place_standoff()
        elif self._standoff and not self.is_descending:
            period = supervisor.sightings.period
            pause = fitting_time(period) if self._request.blind else _PAUSE
            if self._has_held(now, _ALIGNED, pause):
                self._descend()
        elif supervisor.state is State.BLIND and self._has_held(now, _ARRIVED, _SETTLING):
            return True
        else:
            return controller.convergence.is_reached
        return False

    def interrupt(self) -> None:
        """The arm is not being steered."""
        self._held = math.inf

    def _place_standoff(self) -> None:
        """An arm that is already nearer backs away only to a stand-off that the caller gave."""
        self._is_placed = True
        if self._standoff and not self._request.standoff:
            along = self._line.split(self.error()[:3])[0]
            self._standoff = min(self._standoff, max(along, 1e-6))
            self.begin()

    def _has_held(self, now: float, bounds: Array, duration: float) -> bool:
        controller, servo = self._controller, self._controller.servo
        assert controller.error is not None
        given, noise = np.array(servo.tolerances), SURE * servo.uncertainty.deviations.max(axis=1)
        if self.is_descending:  # the caller's tolerances are honoured, finer ones too
            bounds = np.where(given > 0, given, np.maximum(bounds, (0.0, noise[1])))
        else:
            bounds = np.max([bounds, given, noise], axis=0)
        is_within = np.less(se3.magnitudes(controller.error), bounds).all()
        is_within = is_within or controller.convergence.is_reached
        self._held = min(self._held, now) if is_within else math.inf
        return now - self._held >= duration

    def _descend(self) -> None:
        servo = self._controller.servo
        noise = SURE * float(servo.uncertainty.deviations[0].max())
        width = 1.5 * max(_ALIGNED[0], noise, servo.tolerances[0])
        descent = Descent(self._line.axis, _SHARE * servo.max_speeds[0], width)
        self.is_descending, self._held = True, math.inf
        self.extrapolator.mark_steady()
        self._controller.set_action_goal(self.goal, replace(self._options, funnel=descent))
