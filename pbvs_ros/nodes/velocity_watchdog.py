"""`velocity_watchdog`: sends zeros when a generator of joint velocities dies or freezes.

A forward velocity controller keeps its last command for ever. The launchers start this beside such
a generator, so that a publisher is connected and waiting when it is needed.
"""

import socket
import time

from std_msgs.msg import Float64MultiArray

from pbvs_ros.motion.rate import LONG_STALL
from pbvs_ros.nodes.base import OK, WARN, CellNode, Health
from pbvs_ros.nodes.bringup.claims import arm_claim
from pbvs_ros.nodes.bringup.signals import StopRequest
from pbvs_ros.nodes.messaging.lifeline import read_packet

_POLL = 0.01
_LONGEST_RAMP, _ZEROS = 0.25, 0.2  # seconds of slowing down at the most, and then of zeros


class VelocityWatchdog(CellNode):
    PARAMETERS = ("arm.",)

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._address = arm_claim(self.cell, self.get_namespace()).address
        self._commands = self.create_publisher(Float64MultiArray, self.cell.arm.command_topic, 10)
        self._generator: socket.socket | None = None
        self._velocities: list[float] = []
        self._accelerations: list[float] = []
        self._heard = time.monotonic()

    def health(self) -> Health:
        return (OK, "watching", {}) if self._generator else (WARN, "no generator to watch", {})

    def run(self, stop: StopRequest) -> None:
        """It outlasts a generator that is still moving the arm, whatever the signals say."""
        while not stop.is_set or any(self._velocities):
            time.sleep(_POLL)
            self._listen()
            is_silent = self._generator is None or time.monotonic() - self._heard > LONG_STALL
            if is_silent and any(self._velocities):
                self._stop_the_arm()
            elif not any(self._velocities):
                self.spin(0.0)
                self.report()

    def _listen(self) -> bool:
        """Take the generator's packets, and return whether there were any."""
        heard = self._heard
        try:
            if self._generator is None:
                self._generator = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
                self._generator.connect(self._address)
            while packet := self._generator.recv(1 << 12, socket.MSG_DONTWAIT):
                self._velocities, self._accelerations = read_packet(packet)
                self._heard = time.monotonic()
        except BlockingIOError:
            return self._heard > heard
        except OSError:
            pass
        if self._generator:
            self._generator.close()
        self._generator = None
        return False

    def _stop_the_arm(self) -> None:
        """Slow all joints together, within their limits if that is quick enough."""
        velocities, period = self._velocities, 1 / self.cell.arm.rate
        needed = max(abs(v) / a for v, a in zip(velocities, self._accelerations, strict=True))
        ramp, start, elapsed = min(max(needed, period), _LONGEST_RAMP), time.monotonic(), 0.0
        self._velocities = []
        while elapsed < ramp + _ZEROS:
            share = max(1 - (elapsed := time.monotonic() - start) / ramp, 0.0)
            self._commands.publish(Float64MultiArray(data=[share * v + 0.0 for v in velocities]))
            time.sleep(period)
            if self._generator and self._listen():  # it has woken, and sends zeros itself
                break
        self.get_logger().error("trajectory_generator died or froze, so the arm was sent zeros")


NODE = VelocityWatchdog
