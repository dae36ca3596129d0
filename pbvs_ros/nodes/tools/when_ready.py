"""Holding a command back until some nodes run. Their first start compiles, and takes a minute."""

import os
import sys
from collections.abc import Sequence

import rclpy
from diagnostic_msgs.msg import DiagnosticArray

from pbvs_ros.nodes.bringup.context import ros_context
from pbvs_ros.nodes.bringup.signals import StopRequest
from pbvs_ros.nodes.messaging.inbox import Inbox


def when_ready(nodes: Sequence[str], command: Sequence[str]) -> list[str]:
    """A command that becomes `command` once each of these full names is on /diagnostics."""
    return [sys.executable, "-m", __name__, ",".join(nodes), *command]


def _await(nodes: set[str]) -> bool:
    """False if it was interrupted."""
    print(f"Waiting for {', '.join(sorted(nodes))}.", flush=True)
    with StopRequest() as stop, ros_context([]):
        node = rclpy.create_node("_when_ready", start_parameter_services=False)
        reports = Inbox(node, DiagnosticArray, "/diagnostics", 50)
        while nodes and not stop.wait(0.1):
            nodes -= {status.name for report, _ in reports.take() for status in report.status}
        node.destroy_node()
    return not stop.is_set


if __name__ == "__main__" and _await(set(sys.argv[1].split(","))):
    os.execvp(sys.argv[2], sys.argv[2:])
