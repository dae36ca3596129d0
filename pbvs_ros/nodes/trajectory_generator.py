"""`trajectory_generator`: twists in when they come, the arm's commands out at a fixed rate."""

import gc
import math
import os
import time
from contextlib import suppress

from geometry_msgs.msg import TwistStamped
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from std_msgs.msg import String

from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry.messages import seconds
from pbvs_ros.motion.generator import compile_kernels
from pbvs_ros.motion.rate import CyclePhase, Rate
from pbvs_ros.nodes.base import ERROR, OK, WARN, CellNode, Health
from pbvs_ros.nodes.bringup.claims import arm_claim, node_claim
from pbvs_ros.nodes.bringup.signals import StopRequest
from pbvs_ros.nodes.messaging import wire
from pbvs_ros.nodes.messaging.commands import CommandPublisher
from pbvs_ros.nodes.messaging.feeds import RigFeed
from pbvs_ros.nodes.messaging.inbox import Inbox, sensor
from pbvs_ros.nodes.messaging.lifeline import Lifeline
from pbvs_ros.nodes.messaging.obstacles import ObstacleFeed
from pbvs_ros.nodes.messaging.parameters import lowered_speeds
from pbvs_ros.nodes.messaging.receiver_watch import ReceiverWatch
from pbvs_ros.nodes.messaging.shapes import ShapeMarkers
from pbvs_ros.supervision import link
from pbvs_ros.supervision.causes import Cause, Reason
from pbvs_ros.supervision.watchdog import SUPERVISION, Watchdog

_UPKEEP = 0.05  # seconds between services, diagnostics and garbage collections
_SPARE = 0.2  # share of a period that is given to reading obstacles
_ORDINARY = (Cause.NOT_ENABLED, Cause.ZERO_TWIST)  # reasons not to move that are no trouble
_PAUSED = 1.0  # seconds for which simulated time may stand still while we are ending


