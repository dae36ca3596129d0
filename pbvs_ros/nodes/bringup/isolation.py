"""Keeping a simulated cell off the lab's network, where its messages could reach a real arm."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from pbvs_ros.errors import JobError
from pbvs_ros.nodes.bringup.transport import FAST_DDS_VARIABLES

# Each of these can lead discovery to other hosts.
NETWORK_VARIABLES = (
    *FAST_DDS_VARIABLES,
    "ROS_SUPER_CLIENT",
    "ROS_LOCALHOST_ONLY",
    "CYCLONEDDS_URI",
)


def local_only() -> dict[str, str]:
    """The variables that keep this distribution's nodes on this host."""
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    if os.environ.get("ROS_DISTRO") == "humble":  # which knows only this; Jazzy warns about it
        variables["ROS_LOCALHOST_ONLY"] = "1"
    if "zenoh" in os.environ.get("RMW_IMPLEMENTATION", ""):  # whose router heeds neither
        variables["RMW_IMPLEMENTATION"] = "rmw_fastrtps_cpp"
    return variables


@contextmanager
def private_domain() -> Iterator[int]:
    """Give this process and its children loopback discovery and a domain that is not in use."""
    before = dict(os.environ)
    with socket.socket(socket.AF_UNIX) as claim:
        domain = next((d for d in range(101, 60, -1) if _claim(claim, d)), None)
        if domain is None:
            raise JobError("no ROS domain from 61 to 101 is free. End some other simulations.")
        for name in NETWORK_VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(local_only(), ROS_DOMAIN_ID=str(domain), SKIP_DEFAULT_XML_FILE="1")
        try:
            yield domain
        finally:
            os.environ.clear()
            os.environ.update(before)


def _claim(claim: socket.socket, domain: int) -> bool:
    """Take the domain, unless it is the user's, a participant holds its ports, or we have it."""
    if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
        return False
    try:
        for participant in range(8):
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
                probe.bind(("127.0.0.1", 7410 + 250 * domain + 2 * participant))
        claim.bind(f"\0pbvs_ros_domain_{domain}")
    except OSError:
        return False
    return True
