"""The generator's watchdog: it serves the supervisor's permit, and stops the arm by itself."""

import math

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.kinematics.joint_history import JointHistory
from pbvs_ros.motion.collision.surroundings import Surroundings
from pbvs_ros.motion.cycle import Cycle
from pbvs_ros.motion.feedback import Feedback
from pbvs_ros.motion.following.lag import LagMeter
from pbvs_ros.motion.following.monitor import Trouble
from pbvs_ros.motion.odometer import Odometer
from pbvs_ros.motion.outputs import Command, Timing
from pbvs_ros.motion.rate import LONG_STALL
from pbvs_ros.motion.stream import Stream
from pbvs_ros.supervision import link
from pbvs_ros.supervision.arming import JointChecks
from pbvs_ros.supervision.causes import Cause, Reason
from pbvs_ros.supervision.receiver import Receiver
from pbvs_ros.supervision.states import ARMED, ENDING, PHASES, Machine, Phase, Signal

SUPERVISION = 0.01  # seconds between calls of `supervise`
_STALL = 0.03  # seconds between ticks that are reported
_NOTICE = 2.0  # seconds for which a passing trouble is reported


class Watchdog:
    """Call `tick` at the command rate while there is a `stream`, and `supervise` all the time.

    All times are on one steady clock. `reason` says why the arm is not being moved. The caller
    keeps `receiver`, `own_speeds`, the `surroundings` and `obstacle_problem` up to date.
    """

    def __init__(self, chain: Chain, cell: Cell, joints: JointHistory) -> None:
        self.stream: Stream | None = None
        self.reason: Reason | None = Reason(Cause.NOT_ENABLED)
        self.blocker: Reason | None = Reason(Cause.INPUT, "trajectory_generator is starting")
        self.fault: Reason | None = None
        self.receiver, self.twists = Receiver(), Cycle()
        self.own_speeds = cell.control.max_linear_speed, cell.control.max_angular_speed
        self.chain, self._cell, self._joints = chain, cell, joints
        self.surroundings = Surroundings(chain, cell)
        self.obstacle_problem: Reason | None = None
        self._machine, self._checks = (
            Machine(PHASES, Phase.DISARMED),
            JointChecks(chain, cell, joints),
        )
        self._meter, self._odometer = LagMeter(), Odometer(chain)
        self._executed: tuple[float, ...] = ()
        self._name, self._offered, self._served = link.new_ticket(), link.new_ticket(), 0
        self._permit, self._supervisors = link.Permit(0), link.Senders()
        self._is_goal_stored, self._asked_speeds = True, self.own_speeds
        self._is_shutting_down = self._has_late_joints = False
        self._last_command: Array | None = None  # the positions at which the last stream ended
        self._parting: Command | None = None
        self._heard = self._began = self._ticked = self._noticed = -math.inf
        self._notice: Reason | None = None

    @property
    def phase(self) -> Phase:
        return self._machine.state

    @property
    def has_commands(self) -> bool:
        return self.stream is not None or self._parting is not None

    @property
    def lag(self) -> float:
        """Seconds by which the arm trails its position commands, as the following error allows."""
        return self._meter.lag

    @property
    def feedback(self) -> Feedback:
        if self.stream is None:
            return Feedback(max_speeds=self._max_speeds())
        return Feedback(self._executed, *self.stream.generator.active_limit, self._max_speeds())

    def report(self) -> link.Report:
        """A held arm is reported once its command is back, so that it is then safe to let go."""
        is_early = self.stream and self.phase is Phase.TAKING_BACK and not self.stream.is_back
        fault = None if is_early else self.fault
        tickets = self._name, self._offered, self._served
        return link.Report(*tickets, fault, self.blocker, self._is_goal_stored, self.feedback)

    def notice(self, now: float) -> Reason | None:
        """A trouble that has just passed."""
        return self._notice if 0 <= now - self._noticed < _NOTICE else None

    def hear(self, permit: link.Permit, now: float) -> None:
        self._permit, self._heard = permit, now
        self._supervisors.hear(permit.sender, now)
        if permit.is_goal_stored is not None:
            self._is_goal_stored = permit.is_goal_stored
        self._asked_speeds = permit.max_speeds or self._asked_speeds

    def receive(self, twist: Array, frame: str, age: float, arrival: float) -> None:
        """Take the tip's twist, which by its stamp was sent `age` seconds ago."""
        if self.stream is None or self._has_late_joints or self.phase not in ARMED:
            return
        if frame not in ("", self._cell.robot.tip_frame):
            self._pause(Reason(Cause.TWIST_FRAME, frame))
        elif abs(age) > self._cell.control.max_delay:
            self._pause(Reason(Cause.TWIST_STAMP, f"{-age:+.1f}"))
        elif not sum(map(abs, twist.tolist())) < 1e100:
            self._pause(Reason(Cause.TWIST_NOT_FINITE))
        elif not np.count_nonzero(twist):
            self._pause(Reason(Cause.ZERO_TWIST))
        elif self._fire(Signal.TWIST, None):
            self.twists.tick(arrival)
            self.stream.generator.follow(twist, self.twists.period)

    def tick(self, now: float) -> Command | None:
        """The next command, or None when nothing is to be sent."""
        if (stream := self.stream) is None:
            parting, self._parting = self._parting, None
            return parting
        pause, self._ticked = now - self._ticked, now
        if pause < 0:  # a simulation was reset
            self.cut(Reason(Cause.JOINTS_JUMPED))
            return self.tick(now)
        if pause > _STALL + 1 / self._cell.arm.rate:
            self._notice = Reason(Cause.GENERATOR_STALLED, f"{1e3 * pause:.0f}")
            self._noticed = now
            if pause > LONG_STALL and not stream.generator.limiter.is_at_rest:
                self._fail(self._notice)
        if self.phase is Phase.MOVING and self.twists.is_overdue(now, self._cell.control.timeout):
            self._pause(Reason(Cause.TWISTS_STOPPED))
        return stream.command(now)

    def cut(self, reason: Reason) -> None:
        """End the stream at once, where further commands could only reach the arm as a step."""
        if self.stream:
            self.fault, self._parting = self.fault or reason, self.stream.output.parting_command()
            self._end(Signal.CUT, None)

    def shut_down(self) -> None:
        """Brake, and arm no more."""
        self._is_shutting_down = True
        if self.phase in ARMED:
            self._fail(Reason(Cause.GENERATOR_ENDING))

    def supervise(self, now: float, epoch: float = 0.0) -> None:
        """Check the arm, and act on the permit. `epoch` is what ROS time is ahead of `now`."""
        if self.stream:
            self._watch(self.stream, now, epoch)
        self.blocker = self._find_blocker(now, epoch)
        if self._permit.ticket == self._offered:
            self._served, self._offered, self.fault = self._offered, link.new_ticket(), self.blocker
            if not self.blocker:
                self._arm(now, epoch)

    def _find_blocker(self, now: float, epoch: float) -> Reason | None:
        if self._is_shutting_down:
            return Reason(Cause.GENERATOR_ENDING)
        if self._supervisors.are_several(now):
            return Reason(Cause.SECOND_NODE, "pbvs_controller")
        if not self._machine.allows(Signal.ARM):
            return Reason(Cause.STILL_STOPPING)
        if self.obstacle_problem:
            return self.obstacle_problem
        if self.stream:  # one that is winding down goes on from where it is
            return None
        return self._checks.before_arming(now, epoch) or self.receiver.problem

    def _arm(self, now: float, epoch: float) -> None:
        self._fire(Signal.ARM, Reason(Cause.NO_TWIST))
        if self.stream:
            self.stream.resume()
            return
        period = 1 / self.receiver.rate if self.receiver.rate else Timing.period
        timing = Timing(now, period, self._joints.stamp_offset - epoch)
        start = self._checks.start(self._last_command)
        self.stream = Stream(self.chain, self._cell, start, timing, self._meter, self.surroundings)
        self._instruct(self.stream)
        self._began = self._ticked = now
        self._executed, self._has_late_joints = (), False
        self._odometer.restart()

    def _watch(self, stream: Stream, now: float, epoch: float) -> None:
        if problem := self.receiver.problem:
            self.cut(problem)
            return
        self._instruct(stream)
        measured = self._watch_the_arm(stream, now, epoch)
        age = min(now + stream.output.lead - stream.output.time, 2 * SUPERVISION)
        state, corrections = stream.generator.limiter.state, stream.monitor.corrections
        self._executed = self._odometer.read(state, corrections, age)
        if self._supervisors.are_several(now):
            self._fail(Reason(Cause.SECOND_NODE, "pbvs_controller"))
        elif self._permit.ticket != self._served:
            if self._fire(Signal.RELEASE, Reason(Cause.NOT_ENABLED)):
                stream.generator.halt()
        elif self.phase in ARMED and stream.generator.failure:
            self._fail(Reason(Cause.PLUGIN, stream.generator.failure))
        elif self.phase in ARMED and self.obstacle_problem:
            self._fail(self.obstacle_problem)
        elif self.phase in ARMED and now - self._heard > self._cell.control.resume_within + 0.5:
            self._fail(Reason(Cause.CONTROLLER_SILENT))
        if self.phase in ENDING and stream.wind_down(now, measured):
            self._end(Signal.SETTLED, stream.generator.limiter.position)

    def _watch_the_arm(self, stream: Stream, now: float, epoch: float) -> Array | None:
        """The measured joints, if they can be believed."""
        self._has_late_joints = self._checks.are_late(now)
        if problem := self._checks.while_streaming(now, epoch, self._began):
            self._fail(problem)
            return None
        if self._has_late_joints:
            self._pause(Reason(Cause.JOINTS_LATE))
            return None
        if now - self._ticked > 2 * SUPERVISION + 1 / self._cell.arm.rate:
            return None  # after a stall, the generator first has to catch up with the arm
        measured = self._joints.latest()
        if error := stream.monitor.update(now, measured, self._checks.age(now)):
            facts = self.chain.names[error.joint], f"{error.distance:.3f}"
            if error.trouble is Trouble.DISPLACED:
                self._fail(Reason(Cause.ARM_DISPLACED, *facts))
                return None
            if self._fire(Signal.HELD, self.fault or Reason(Cause.ARM_HELD, *facts)):
                self.fault = self.reason
                stream.take_back(measured)
        if self.phase is Phase.TAKING_BACK:
            stream.meet(measured)
        return measured

    def _instruct(self, stream: Stream) -> None:
        stream.generator.max_speeds, stream.generator.task = self._max_speeds(), self._permit.task

    def _max_speeds(self) -> tuple[float, float]:
        linear, angular = map(min, self._asked_speeds, self.own_speeds, self._permit.goal_speeds)
        return linear, angular

    def _pause(self, reason: Reason) -> None:
        if self.stream and self._fire(Signal.PAUSE, reason):
            self.stream.generator.halt()

    def _fail(self, reason: Reason) -> None:
        if self.stream and self._fire(Signal.FAULT, self.fault or reason):
            self.fault = self.reason
            self.stream.generator.halt()

    def _end(self, signal: Signal, last_command: Array | None) -> None:
        self._fire(signal, self.fault or Reason(Cause.NOT_ENABLED))
        self.stream, self._last_command = None, last_command

    def _fire(self, signal: Signal, reason: Reason | None) -> bool:
        if is_made := self._machine.fire(signal):
            self.reason = reason
        return is_made