class GeneratorNode(CellNode):
    """One thread and no timers: an rclpy timer cannot hold 1 kHz."""

    PARAMETERS = ("robot.", "arm.", "guard.", "control.max_", "control.timeout", "control.resume")

    def __init__(self, name: str) -> None:
        super().__init__(name)
        cell, namespace = self.cell, self.get_namespace()
        if not cell.has_arm:
            raise InputError(f"{cell.source}: robot.tip_frame is missing. Describe the arm.")
        claims = arm_claim(cell, namespace), node_claim("trajectory_generator", namespace)
        self._claims = [claim.take() for claim in claims]
        self._lifeline = Lifeline(self._claims[0]) if cell.arm.output == "joint_velocity" else None
        compile_kernels()
        self._feed = RigFeed(self, with_tf=False)
        self._watchdog: Watchdog | None = None  # until the URDF is known
        self._speeds = cell.control.max_linear_speed, cell.control.max_angular_speed
        self._ticks, self._phase = Rate(1 / cell.arm.rate), CyclePhase(1 / cell.arm.rate)
        self._due = 0.0
        self._twists = Inbox(self, TwistStamped, "twist", sensor(5), parse=wire.read_twist)
        self._permits = Inbox(self, String, "permit", sensor(10))
        self._obstacles = ObstacleFeed(self)
        self._shapes: ShapeMarkers | None = None
        self._commands = CommandPublisher(self)
        self._receivers = ReceiverWatch(self, self._commands)
        self._reports = self.create_publisher(String, "arm_report", sensor(5))
        self._told, self._told_at = (
            link.Report(0, blocker=Reason(Cause.GENERATOR_SILENT)),
            -math.inf,
        )
        self._sent, self._counted, self._rate = 0, self.steady(), 0.0
        self.add_on_set_parameters_callback(self._on_parameters)
        self._ask_for_real_time()

    def health(self) -> Health:
        now, watchdog = self.steady(), self._watchdog
        if abs(now - self._counted) >= 1.0:
            self._rate, self._sent, self._counted = self._sent / abs(now - self._counted), 0, now
        values = {"rate (Hz)": f"{self._rate:.1f}", "overruns": str(self._ticks.overruns)}
        if watchdog is None or (watchdog.blocker and not watchdog.stream):
            return WARN, str(self._told.blocker), values
        feedback = watchdog.feedback
        values["twist cycle (ms)"] = f"{1e3 * watchdog.twists.period:.1f}"
        values["arm lag (ms)"] = f"{1e3 * watchdog.lag:.0f}"
        values["speed limits (m/s, rad/s)"] = "{:g}, {:g}".format(*feedback.max_speeds)
        values["in phase"] = str(self._ticks.is_aligned).lower()
        if watchdog.fault:
            return ERROR, str(watchdog.fault), values
        troubles = [feedback.sentence, watchdog.notice(now), watchdog.receiver.advice]
        troubles.append(self._feed.clock_warning())
        if self.cell.guard.obstacles or self._obstacles.count:
            values["obstacle markers"] = str(self._obstacles.count)
            if (shapes := watchdog.surroundings).unguarded or not shapes.is_guarded:
                troubles.append("some of the arm is unguarded against collisions: run pbvs doctor")
        if self._lifeline and not self._lifeline.is_watched:
            troubles.append("no velocity_watchdog is running, to stop the arm should this node die")
        text = "; ".join(map(str, filter(None, [watchdog.reason, *troubles]))) or "moving the arm"
        is_waiting = watchdog.reason and watchdog.reason.cause not in _ORDINARY
        return WARN if is_waiting or any(troubles) else OK, text, values

    def run(self, stop: StopRequest) -> None:
        gc.disable()  # the upkeep collects a little at a time
        period, supervised, tidied = 1 / self.cell.arm.rate, -math.inf, -math.inf
        while True:
            watchdog = self._watchdog
            if watchdog is None or not watchdog.has_commands:
                if stop.is_set:
                    return
                self._rest()
                continue
            if not self._wait(watchdog, stop):
                watchdog.cut(Reason(Cause.GENERATOR_ENDING))
            self._tick(watchdog)
            if stop.is_set:
                watchdog.shut_down()
            is_due = abs((now := self.steady()) - supervised) > SUPERVISION - period / 2
            if is_due:
                supervised = now
                self._supervise()
            if abs(now - tidied) > _UPKEEP and (not is_due or period > 0.002):  # not in one tick
                tidied = now
                self.spin(0.0)
                self.report(may_log=False)  # a terminal or a pipe can block
                gc.collect(1)
                self._tend_shapes(watchdog)
            elif not is_due or period > 0.002:
                self._obstacles.work(_SPARE * period)

    def _rest(self) -> None:
        """One round with no stream. It may end by arming one."""
        self.spin(SUPERVISION)
        self.report()
        gc.collect()
        if self._watchdog and self._shapes:
            self._tend_shapes(self._watchdog)
            self._obstacles.work(1.0)
            self._shapes.show_shapes()
        self._twists.newest()  # none from before an enable may count
        self._supervise()
        self._ticks.restart()
        self._due, self._commands.epoch = self.steady(), round(1e9 * self.epoch())

    def _wait(self, watchdog: Watchdog, stop: StopRequest) -> bool:
        """Until the next tick. False if we are to stop, and a simulation's clock stands still."""
        if not self.cell.use_sim_time:
            self._ticks.wait(
                watchdog.stream.generator.may_hurry if watchdog.stream else lambda: True
            )
            return True
        period, now, began = 1 / self.cell.arm.rate, self.steady(), time.monotonic()
        self._due = min(max(self._due, now - 0.1), now) + period
        while self._due - 1.0 < self.steady() < self._due - 1e-6:
            if stop.is_set and time.monotonic() - began > _PAUSED:
                return False
            self.spin(0.05)
        return True

    def _tick(self, watchdog: Watchdog) -> None:
        for message, arrival in self._twists.take():
            stamp = seconds(message.header.stamp)
            age = self.now() - stamp if stamp else 0.0
            watchdog.receive(message.values, message.header.frame_id, age, arrival)
        if switch := self._receivers.switch():
            watchdog.cut(switch)
        if (command := watchdog.tick(self.steady())) is None:
            return
        if self._lifeline:
            self._lifeline.send(command, watchdog.chain.limits.acceleration)  # type: ignore[arg-type]
        if self._commands.send(command, watchdog.chain):
            self._sent += 1
        elif watchdog.stream:
            watchdog.stream.output.withdraw()

    def _supervise(self) -> None:
        """Check the arm and its controller, act on the permit, and report to the supervisor."""
        watchdog = self._watchdog
        is_streaming = bool(watchdog and watchdog.stream)
        try:
            rig = self._feed.read_joints(every_one=not is_streaming)
        except Unavailable as error:
            return self._tell(link.Report(0, blocker=Reason(Cause.INPUT, error)))
        assert rig.chain is not None
        if watchdog is None:
            watchdog = self._watchdog = Watchdog(rig.chain, self.cell, rig.joints)
            self._shapes = ShapeMarkers(self, rig.chain, watchdog.surroundings)
        problem = self._obstacles.problem
        watchdog.obstacle_problem = Reason(Cause.INPUT, problem) if problem else None
        for message, arrival in self._permits.take():
            if permit := link.Permit.read(message.data):
                watchdog.hear(permit, arrival)
        watchdog.own_speeds = self._speeds
        watchdog.receiver = self._receivers.receiver(rig.chain.names, is_streaming)
        watchdog.supervise(self.steady(), epoch := self.epoch())
        self._keep_in_phase(watchdog, rig.joints.stamp - epoch)
        if self._lifeline:
            self._lifeline.accept()
        return self._tell(watchdog.report())

    def _tend_shapes(self, watchdog: Watchdog) -> None:
        """Queue the obstacles that have come, and show the nearest pair."""
        with suppress(Unavailable):
            q = self._feed.known().joints.latest()
            self._obstacles.poll(watchdog.surroundings, q)
            if self._shapes:
                self._shapes.show_nearest(q)

    def _keep_in_phase(self, watchdog: Watchdog, cycle: float) -> None:
        """A forward controller does not interpolate, so each of its cycles needs one command."""
        is_forward = self.cell.arm.output in ("joint_position", "joint_velocity")
        if is_forward and not self.cell.use_sim_time and math.isfinite(cycle):
            self._phase.add(cycle)
            if (phase := self._phase.cycle) is not None:
                self._ticks.align(phase, drops_missed=bool(watchdog.receiver.rate))

    def _tell(self, report: link.Report) -> None:
        now = self.steady()
        if report.is_due(self._told, abs(now - self._told_at)):
            self._told, self._told_at = report, now
            self._reports.publish(String(data=report.text()))

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            self._speeds = lowered_speeds(self.cell, parameters, self._speeds)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _ask_for_real_time(self) -> None:
        settings = self.cell.arm
        with suppress(PermissionError):  # a help on a busy host, where it is allowed
            os.nice(-15)
        try:
            if settings.cpu >= 0:
                os.sched_setaffinity(0, {settings.cpu})
            if settings.priority:
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(settings.priority))
        except OSError as error:
            raise InputError(
                f"{self.cell.source}: arm.cpu or arm.priority was refused ({error.strerror}). "
                "Name a CPU that exists, and allow rtprio in /etc/security/limits.conf."
            ) from None


NODE = GeneratorNode
