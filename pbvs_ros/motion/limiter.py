"""The last stage before the arm: position, velocity, acceleration and jerk stay in bounds."""

import math
from collections.abc import Callable

import numpy as np
import ruckig

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Limits
from pbvs_ros.motion.braking import brake, can_stop, is_smooth, stopping_time

_HEADROOM = 0.995  # share of each limit that is used, so that rounding cannot pass it


class Limiter:
    """Ruckig steers towards the wanted velocity, and each of its steps must leave room to stop.

    A step that does not, or that Ruckig fails to make, is replaced by a step of the stop that was
    checked on the tick before. So the limits hold whatever is asked for.
    """

    def __init__(self, limits: Limits, q: Array, dt: float) -> None:
        self.may_rest: Callable[[Array], bool] | None = None  # a further test of where a stop ends
        self._dt = dt
        self.state = np.vstack([q, np.zeros((2, len(q)))])
        # A joint that starts outside its range may only move towards it.
        self._lower = np.minimum(limits.lower + 1e-9, q)
        self._upper = np.maximum(limits.upper - 1e-9, q)
        self._velocity = _HEADROOM * limits.velocity
        self._acceleration, self._jerk = _HEADROOM * limits.acceleration, _HEADROOM * limits.jerk
        self._tops = (_HEADROOM * self._velocity).tolist()  # of what Ruckig is asked for
        self._ruckig, self._trajectory = ruckig.Ruckig(len(q), dt), ruckig.Trajectory(len(q))
        self._input = ruckig.InputParameter(len(q))
        self._input.control_interface = ruckig.ControlInterface.Velocity
        self._input.max_velocity = self._velocity.tolist()
        self._input.max_acceleration = self._acceleration.tolist()
        self._input.max_jerk = self._jerk.tolist()

    @property
    def position(self) -> Array:
        return self.state[0]

    @property
    def is_at_rest(self) -> bool:
        return not self.state[1:].any()

    def follow(self, velocity: Array) -> Array:
        """One tick towards `velocity`. Returns the joint positions."""
        step = self._step_towards(velocity)
        if step is None or not can_stop(
            step, self._lower, self._upper, self._velocity, self._acceleration, self._jerk
        ):
            return self.brake()
        if self.may_rest:
            end = step.copy()
            brake(end, self._acceleration, self._jerk, 1e6)
            if not self.may_rest(end[0]):
                return self.brake()
        self.state = step
        return self.position

    def brake(self) -> Array:
        """One tick of the quickest stop. Returns the joint positions."""
        self.state = self.state.copy()
        brake(self.state, self._acceleration, self._jerk, self._dt)
        return self.position

    def stop_ahead(self, count: int) -> tuple[Array, float]:
        """`count` states along the stop from here, the last at rest, and the time between them."""
        step = max(
            stopping_time(self.state, self._acceleration, self._jerk) * 1.001 / count, self._dt
        )
        states = np.tile(self.state, (count, 1, 1))
        for index, state in enumerate(states):
            brake(state, self._acceleration, self._jerk, (index + 1) * step)
        return states, step

    def shift(self, offset: Array) -> None:
        """Correct the positions, for an arm that is not commanded by them."""
        self.state = self.state.copy()
        self.state[0] += offset
        self._lower = np.minimum(self._lower, self.state[0])
        self._upper = np.maximum(self._upper, self.state[0])

    def _step_towards(self, velocity: Array) -> Array | None:
        wanted = velocity.tolist()
        if not math.isfinite(sum(wanted)):
            return None
        excess = max(abs(v) / top for v, top in zip(wanted, self._tops, strict=True))
        request = self._input
        position, request.current_velocity, request.current_acceleration = self.state.tolist()
        request.current_position = position
        request.target_velocity = wanted if excess <= 1 else [v / excess for v in wanted]
        # Joints that arrive together keep the tip's direction, but that solution can fail.
        for together in (ruckig.Synchronization.Time, ruckig.Synchronization.No):
            request.synchronization = together
            try:
                result = self._ruckig.calculate(request, self._trajectory)
            except (RuntimeError, ruckig.RuckigError):
                continue
            if result in (ruckig.Result.Working, ruckig.Result.Finished):
                step = np.array(self._trajectory.at_time(self._dt))
                if is_smooth(self.state, step, self._jerk, self._dt):  # checked, not trusted
                    return step
        return None
