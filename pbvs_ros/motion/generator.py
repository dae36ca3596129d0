"""From twists that come when they can to joint states at fixed steps."""

from enum import Enum, auto

import numpy as np

from pbvs_ros.config.groups.robot import RobotSettings
from pbvs_ros.config.groups.servoing import GuardSettings
from pbvs_ros.config.settings import Cell
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain, Limits
from pbvs_ros.kinematics.urdf import Urdf
from pbvs_ros.motion.active_limit import ActiveLimitFilter
from pbvs_ros.motion.collision.pieces import Piece
from pbvs_ros.motion.collision.surroundings import Surroundings
from pbvs_ros.motion.constraints.interface import LOOK, Posture, Setting
from pbvs_ros.motion.constraints.registry import Constraints
from pbvs_ros.motion.feedback import ActiveLimit
from pbvs_ros.motion.ik import InverseKinematics
from pbvs_ros.motion.limiter import Limiter
from pbvs_ros.motion.profile import VariableCycleProfile
from pbvs_ros.motion.slowing import cap_joint_speeds, slow_down
from pbvs_ros.motion.task import Task

_ARM = """<robot><link name="b"/>
<link name="a"><collision><geometry><sphere radius="1"/></geometry></collision></link>
<link name="c"><collision><geometry><sphere radius="1"/></geometry></collision></link>
<joint name="ab" type="continuous"><parent link="a"/><child link="b"/><limit velocity="1"/></joint>
<joint name="bc" type="continuous"><parent link="b"/><child link="c"/><limit velocity="1"/></joint>
</robot>"""


class _Mode(Enum):
    BRAKING = auto()  # to rest, and then holding
    FOLLOWING = auto()  # a twist
    RETURNING = auto()  # to given joint positions


