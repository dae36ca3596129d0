"""From twists that come when they can to joint positions on every tick."""

import math
from collections import deque

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.chain import Chain, Limits
from pbvs_ros.motion.cycle import Cycle
from pbvs_ros.motion.ik import joint_velocities
from pbvs_ros.motion.limiter import Limiter
from pbvs_ros.motion.profile import VariableCycleProfile

_LAG = 0.3  # seconds by which a healthy arm may trail its commands


class TrajectoryGenerator:
    """Profile, inverse kinematics and limiter. It integrates its own commands, never the arm's lag.

    `reason` says why the arm is not being moved, and is empty while it is.
    """

    def __init__(self, chain: Chain, cell: Cell) -> None:
        self.dt = 1 / cell.arm.rate
        self.cycle = Cycle()
        self.reason = "not enabled"
        self._chain, self._timeout = chain, cell.control.timeout
        self._max_speeds = cell.control.max_linear_speed, cell.control.max_angular_speed
        self._profile = VariableCycleProfile(self.dt, *self._max_speeds)
        self._limiter: Limiter | None = None
        self._is_enabled = False
        self._recent: deque[Array] = deque(maxlen=math.ceil(_LAG / self.dt))

    @property
    def is_streaming(self) -> bool:
        """True from `enable` until the arm has come to rest after `disable`."""
        return self._limiter is not None

    def enable(self, measured: Array) -> None:
        """Start from the measured joints, or carry on if the last stop has not ended."""
        if self._limiter is None:
            self._limiter = Limiter(self._chain.limits, measured, self.dt)
            self._recent.clear()
            self._recent.append(self._limiter.position)
        self._is_enabled = True
        self.halt("waiting for a twist")

    def disable(self, reason: str = "not enabled") -> None:
        """Brake to rest, and then stop streaming."""
        self._is_enabled = False
        self.reason = reason

    def halt(self, reason: str) -> None:
        """Brake to rest and hold, until the next good twist."""
        if self._is_enabled:
            self.reason = reason
        self._profile.reset()

    def command(self, twist: Array, now: float) -> None:
        """Take the tip's wanted twist, in its own frame. A twist of zero brakes."""
        if not self._is_enabled:
            return
        if not (np.abs(twist) < 1e100).all():
            self.halt("the twist is not finite")
            return
        self.cycle.tick(now)
        if not twist.any():
            self.halt("the twist is zero")
            return
        self.reason, cycle = "", self.cycle.period
        self._profile.command(se3.saturate(twist, *self._max_speeds) * (cycle + self.dt), cycle)

    def tick(self, now: float) -> Array | None:
        """The next joint positions, or None when nothing is to be sent."""
        limiter = self._limiter
        if limiter is None:
            return None
        if not self._is_enabled and limiter.is_at_rest:
            self._limiter = None
            return limiter.position
        if not self.reason and self.cycle.is_overdue(now, self._timeout):
            self.halt("the twists have stopped")
        if self.reason:
            q = limiter.brake()
        else:
            q, chain = limiter.position, self._chain
            q = limiter.follow(
                joint_velocities(chain.jacobian(q), self._profile.step(), q, chain.limits)
            )
        self._recent.append(q)
        return q

    def straggler(self, measured: Array) -> str:
        """A sentence on the joint that is too far from all its recent commands, if there is one."""
        if self._limiter is None:
            return ""
        limits = self._chain.limits
        is_endless = np.isinf(limits.upper)  # such a joint may be reported modulo a turn
        latest = self._recent[-1]
        turns = np.where(is_endless, np.round((latest - measured) / math.tau), 0.0)
        measured = measured + math.tau * turns
        if (np.abs(measured - latest) <= limits.gap).all():
            return ""
        gaps = np.abs(np.array(self._recent) - measured).min(axis=0)
        joint = int((gaps / limits.gap).argmax())
        if gaps[joint] <= limits.gap[joint]:
            return ""
        return (
            f"joint {self._chain.names[joint]} is {gaps[joint]:.3f} from its command: the arm is "
            "blocked or stopped, its controller is not listening, or robot.joints is out of order"
        )


def compile_kernels() -> None:
    """Compile, or load from the cache, all that a tick calls, so that no tick waits for it."""
    one = np.ones(1)
    limits = Limits(-one, one, one, one, one, one)
    limiter = Limiter(limits, 0 * one, 0.001)
    limiter.follow(joint_velocities(np.ones((6, 1)), np.ones(6), limiter.position, limits))
    limiter.brake()
