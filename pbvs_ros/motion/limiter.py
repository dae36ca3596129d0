"""The last stage before the arm: position, velocity, acceleration and jerk stay in bounds."""

import math
from collections.abc import Callable
from operator import truediv

import numpy as np
import ruckig

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Limits
from pbvs_ros.motion.braking import brake, can_stop, is_smooth, sample_stop, stop_knots
from pbvs_ros.motion.constraints.interface import Stop

_HEADROOM = 0.995  # share of each limit that is used, so that rounding cannot pass it
_ARRIVED = 1e-7  # a step of this size passes no limit, even at 1 kHz
_STOP_SAMPLES = 17  # moments of a stop at which its path is checked
_SYNCHRONISATIONS = ruckig.Synchronization.Time, ruckig.Synchronization.No
_SOLVED = ruckig.Result.Working, ruckig.Result.Finished


class Limiter:
    """Ruckig steers towards the wanted velocity, and each of its steps must leave room to stop.

    A step that does not, or that Ruckig fails to make, is replaced by a step of the stop that was
    checked on the tick before. So the limits hold whatever is asked for.
    """

    def __init__(self, limits: Limits, q: Array, dt: float) -> None:
        self.admits: Callable[[Stop], bool] | None = None  # a further test of a stop's path
        self._dt = dt
        self._stop = Stop(np.zeros((_STOP_SAMPLES, len(q))), np.zeros(len(q)), np.zeros(len(q)))
        self.state = np.vstack([q, np.zeros((2, len(q)))])
        # A joint that starts outside its range may only move towards it.
        self._lower = np.minimum(limits.lower + 1e-9, q)
        self._upper = np.maximum(limits.upper - 1e-9, q)
        self._velocity = _HEADROOM * limits.velocity
        self._acceleration, self._jerk = _HEADROOM * limits.acceleration, _HEADROOM * limits.jerk
        self._tops = (_HEADROOM * self._velocity).tolist()  # of what Ruckig is asked for
        self._ruckig, self._trajectory = ruckig.Ruckig(len(q), dt), ruckig.Trajectory(len(q))
        self._input = self._request(ruckig.ControlInterface.Velocity)
        self._approach = self._request(ruckig.ControlInterface.Position)

    @property
    def position(self) -> Array:
        return self.state[0]

    @property
    def is_at_rest(self) -> bool:
        return not np.count_nonzero(self.state[1:])

    def follow(self, velocity: Array) -> Array:
        """One tick towards `velocity`. Returns the joint positions."""
        wanted = velocity.tolist()
        if math.isfinite(sum(wanted)):
            excess = max(map(truediv, map(abs, wanted), self._tops))
            self._input.target_velocity = wanted if excess <= 1 else [v / excess for v in wanted]
            if self._take(self._step(self._input)):
                return self.position
        return self.brake()

    def approach(self, positions: Array) -> bool:
        """One tick towards rest at `positions`. False once it is there, or can get no nearer."""
        target = np.clip(positions, self._lower, self._upper)
        if np.abs(target - self.position).max() > _ARRIVED:
            self._approach.target_position = target.tolist()
            if self._take(self._step(self._approach)):
                return True
        self.brake()
        return not self.is_at_rest

    def brake(self, duration: float | None = None) -> Array:
        """One tick of the quickest stop, or `duration` seconds. Returns the joint positions."""
        self.state = self.state.copy()
        brake(self.state, self._acceleration, self._jerk, duration or self._dt)
        return self.position

    def stop_knots(self) -> tuple[Array, Array]:
        """The stop from here as a spline's knots: nanoseconds from now, and the states."""
        times, states = stop_knots(self.state, self._acceleration, self._jerk)
        states[-1:, 1:] = 0.0  # a joint may be a microsecond short of rest
        return times, states

    def stand(self) -> None:
        """Go on from rest, for an arm that has stopped by itself."""
        self.state = np.vstack([self.position, np.zeros((2, len(self.position)))])

    def shift(self, offset: Array) -> None:
        """Correct the positions, for an arm that is not commanded by them."""
        self.state = self.state.copy()
        self.state[0] += offset
        self._lower = np.minimum(self._lower, self.state[0])
        self._upper = np.maximum(self._upper, self.state[0])

    def _take(self, step: Array | None) -> bool:
        """Make `step` the state, if a stop from it keeps every limit."""
        if step is None or not can_stop(
            step, self._lower, self._upper, self._velocity, self._acceleration, self._jerk
        ):
            return False
        if self.admits:
            sample_stop(step, self._acceleration, self._jerk, *self._stop)
            if not self.admits(self._stop):
                return False
        self.state = step
        return True

    def _request(self, interface: ruckig.ControlInterface) -> ruckig.InputParameter:
        request = ruckig.InputParameter(len(self.position))
        request.control_interface = interface
        request.max_velocity = self._tops
        request.max_acceleration = self._acceleration.tolist()
        request.max_jerk = self._jerk.tolist()
        return request

    def _step(self, request: ruckig.InputParameter) -> Array | None:
        position, request.current_velocity, request.current_acceleration = self.state.tolist()
        request.current_position = position
        # Joints that arrive together keep the tip's direction, but that solution can fail.
        for together in _SYNCHRONISATIONS:
            request.synchronization = together
            try:
                result = self._ruckig.calculate(request, self._trajectory)
            except (RuntimeError, ruckig.RuckigError):
                continue
            if result in _SOLVED:
                step = np.array(self._trajectory.at_time(self._dt))
                if is_smooth(self.state, step, self._jerk, self._dt):  # checked, not trusted
                    return step
        return None
