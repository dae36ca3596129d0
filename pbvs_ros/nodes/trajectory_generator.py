"""`trajectory_generator`: twists in when they come, joint positions out at a fixed rate."""

import gc
import math
import time
from array import array
from itertools import count
from threading import Event

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TwistStamped
from std_msgs.msg import Bool, Float64MultiArray

from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry.messages import read_twist, seconds
from pbvs_ros.motion.generator import TrajectoryGenerator, compile_kernels
from pbvs_ros.motion.pacer import Pacer
from pbvs_ros.nodes.base import ERROR, OK, WARN, CellNode, Health
from pbvs_ros.nodes.feeds import RigFeed
from pbvs_ros.nodes.inbox import Inbox, latched

_SUPERVISION = 0.01  # seconds between looks at the enable and the joint states
_CHORES = 0.05  # seconds between parameter services and diagnostics
_HEARTBEAT = 0.2


class GeneratorNode(CellNode):
    """One thread and no timers: an rclpy timer cannot hold 1 kHz.

    The arm moves only after this node has itself seen `enabled` go from false to true, so neither
    a restart nor the end of a fault can set it going.
    """

    PARAMETERS = ("robot.", "arm.", "control.max_", "control.timeout")

    def __init__(self, name: str) -> None:
        super().__init__(name)
        cell = self.cell
        if not cell.has_arm:
            raise InputError(f"{cell.source}: robot.tip_frame is missing. Describe the arm.")
        compile_kernels()
        self._feed = RigFeed(self, 30, with_tf=False)
        self._generator: TrajectoryGenerator | None = None
        self._pacer = Pacer(1 / cell.arm.rate)
        self._enabled: bool | None = None
        self._blocker, self._fault, self._is_blind = "starting", "", False
        self._beat, self._beat_at = "", -math.inf
        self._twists = Inbox(self, TwistStamped, "twist", 5)
        self._enables = Inbox(self, Bool, "enabled", latched(10))
        self._commands = self.create_publisher(Float64MultiArray, cell.arm.topic, 100)
        self._status = self.create_publisher(DiagnosticStatus, "generator_status", 10)
        self._message = Float64MultiArray()
        self._sent, self._counted, self._rate = 0, time.monotonic(), 0.0

    def health(self) -> Health:
        now = time.monotonic()
        if now - self._counted >= 1.0:
            self._rate, self._sent, self._counted = self._sent / (now - self._counted), 0, now
        values = {"rate (Hz)": f"{self._rate:.1f}", "overruns": str(self._pacer.overruns)}
        if self._fault or self._blocker or self._generator is None:
            return ERROR if self._fault else WARN, self._fault or self._blocker, values
        values["twist cycle (ms)"] = f"{1e3 * self._generator.cycle.period:.1f}"
        reason = self._generator.reason
        if not self._commands.get_subscription_count():
            return WARN, f"nothing listens on {self._commands.topic_name}", values
        return WARN if reason and self._enabled else OK, reason or "moving the arm", values

    def run(self, stop: Event) -> None:
        gc.freeze()
        supervision = max(1, round(_SUPERVISION * self.cell.arm.rate))
        chores = max(2, round(_CHORES * self.cell.arm.rate))
        for tick in count():
            generator = self._generator
            if generator is None or not generator.is_streaming:
                if stop.is_set():
                    return
                self.spin(_SUPERVISION)
                self.report()
                self._supervise()
                self._pacer.restart()
                continue
            self._pacer.wait()
            self._tick(generator)
            if stop.is_set():
                generator.disable("shutting down")
            elif tick % supervision == 0:
                self._supervise()
            if tick % chores == 1:
                self.spin(0.0)
                self.report()

    def _tick(self, generator: TrajectoryGenerator) -> None:
        for message, arrival in self._twists.take():
            stamp, frame = seconds(message.header.stamp), message.header.frame_id
            if self._is_blind:
                continue
            if frame not in ("", self.cell.robot.tip_frame):
                generator.halt(f'a twist is in frame "{frame}", not in robot.tip_frame')
            elif stamp and abs(self.now() - stamp) > self.cell.control.max_delay:
                generator.halt("a twist's stamp is over control.max_delay from this host's clock")
            else:
                generator.command(read_twist(message.twist), arrival)
        positions = generator.tick(time.monotonic())
        if positions is not None:
            self._message.data = array("d", positions.tobytes())
            self._commands.publish(self._message)
            self._sent += 1

    def _supervise(self) -> None:
        """Follow the enable, check the arm, and tell the controller whether all is well."""
        is_rising = False
        for message, _ in self._enables.take():
            is_rising = message.data and (is_rising or self._enabled is False)
            if not message.data:
                self._fault = ""
                if self._generator:
                    self._generator.disable()
            elif self._enabled is None:
                self._fault = "trajectory_generator was restarted"
            self._enabled = message.data
        try:
            self._check_arm(is_rising)
            self._blocker = "" if self._enabled is not None else "waiting for pbvs_controller"
        except Unavailable as error:
            self._blocker = str(error)
            if self._enabled:
                self._fault = self._fault or str(error)
        if self._fault and self._generator:
            self._generator.disable(self._fault)
        beat, now = self._fault or self._blocker, time.monotonic()
        if beat != self._beat or now - self._beat_at > _HEARTBEAT:
            self._beat, self._beat_at = beat, now
            self._status.publish(DiagnosticStatus(level=ERROR if beat else OK, message=beat))

    def _check_arm(self, is_rising: bool) -> None:
        rig = self._feed.rig()
        assert rig.chain is not None
        generator = self._generator = self._generator or TrajectoryGenerator(rig.chain, self.cell)
        measured = rig.joints.latest(time.monotonic() - self.cell.robot.joint_states_timeout)
        if is_rising:
            if not generator.is_streaming:
                self._twists.newest()  # from before the enable
            generator.enable(measured)
        self._is_blind = bool(rig.joints.silent(time.monotonic() - self.cell.control.timeout))
        if self._is_blind:
            generator.halt("the joint states are late")
        if straggler := generator.straggler(measured):
            raise Unavailable(straggler)


NODE = GeneratorNode
