"""`trajectory_generator`: twists in when they come, the arm's commands out at a fixed rate."""

import gc
import math
import os
from contextlib import suppress
from itertools import count
from threading import Event

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from geometry_msgs.msg import TwistStamped
from std_msgs.msg import Bool

from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry.messages import read_twist, seconds
from pbvs_ros.motion.generator import compile_kernels
from pbvs_ros.motion.keeper import Keeper
from pbvs_ros.motion.pacer import Pacer
from pbvs_ros.nodes.base import ERROR, OK, WARN, CellNode, Health
from pbvs_ros.nodes.messaging.feeds import RigFeed
from pbvs_ros.nodes.messaging.inbox import Inbox, sensor
from pbvs_ros.nodes.messaging.outputs import MESSAGE_TYPES, Output

_SUPERVISION = 0.01  # seconds between looks at the enable and the joint states
_CHORES = 0.1  # seconds between parameter services, diagnostics and garbage collections
_HEARTBEAT = 0.2
_HISTORY = 2000  # commands kept for a reliable receiver whose middleware is held up for a second


class GeneratorNode(CellNode):
    """One thread and no timers: an rclpy timer cannot hold 1 kHz."""

    PARAMETERS = ("robot.", "arm.", "guard.", "control.max_", "control.timeout", "control.resume")

    def __init__(self, name: str) -> None:
        super().__init__(name)
        cell = self.cell
        if not cell.has_arm:
            raise InputError(f"{cell.source}: robot.tip_frame is missing. Describe the arm.")
        compile_kernels()
        self._feed = RigFeed(self, with_tf=False)
        self._keeper: Keeper | None = None
        self._pacer, self._due = Pacer(1 / cell.arm.rate), 0.0
        self._beat, self._beat_at = "starting", -math.inf
        self._twists = Inbox(self, TwistStamped, "twist", sensor(5))
        self._enables = Inbox(self, Bool, "enabled", sensor(10))
        self._commands = self.create_publisher(
            MESSAGE_TYPES[cell.arm.output], cell.arm.command_topic, _HISTORY
        )
        self._status = self.create_publisher(DiagnosticStatus, "generator_status", 10)
        self._sent, self._counted, self._rate = 0, self.steady(), 0.0
        self._ask_for_real_time()

    def health(self) -> Health:
        now, keeper = self.steady(), self._keeper
        if abs(now - self._counted) >= 1.0:
            self._rate, self._sent, self._counted = self._sent / abs(now - self._counted), 0, now
        values = {"rate (Hz)": f"{self._rate:.1f}", "overruns": str(self._pacer.overruns)}
        if keeper is None or self._beat:
            return ERROR if keeper and keeper.fault else WARN, self._beat, values
        generator = keeper.generator
        values["twist cycle (ms)"] = f"{1e3 * generator.cycle.period:.1f}"
        values["arm lag (ms)"] = f"{1e3 * generator.meter.lag:.0f}"
        if not self._commands.get_subscription_count():
            return WARN, f"nothing listens on {self._commands.topic_name}", values
        trouble = keeper.notice(now) or self._feed.clock_warning()
        if keeper.enabled:
            trouble = "; ".join(filter(None, [generator.reason or generator.hindrance, trouble]))
        return WARN if trouble else OK, trouble or generator.reason or "moving the arm", values

    def run(self, stop: Event) -> None:
        gc.freeze()
        gc.disable()  # the chores collect a little at a time
        supervision = max(1, round(_SUPERVISION * self.cell.arm.rate))
        chores = round(_CHORES * self.cell.arm.rate)
        for tick in count():
            keeper = self._keeper
            if keeper is None or not keeper.generator.is_streaming:
                if stop.is_set():
                    return
                self._chores(_SUPERVISION)
                self._supervise()
                self._pacer.restart()
                self._due = self.steady()
                continue
            self._wait(keeper, stop)
            self._tick(keeper)
            if stop.is_set():
                keeper.generator.disable("shutting down")
            elif tick % supervision == 0:
                self._supervise()
            if tick % chores == 1:
                self._chores(0.0)

    def _wait(self, keeper: Keeper, stop: Event) -> None:
        if not self.cell.use_sim_time or stop.is_set():
            return self._pacer.wait(keeper.generator.may_hurry)
        period, now = 1 / self.cell.arm.rate, self.steady()
        self._due = min(max(self._due, now - 0.1), now) + period
        while self._due - 1.0 < self.steady() < self._due - 1e-6 and not stop.is_set():
            self.spin(0.05)
        return self._pacer.restart()

    def _chores(self, timeout: float) -> None:
        self.spin(timeout)
        self.report()
        gc.collect(1 if self._keeper and self._keeper.generator.is_streaming else 2)

    def _tick(self, keeper: Keeper) -> None:
        for message, arrival in self._twists.take():
            stamp = seconds(message.header.stamp)
            age = self.now() - stamp if stamp else 0.0
            keeper.receive(read_twist(message.twist), message.header.frame_id, age, arrival)
        if (positions := keeper.tick(self.steady())) is not None:
            self._commands.publish(self._output.message(positions))
            self._sent += 1

    def _supervise(self) -> None:
        """Follow the enable, check the arm, and tell the controller whether all is well."""
        try:
            rig = self._feed.rig()
        except Unavailable as error:
            return self._tell(str(error))
        if (keeper := self._keeper) is None:
            assert rig.chain is not None
            keeper = self._keeper = Keeper(rig.chain, self.cell, rig.joints)
            self._output = Output(self.cell.arm.output, keeper.generator, self.now)
        if not keeper.generator.is_streaming:
            self._twists.newest()  # none from before an enable may count
        for message, _ in self._enables.take():
            keeper.set_enabled(message.data)
        keeper.supervise(self.steady())
        return self._tell(keeper.fault or keeper.blocker)

    def _tell(self, trouble: str) -> None:
        now = self.steady()
        if trouble != self._beat or abs(now - self._beat_at) > _HEARTBEAT:
            self._beat, self._beat_at = trouble, now
            status = DiagnosticStatus(level=ERROR if trouble else OK, message=trouble)
            if self._keeper:
                feedback = self._keeper.generator.feedback
                status.message = trouble or feedback.hindrance
                status.values = [KeyValue(key="lag", value=str(feedback.lag))]
            self._status.publish(status)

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
