"""From twists that come when they can to joint positions on every tick."""

import math
from collections import deque

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain, Limits
from pbvs_ros.motion import ik
from pbvs_ros.motion.cycle import Cycle
from pbvs_ros.motion.feedback import NEAR_SINGULARITY, Feedback
from pbvs_ros.motion.lag import LONGEST_LAG, LagMeter
from pbvs_ros.motion.limiter import Limiter
from pbvs_ros.motion.profile import VariableCycleProfile
from pbvs_ros.motion.workspace import Workspace

_LINGER = 0.15  # seconds that a stream goes on at rest, so that the next finds the arm settled
_DRIFT = 0.3  # share of its motion by which an arm under velocity commands may stray
_APPROACH = 3.0  # 1/s; rate at which the arm closes on a singularity's margin


class TrajectoryGenerator:
    """Profile, inverse kinematics and limiter. It integrates its commands, never the arm's lag.

    `reason` says why the arm is not being moved, and `hindrance` what slows it while it is.
    """

    def __init__(self, chain: Chain, cell: Cell) -> None:
        self.chain, self.dt, self.cycle = chain, 1 / cell.arm.rate, Cycle()
        self.reason, self.hindrance = "not enabled", ""
        self.limiter: Limiter | None = None
        self.meter = LagMeter()
        self._cell = cell
        self._max_speeds = cell.control.max_linear_speed, cell.control.max_angular_speed
        self._profile = VariableCycleProfile(self.dt, *self._max_speeds)
        self._is_cartesian = cell.arm.output in ("twist", "pose")  # the receiver picks the joints
        self._rested, self._is_brisk = 0.0, False
        self._clearest = 0.0  # the greatest least singular value since the enable
        self._workspace: Workspace | None = None
        self._singular_period = max(1, round(0.005 / self.dt))  # ticks between looks for one
        self._is_enabled, self._singular_share = False, 1.0
        self._ticks = self._compared = 0  # so far, and when the joints were last measured
        self._recent: deque[Array] = deque(maxlen=math.ceil(LONGEST_LAG / self.dt))

    @property
    def is_streaming(self) -> bool:
        """True from `enable` until the arm has come to rest after `disable`."""
        return self.limiter is not None

    @property
    def feedback(self) -> Feedback:
        return Feedback(self.meter.lag, self.hindrance)

    def may_hurry(self) -> bool:
        """Whether ticks can come a quarter faster without passing a speed limit."""
        if self.limiter is None or not (present := self.limiter.state[1]).any():
            return True
        return not self._is_brisk and bool(
            (abs(present) <= 0.75 * self.chain.limits.velocity).all()
        )

    def enable(self, measured: Array) -> None:
        """Start from the measured joints, or carry on if the last stop has not ended."""
        if self.limiter is None:
            measured = self._unwrapped(measured)
            self.limiter = Limiter(self.chain.limits, measured, self.dt)
            self._clearest = 0.0
            self._recent.clear()
            self._recent.append(self.limiter.position)
            if self._cell.guard.workspace_min:
                start = self.chain.pose(measured)[:3, 3]
                self._workspace = box = Workspace(self._cell.guard, start)
                self.limiter.may_rest = lambda q: box.contains(self.chain.pose(q)[:3, 3])
        self._is_enabled, self.hindrance = True, ""
        self.halt("waiting for a twist")

    def disable(self, reason: str = "not enabled") -> None:
        """Brake to rest, and then stop streaming."""
        self._is_enabled, self.reason = False, reason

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
        elif not twist.any():
            self.halt("the twist is zero")
        else:
            self.cycle.tick(now)
            self.reason, cycle = "", self.cycle.period
            self._profile.command(se3.saturate(twist, *self._max_speeds) * (cycle + self.dt), cycle)

    def tick(self, now: float) -> Array | None:
        """The next joint positions, or None when nothing is to be sent."""
        limiter = self.limiter
        if limiter is None:
            return None
        is_over = not self._is_enabled and limiter.is_at_rest
        self._rested = self._rested + self.dt if is_over else 0.0
        if self._rested > _LINGER:
            self.limiter = None
            return limiter.position
        if not self.reason and self.cycle.is_overdue(now, self._cell.control.timeout):
            self.halt("the twists have stopped")
        is_held = self.reason or len(self._recent) < 2  # the first command is the measurement
        q = limiter.brake() if is_held else limiter.follow(self._velocities(*limiter.state[:2]))
        self._recent.append(q)
        self._ticks += 1
        return q

    def straggler(self, measured: Array) -> str:
        """Take the measured joints, and name one that is too far from all its recent commands."""
        if self.limiter is None:
            return ""
        limits, latest = self.chain.limits, self._recent[-1]
        measured = self._unwrapped(measured)
        elapsed, self._compared = (self._ticks - self._compared) * self.dt, self._ticks
        if self._cell.arm.output in ("joint_position", "joint_trajectory"):
            self.meter.add(latest, self.limiter.state[1], measured, elapsed)
        else:
            self._reconcile(self.limiter, measured, elapsed)
        if (np.abs(measured - latest) <= limits.gap).all():
            return ""
        gaps = np.abs(np.array(self._recent) - measured).min(axis=0)
        joint = int((gaps / limits.gap).argmax())
        if gaps[joint] <= limits.gap[joint]:
            return ""
        return (
            f"joint {self.chain.names[joint]} is {gaps[joint]:.3f} from its command: the arm is "
            "blocked or stopped, its controller is not listening, or robot.joints is out of order"
        )

    def _unwrapped(self, measured: Array) -> Array:
        """An endless joint may be reported modulo a turn: take the turn of the last command."""
        if not self._recent:
            return measured
        turns = np.round((self._recent[-1] - measured) / math.tau)
        is_wrapped = np.isinf(self.chain.limits.upper) & (np.abs(measured) <= math.pi + 0.01)
        return measured + math.tau * np.where(is_wrapped, turns, 0.0)

    def _velocities(self, q: Array, present: Array) -> Array:
        chain, twist, share = self.chain, self._profile.step(), 1.0
        if self._workspace:
            share = self._workspace.share(chain.pose(q), twist)
        jacobian = chain.jacobian(q)
        # Joints that trail their wanted velocities can carry the tip too fast.
        linear, angular = se3.magnitudes(jacobian @ present)
        excess = max(linear / self._max_speeds[0], angular / self._max_speeds[1]) - 1.01
        self._is_brisk = excess > -0.25
        if excess > 0:
            twist = twist * max(1 - 20 * excess, 0.0)
        velocities, slowed = ik.solve(
            jacobian, share * twist, q, chain.limits, not self._is_cartesian
        )
        if self._ticks % self._singular_period == 0:
            self._singular_share = self._clear_of_singularity(jacobian, q, velocities)
        self.hindrance = ""
        if share < 0.5:
            self.hindrance = "the tip is at the edge of the workspace"
        elif self._singular_share < 0.5:
            self.hindrance = NEAR_SINGULARITY
        elif slowed >= 0:
            self.hindrance = f"joint {chain.names[slowed]} is near its limit"
        return velocities * self._singular_share

    def _clear_of_singularity(self, jacobian: Array, q: Array, velocities: Array) -> float:
        """The share of these velocities at which the least singular value keeps its margin."""
        here = ik.least_singular_value(jacobian)
        self._clearest = max(self._clearest, here)
        margin = min(self._cell.guard.singularity, self._clearest / 2)  # it may have started inside
        if margin < 1e-3 or here > 15 * margin:
            return 1.0
        ahead = ik.least_singular_value(self.chain.jacobian(q + 1e-3 * velocities))
        falling = (here - ahead) / 1e-3
        return min(1.0, _APPROACH * max(here - margin, 0.0) / falling) if falling > 1e-6 else 1.0

    def _reconcile(self, limiter: Limiter, measured: Array, elapsed: float) -> None:
        """Follow the joints where our commands do not fix them, so that limits keep their meaning.

        Velocities leave the arm free to drift, and a tip's pose leaves its spare joints free. The
        drift is followed only in proportion to the motion, so a blocked arm still shows.
        """
        newest, shift = self._recent[-1], np.zeros(len(measured))
        if self._cell.arm.output != "pose":
            ends = np.sort([self._recent[0], newest], axis=0)
            bound = _DRIFT * elapsed * np.abs(limiter.state[1])
            shift = np.clip(measured - np.clip(measured, *ends), -bound, bound)
        if self._is_cartesian and len(measured) > 6:
            spare = np.linalg.svd(self.chain.jacobian(newest))[2][6:]
            shift += min(5 * elapsed, 0.2) * spare.T @ spare @ (measured - newest)
        limiter.shift(shift)


def compile_kernels() -> None:
    """Compile, or load from the cache, all that a tick calls, so that no tick waits for it."""
    one, jacobian = np.ones(1), np.ones((6, 1))
    limits = Limits(-one, one, one, one, one, one)
    limiter = Limiter(limits, 0 * one, 0.001)
    limiter.follow(ik.solve(jacobian, np.ones(6), limiter.position, limits)[0])
    limiter.brake()
    limiter.stop_ahead(2)
    ik.least_singular_value(jacobian)
