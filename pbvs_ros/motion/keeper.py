"""The rules under which the generator may move the arm."""

from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import Unavailable
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.kinematics.joint_history import JointHistory
from pbvs_ros.motion.generator import TrajectoryGenerator

_STALL, _LONG_STALL = 0.03, 0.3  # seconds between ticks that are reported, and that are a fault
_NOTICE = 2.0  # seconds for which a passing trouble is reported


class Keeper:
    """The arm moves only after this has itself seen the enable go from false to true.

    So neither a restart nor the end of a fault can set it going. `fault` lasts until the enable
    falls, and `blocker` while its cause does; either one refuses an enable.
    """

    def __init__(self, chain: Chain, cell: Cell, joints: JointHistory) -> None:
        self.generator = TrajectoryGenerator(chain, cell)
        self.enabled: bool | None = None
        self.fault, self.blocker = "", "starting"
        self._cell, self._joints = cell, joints
        self._is_rising = self._is_blind = self._has_moved = False
        self._ticked: float | None = None
        self._notice = "", 0.0

    def notice(self, now: float) -> str:
        """A trouble that has just passed."""
        return self._notice[0] if 0 <= now - self._notice[1] < _NOTICE else ""

    def set_enabled(self, enabled: bool) -> None:
        self._is_rising = enabled and (self._is_rising or self.enabled is False)
        if not enabled and self.enabled is not False:
            self.fault = ""
            self.generator.disable()
        elif self.enabled is None:
            self.fault = "trajectory_generator was restarted"
        self.enabled = enabled

    def receive(self, twist: Array, frame: str, age: float, arrival: float) -> None:
        """Take a twist, which by its stamp was sent `age` seconds ago."""
        if self._is_blind:
            return
        if frame not in ("", self._cell.robot.tip_frame):
            self.generator.halt(f'a twist is in frame "{frame}", not in robot.tip_frame')
        elif abs(age) > self._cell.control.max_delay:
            self.generator.halt(
                f"a twist is stamped {-age:+.1f} s from this host's clock: check the clocks"
            )
        else:
            self.generator.command(twist, arrival)
            self._has_moved = self._has_moved or not self.generator.reason

    def tick(self, now: float) -> Array | None:
        """The next joint positions, or None when nothing is to be sent."""
        generator, pause = self.generator, 0.0 if self._ticked is None else now - self._ticked
        if pause > _STALL + generator.dt:
            self._notice = f"trajectory_generator stalled for {1e3 * pause:.0f} ms", now
        if pause > _LONG_STALL and generator.limiter and not generator.limiter.is_at_rest:
            self.fault = self._notice[0]
            generator.disable(self.fault)
            if self._cell.arm.output != "joint_velocity":
                generator.limiter = None  # the arm has stopped by itself: braking would jerk it on
        positions = generator.tick(now)
        self._ticked = now if generator.is_streaming else None
        return positions

    def supervise(self, now: float) -> None:
        """Act on the enable and check the arm. Call it every 10 ms or so."""
        is_rising, self._is_rising = self._is_rising, False
        try:
            self._check(now, is_rising)
            self.blocker = "" if self.enabled is not None else "waiting for pbvs_controller"
        except Unavailable as error:
            self.blocker = str(error)
            if self.enabled:
                self.fault = self.fault or str(error)
        if self.fault:
            self.generator.disable(self.fault)

    def _check(self, now: float, is_rising: bool) -> None:
        cell, generator = self._cell, self.generator
        measured = self._joints.latest(now - cell.robot.joint_states_timeout)
        if is_rising:
            generator.enable(measured)
            self._has_moved = False
        self._is_blind = bool(self._joints.silent(now - cell.control.timeout))
        if self._is_blind:
            generator.halt("the joint states are late")
        if straggler := generator.straggler(measured):
            raise Unavailable(straggler)
        # The controller sees to this first, unless it is dead or cut off.
        if (
            self.enabled
            and self._has_moved
            and now - generator.cycle.last > cell.control.resume_within + 0.5
        ):
            raise Unavailable("the twists have stopped for too long: enable again")
