"""The last stage before the arm: position, velocity, acceleration and jerk stay in bounds."""

import numpy as np
import ruckig

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.braking import brake, can_stop
from pbvs_ros.motion.chain import Limits

_HEADROOM = 0.995  # share of each limit that is used, so that rounding cannot pass it


class Limiter:
    """Ruckig steers towards the wanted velocity, and each of its steps must leave room to stop.

    A step that does not, or that Ruckig fails to make, is replaced by a step of the stop that was
    checked on the tick before. So the limits hold whatever is asked for.
    """

    def __init__(self, limits: Limits, q: Array, dt: float) -> None:
        self._dt = dt
        self._state = np.vstack([q, np.zeros((2, len(q)))])
        # A joint that starts outside its range may only move towards it.
        self._lower = np.minimum(limits.lower + 1e-9, q)
        self._upper = np.maximum(limits.upper - 1e-9, q)
        self._velocity = _HEADROOM * limits.velocity
        self._acceleration, self._jerk = _HEADROOM * limits.acceleration, _HEADROOM * limits.jerk
        self._ruckig, self._trajectory = ruckig.Ruckig(len(q), dt), ruckig.Trajectory(len(q))
        self._input = ruckig.InputParameter(len(q))
        self._input.control_interface = ruckig.ControlInterface.Velocity
        self._input.max_velocity = self._velocity.tolist()
        self._input.max_acceleration = self._acceleration.tolist()
        self._input.max_jerk = self._jerk.tolist()

    @property
    def position(self) -> Array:
        return self._state[0]

    @property
    def is_at_rest(self) -> bool:
        return not self._state[1:].any()

    def follow(self, velocity: Array) -> Array:
        """One tick towards `velocity`. Returns the joint positions."""
        step = self._step_towards(velocity)
        if step is None or not can_stop(
            step, self._lower, self._upper, self._velocity, self._acceleration, self._jerk
        ):
            return self.brake()
        self._state = step
        return self.position

    def brake(self) -> Array:
        """One tick of the quickest stop. Returns the joint positions."""
        self._state = self._state.copy()
        brake(self._state, self._acceleration, self._jerk, self._dt)
        return self.position

    def _step_towards(self, velocity: Array) -> Array | None:
        excess = (np.abs(velocity) / self._velocity).max() / _HEADROOM
        if not np.isfinite(excess):
            return None
        request = self._input
        position, request.current_velocity, request.current_acceleration = self._state.tolist()
        request.current_position = position
        request.target_velocity = (velocity / max(excess, 1.0)).tolist()
        # Joints that arrive together keep the tip's direction, but that solution can fail.
        for together in (ruckig.Synchronization.Time, ruckig.Synchronization.No):
            request.synchronization = together
            try:
                result = self._ruckig.calculate(request, self._trajectory)
            except (RuntimeError, ruckig.RuckigError):
                continue
            if result in (ruckig.Result.Working, ruckig.Result.Finished):
                step = np.array(self._trajectory.at_time(self._dt))
                if self._is_smooth(step):
                    return step
        return None

    def _is_smooth(self, step: Array) -> bool:
        """Whether the jerk limit allows this step. Ruckig's answer is checked, not trusted."""
        dt = self._dt
        coast = np.array([[1.0, dt, dt * dt / 2], [0.0, 1.0, dt], [0.0, 0.0, 1.0]]) @ self._state
        allowed = np.outer((dt**3 / 6, dt**2 / 2, dt), self._jerk * 1.001)
        return bool((np.abs(step - coast) <= allowed).all())