class TrajectoryGenerator:
    """Profile, inverse kinematics and limiter, for one motion that starts at rest at `start`.

    It integrates its own commands, never the lagging arm. `max_speeds` bound the tip, and
    `joint_speeds` are what the arm has been seen to manage. Both may change at any step, and so may
    the `task`.
    """

    def __init__(
        self,
        chain: Chain,
        cell: Cell,
        start: Array,
        dt: float,
        limits: Limits | None = None,
        surroundings: Surroundings | None = None,
    ) -> None:
        self.chain, self.dt = chain, dt
        limits = limits or chain.limits
        self.limiter = Limiter(limits, start, dt)
        self.max_speeds = cell.control.max_linear_speed, cell.control.max_angular_speed
        self.joint_speeds: Array | None = None
        self.is_speed_scaled = False  # whether those are low because the arm trails
        self._slow_joint: int | None = None  # the one for which they hold the arm back
        self._profile, self._ik, self._task = VariableCycleProfile(dt), InverseKinematics(), Task()
        self._mode, self._destination = _Mode.BRAKING, start
        self._usage = 0.0  # share of the tip's speed limits that the last step used
        self._cell, self._surroundings = cell, surroundings or Surroundings(chain, cell)
        self._look, self._steps = max(1, round(2 * LOOK / dt)), 0
        self._limits = np.array([chain.limits.velocity, limits.acceleration, limits.jerk])
        self._constrain()

    @property
    def task(self) -> Task:
        return self._task

    @task.setter
    def task(self, task: Task) -> None:
        if task != self._task:
            self._task = task
            self._ik.set_task(task)

    @property
    def active_limit(self) -> tuple[ActiveLimit, str]:
        """What held the arm back while it last followed a twist, and which part of it."""
        if self._slow_joint is not None:
            return ActiveLimit.SLOW_ARM, self.chain.names[self._slow_joint]
        return self._active_limits.active_limit, self._active_limits.part

    @property
    def failure(self) -> str:
        """What is wrong with a plugin's constraint, after which no twist is followed."""
        return self._constraints.failure

    @property
    def has_stopped(self) -> bool:
        """Whether it is at rest, and has nowhere to go."""
        return self._mode is _Mode.BRAKING and self.limiter.is_at_rest

    def may_hurry(self) -> bool:
        """Whether steps can come a quarter faster without passing a speed limit."""
        if not np.count_nonzero(present := self.limiter.state[1]):
            return True
        is_slow = (abs(present) <= 0.75 * self.chain.limits.velocity).all()
        return bool(is_slow) and self._usage <= 0.76

    def follow(self, twist: Array, cycle: float) -> None:
        """Take the tip's wanted twist, in its own frame. The next is due in `cycle` seconds."""
        if self._surroundings.is_guarded and not (self._has_shapes or self.failure):
            self._constrain()  # the arm has just been given its first shape
        self._mode = _Mode.FOLLOWING
        displacement = se3.saturate(twist, *self.max_speeds) * (cycle + self.dt)
        self._profile.command(displacement, cycle, self.max_speeds)

    def halt(self) -> None:
        """Brake to rest, and hold."""
        self._mode = _Mode.BRAKING
        self._profile.reset()

    def return_to(self, positions: Array) -> None:
        """Go to these joint positions as quickly as the joint limits allow, and hold."""
        self.halt()
        self._mode, self._destination = _Mode.RETURNING, positions
        self._constraints.allow(positions)

    def step(self) -> Array:
        """Advance by `dt`. Returns the positions, velocities and accelerations, 3×n."""
        limiter = self.limiter
        if self._mode is _Mode.RETURNING:
            if not limiter.approach(self._destination):
                self._mode = _Mode.BRAKING
        elif self._mode is _Mode.FOLLOWING and self._steps:  # the first state is the start itself
            velocities = self._velocities(limiter.state[0], limiter.state[1])
            if self.failure:
                self.halt()
                limiter.brake()
            else:
                limiter.follow(velocities)
        else:
            limiter.brake()
        self._steps += 1
        return limiter.state

    def _velocities(self, q: Array, present: Array) -> Array:
        twist, jacobian = self._profile.step(), self.chain.jacobian(q)
        rows = self._constraints.rows(Posture(q, jacobian, twist))
        solution = self._ik.solve(jacobian, twist, rows)
        if self._steps % self._look == 0:
            self._active_limits.update(solution, self._look * self.dt)
        velocities, (linear, angular) = solution.velocities, self.max_speeds
        speeds = float(linear), float(angular)
        self._usage = slow_down(velocities, present, jacobian, rows, self._limits, speeds)
        joint = -1 if self.joint_speeds is None else cap_joint_speeds(velocities, self.joint_speeds)
        self._slow_joint = joint if joint >= 0 and self.is_speed_scaled else None
        return velocities

    def _constrain(self) -> None:
        """Set up the constraints that apply, for a motion that goes on from here."""
        start, surroundings = self.limiter.position, self._surroundings
        setting = Setting(self.chain, self._cell, start, self.dt, surroundings)
        self._constraints, self._has_shapes = Constraints(setting), surroundings.is_guarded
        self._active_limits = ActiveLimitFilter(self._constraints, len(start))
        self.limiter.admits = self._constraints.admits if self._constraints.guards_stops else None


def compile_kernels() -> None:
    """Compile, or load from the cache, all that a step calls, so that no step waits for it."""
    chain = Chain(Urdf(_ARM, "a small arm"), RobotSettings(base_frame="a", tip_frame="c"))
    guard = GuardSettings(workspace_min=(-1.0,) * 3, workspace_max=(1.0,) * 3)
    surroundings = Surroundings(chain, cell := Cell(guard=guard))
    near = Piece("near", np.array([[1.05, 0.0, 0.0]]))  # so that the collision constraint has a row
    surroundings.set_extra([near], np.array([near.row()]))
    generator = TrajectoryGenerator(chain, cell, np.zeros(2), 0.001, None, surroundings)
    generator.joint_speeds = np.ones(2)
    generator.follow(np.ones(6), 0.01)
    for _ in range(3):
        generator.step()
    generator.limiter.stop_knots()
    generator.limiter.brake()
    surroundings.scene.motions(generator.limiter.position)
