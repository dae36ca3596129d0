"""What all our nodes share: parameters, diagnostics and the way they run."""

import math
import time
from collections.abc import Callable
from typing import ClassVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import SetParametersResult
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter

from pbvs_ros.config.settings import DEFAULT_NAMESPACE
from pbvs_ros.errors import Unavailable
from pbvs_ros.nodes.bringup.signals import StopRequest
from pbvs_ros.nodes.messaging.parameters import declare_cell
from pbvs_ros.nodes.messaging.rclpy_internals import read_clock

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
Health = tuple[bytes, str, dict[str, str]]  # level, message, values
_PATIENCE = 4.0  # seconds


def _keep_the_clock(parameters: list[Parameter]) -> SetParametersResult:
    """ROS lets `use_sim_time` change at any moment, which would upset every timeout."""
    if any(parameter.name == "use_sim_time" for parameter in parameters):
        return SetParametersResult(successful=False, reason="use_sim_time needs a restart")
    return SetParametersResult(successful=True)


class CellNode(Node):
    """A node of a cell. `PARAMETERS` are the prefixes of the parameters that it reads."""

    PARAMETERS: ClassVar[tuple[str, ...]] = ()

    def __init__(self, name: str) -> None:
        super().__init__(name, namespace=DEFAULT_NAMESPACE)
        self.cell = declare_cell(self, self.PARAMETERS)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._reported, self._reported_at = "", -math.inf
        self._logged, self._logged_at = "", time.monotonic()
        self.add_on_set_parameters_callback(_keep_the_clock)
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)

    def health(self) -> Health:
        raise NotImplementedError

    def now(self) -> float:
        """ROS time in seconds."""
        if not self.cell.use_sim_time:
            return time.time()
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def steady(self) -> float:
        """The clock of timeouts: simulated time if that is in use, or else one that never jumps."""
        return self.now() if self.cell.use_sim_time else time.monotonic()

    def epoch(self) -> float:
        """What ROS time is ahead of the steady clock."""
        if self.cell.use_sim_time:
            return 0.0
        while True:  # a stall between the two readings would be taken for a difference
            before, now, after = time.monotonic(), time.time(), time.monotonic()
            if after - before < 1e-4:
                return now - before

    def run(self, stop: StopRequest) -> None:
        raise NotImplementedError

    def spin(self, timeout: float) -> None:
        self._spinner.spin_once(timeout)

    def wait_for(self, check: Callable[[], None]) -> None:
        """Block while `check` finds something unavailable, for as long as a service may take."""
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                self._read_clock()
                return check()
            except Unavailable:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.02)

    def _read_clock(self) -> None:
        """Inside a callback nothing spins, so simulated time would stand still and then leap."""
        read_clock(self)
        if self.cell.use_sim_time and not self.now():
            raise Unavailable("use_sim_time is set, but nothing has come on /clock")

    def report(self, may_log: bool = True) -> None:
        """Publish the node's health once a second, and sooner when it changes."""
        now = time.monotonic()
        if now - self._reported_at < 0.05:
            return
        level, message, values = self.health()
        if message == self._reported and now - self._reported_at < 1.0:
            return
        self._reported, self._reported_at = message, now
        status = DiagnosticStatus(
            level=level,
            name=self.get_fully_qualified_name(),
            message=message,
            hardware_id=self.get_namespace(),
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)
        if may_log and message != self._logged and now - self._logged_at > 2.0:
            self._logged, self._logged_at = message, now
            if level == OK:
                self.get_logger().info(message)
            else:
                self.get_logger().warning(message)
