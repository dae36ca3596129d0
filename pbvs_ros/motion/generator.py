"""From twists that come when they can to joint states at fixed steps."""

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain, Limits
from pbvs_ros.motion import ik
from pbvs_ros.motion.feedback import Hindrance
from pbvs_ros.motion.limiter import Limiter
from pbvs_ros.motion.profile import VariableCycleProfile
from pbvs_ros.motion.workspace import Workspace

_APPROACH = 3.0  # 1/s; rate at which the arm closes on a singularity's margin


class TrajectoryGenerator:
    """Profile, inverse kinematics and limiter, for one motion that starts at rest at `start`.

    It integrates its own commands, never the lagging arm. `max_speeds` bound the tip, and
    `joint_speeds` are what the arm has been seen to manage; both may change at any step.
    """

    def __init__(
        self, chain: Chain, cell: Cell, start: Array, dt: float, limits: Limits | None = None
    ) -> None:
        self.chain, self.dt = chain, dt
        self.limiter = Limiter(limits or chain.limits, start, dt)
        self.max_speeds = cell.control.max_linear_speed, cell.control.max_angular_speed
        self.joint_speeds: Array | None = None
        self.is_governed = False  # whether those are low because the arm trails
        self.hindrance, self.hindered_joint = Hindrance.NONE, 0
        self._profile = VariableCycleProfile(dt)
        self._is_following = self._is_brisk = False
        self._destination: Array | None = None
        self._is_cartesian = cell.arm.output in ("twist", "pose")  # the receiver picks the joints
        self._singular_margin, self._singular_share = cell.guard.singularity, 1.0
        self._singular_period = max(1, round(0.005 / dt))  # steps between looks for a singularity
        self._clearest = 0.0  # the greatest least singular value so far
        self._steps = 0
        self._workspace: Workspace | None = None
        if cell.guard.workspace_min:
            self._workspace = box = Workspace(cell.guard, chain.pose(start)[:3, 3])
            self.limiter.may_rest = lambda q: box.contains(chain.pose(q)[:3, 3])

    @property
    def has_stopped(self) -> bool:
        """Whether it is at rest, and has nowhere to go."""
        return self.limiter.is_at_rest and not self._is_following and self._destination is None

    def may_hurry(self) -> bool:
        """Whether steps can come a quarter faster without passing a speed limit."""
        if not (present := self.limiter.state[1]).any():
            return True
        is_slow = (abs(present) <= 0.75 * self.chain.limits.velocity).all()
        return bool(is_slow) and not self._is_brisk

    def follow(self, twist: Array, cycle: float) -> None:
        """Take the tip's wanted twist, in its own frame. The next is due in `cycle` seconds."""
        self._is_following, self._destination = True, None
        displacement = se3.saturate(twist, *self.max_speeds) * (cycle + self.dt)
        self._profile.command(displacement, cycle, self.max_speeds)

    def halt(self) -> None:
        """Brake to rest, and hold."""
        self._is_following, self._destination = False, None
        self._profile.reset()

    def return_to(self, positions: Array) -> None:
        """Go to these joint positions as quickly as the joint limits allow, and hold."""
        self.halt()
        self._destination = positions

    def step(self) -> Array:
        """Advance by `dt`. Returns the positions, velocities and accelerations, 3×n."""
        limiter = self.limiter
        if self._destination is not None:
            if not limiter.approach(self._destination):
                self._destination = None
        elif self._is_following and self._steps:  # the first state is the start itself
            limiter.follow(self._velocities(*limiter.state[:2]))
        else:
            limiter.brake()
        self._steps += 1
        return limiter.state

    def _velocities(self, q: Array, present: Array) -> Array:
        chain, twist, share = self.chain, self._profile.step(), 1.0
        if self._workspace:
            share = self._workspace.share(chain.pose(q), twist)
        jacobian = chain.jacobian(q)
        # Joints that trail their wanted velocities can carry the tip too fast.
        linear, angular = se3.magnitudes(jacobian @ present)
        excess = max(linear / self.max_speeds[0], angular / self.max_speeds[1]) - 1.01
        self._is_brisk = excess > -0.25
        if excess > 0:
            twist = twist * max(1 - 20 * excess, 0.0)
        velocities, slowed = ik.solve(
            jacobian, share * twist, q, chain.limits, not self._is_cartesian
        )
        if self._steps % self._singular_period == 0:
            self._singular_share = self._clear_of_singularity(jacobian, q, velocities)
        self.hindrance = Hindrance.NONE
        if share < 0.5:
            self.hindrance = Hindrance.WORKSPACE
        elif self._singular_share < 0.5:
            self.hindrance = Hindrance.SINGULARITY
        elif slowed >= 0:
            self.hindrance, self.hindered_joint = Hindrance.JOINT_LIMIT, slowed
        return self._within_joint_speeds(velocities * self._singular_share)

    def _within_joint_speeds(self, velocities: Array) -> Array:
        """All joints slow alike, which keeps the tip's direction."""
        if self.joint_speeds is None:
            return velocities
        shares = np.abs(velocities) / (self.joint_speeds + 1e-9)
        if shares[joint := int(shares.argmax())] <= 1:
            return velocities
        if self.is_governed:
            self.hindrance, self.hindered_joint = Hindrance.SLOW_ARM, joint
        return velocities / shares[joint]

    def _clear_of_singularity(self, jacobian: Array, q: Array, velocities: Array) -> float:
        """The share of these velocities at which the least singular value keeps its margin."""
        here = ik.least_singular_value(jacobian)
        self._clearest = max(self._clearest, here)
        margin = min(self._singular_margin, self._clearest / 2)  # it may have started inside
        if margin < 1e-3 or here > 15 * margin:
            return 1.0
        ahead = ik.least_singular_value(self.chain.jacobian(q + 1e-3 * velocities))
        falling = (here - ahead) / 1e-3
        return min(1.0, _APPROACH * max(here - margin, 0.0) / falling) if falling > 1e-6 else 1.0


def compile_kernels() -> None:
    """Compile, or load from the cache, all that a step calls, so that no step waits for it."""
    one, jacobian = np.ones(1), np.ones((6, 1))
    limits = Limits(-one, one, one, one, one, one)
    limiter = Limiter(limits, 0 * one, 0.001)
    limiter.follow(ik.solve(jacobian, np.ones(6), limiter.position, limits)[0])
    limiter.stop_knots()
    limiter.brake()
    ik.least_singular_value(jacobian)
