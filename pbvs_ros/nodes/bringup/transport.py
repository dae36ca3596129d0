"""How each node's messages travel under Fast DDS, unless the user has settings of their own.

Shared memory is the only way to carry large images, but it can block a publisher. The first message
to a process that has just joined waits for a health check of that process's port, which may sleep
for a third of a second. A process that is suspended while it holds a port's lock blocks every other
user of that port. So only the nodes that handle images have shared memory.
"""

import os
import shutil
from pathlib import Path

from pbvs_ros.config.files import shipped

# The variable that names a profile, by the library that reads it: Fast DDS 3, and Fast DDS 2.
_PROFILES = {
    "libfastdds": "FASTDDS_DEFAULT_PROFILES_FILE",
    "libfastrtps": "FASTRTPS_DEFAULT_PROFILES_FILE",
}
_TRANSPORTS, _RANGE = "FASTDDS_BUILTIN_TRANSPORTS", "ROS_AUTOMATIC_DISCOVERY_RANGE"
_OTHER_DISCOVERY = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS2_EASY_MODE",
    "FASTDDS_ENVIRONMENT_FILE",
)
FAST_DDS_VARIABLES = (*_PROFILES.values(), _TRANSPORTS, *_OTHER_DISCOVERY)


def transport_environment(has_images: bool) -> dict[str, str]:
    """The variables that give a process large shared memory if it `has_images`, and else UDP."""
    if _has_other_settings("fastdds.xml"):
        return {}
    if not has_images:
        return _profile("fastdds_sockets.xml") | {_TRANSPORTS: "UDPv4"}
    has_room = os.path.isdir("/dev/shm") and shutil.disk_usage("/dev/shm").free > 256 << 20
    return _profile("fastdds.xml") if has_room else {}


def use_sockets() -> None:
    """Keep this process off shared memory. Call it before ROS is first started in it."""
    os.environ.update(transport_environment(has_images=False))
    keep_sockets_on_localhost()


def keep_sockets_on_localhost() -> None:
    """If this process was given our UDP profile, see that ROS adds no shared memory to it.

    ROS does so when discovery is limited to localhost. Another profile of ours then takes over that
    limit, but only where it is certain to be read: otherwise the node would reach the network.
    """
    if (
        os.environ.get(_RANGE) == "LOCALHOST"
        and os.environ.get("ROS_DISTRO") != "humble"  # which does not know the range
        and not any(map(os.environ.get, _OTHER_DISCOVERY))
        and not _has_other_settings("fastdds_sockets.xml", {_TRANSPORTS: "UDPv4"})
        and os.environ.get(variable := _variable_that_is_read())
        and os.access(profile := shipped("fastdds_localhost.xml"), os.R_OK)
    ):
        os.environ.update({variable: str(profile), _RANGE: "SYSTEM_DEFAULT"})


def _has_other_settings(profile: str, others: dict[str, str] | None = None) -> bool:
    """Whether Fast DDS is given anything but this profile of ours, and these variables."""
    ours, names = _profile(profile) | (others or {}), (*_PROFILES.values(), _TRANSPORTS)
    is_set = any(os.environ.get(name, "") not in ("", ours.get(name)) for name in names)
    return is_set or any(Path().glob("DEFAULT_FAST*_PROFILES.xml"))


def _variable_that_is_read() -> str:
    """That of the Fast DDS which ROS has loaded; none under another middleware."""
    from rclpy.utilities import get_rmw_implementation_identifier

    if not get_rmw_implementation_identifier().startswith("rmw_fastrtps"):
        return ""
    loaded = Path("/proc/self/maps").read_text(errors="replace")
    return next((name for library, name in _PROFILES.items() if f"/{library}" in loaded), "")


def _profile(name: str) -> dict[str, str]:
    is_old = os.environ.get("ROS_DISTRO") in ("humble", "iron", "jazzy")
    return {_PROFILES["libfastrtps" if is_old else "libfastdds"]: str(shipped(name))}
