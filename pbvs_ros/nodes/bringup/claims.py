"""One commander for each arm, and one controller for each namespace, on this host.

A claim is a socket in Linux's abstract namespace, so it ends with its process however that ends.
Between hosts, the supervisor and the watchdog notice a rival by its messages.
"""

import hashlib
import os
import socket
import time
from collections.abc import Collection
from dataclasses import dataclass

from pbvs_ros.config.names import resolve_topic
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import JobError

_PATIENCE = 1.5  # seconds for a cell that is just ending


@dataclass(frozen=True)
class Claim:
    name: str
    complaint: str

    @property
    def address(self) -> str:
        domain = os.environ.get("ROS_DOMAIN_ID", "").strip().lstrip("0")
        return "\0pbvs_ros_" + hashlib.sha256(f"{domain} {self.name}".encode()).hexdigest()[:32]

    def take(self) -> socket.socket:
        """The claim holds for as long as this socket is open."""
        claim = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                claim.bind(self.address)
                return claim
            except OSError:
                if time.monotonic() > deadline:
                    claim.close()
                    raise JobError(f"{self.complaint} End that one first.") from None
                time.sleep(0.05)


def arm_claim(cell: Cell, namespace: str) -> Claim:
    topic = resolve_topic(cell.arm.command_topic, namespace)
    return Claim(
        f"arm {topic}", f"another trajectory_generator already commands the arm on {topic}."
    )


def node_claim(node: str, namespace: str) -> Claim:
    return Claim(f"{node} {namespace}", f"another {node} is already running in {namespace}.")


def check_unclaimed(cell: Cell, namespace: str, parts: Collection[str]) -> None:
    """Raise before any node starts, so that a cell which is running is not disturbed."""
    if "generator" in parts and cell.has_arm:
        arm_claim(cell, namespace).take().close()
        node_claim("trajectory_generator", namespace).take().close()
    if "controller" in parts:
        node_claim("pbvs_controller", namespace).take().close()
