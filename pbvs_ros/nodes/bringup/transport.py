"""How each node's messages travel under Fast DDS, unless the user has settings of their own."""

import os
import shutil
from pathlib import Path

from pbvs_ros.config.files import shipped

_PROFILE, _OLD_PROFILE = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"
_TRANSPORTS = "FASTDDS_BUILTIN_TRANSPORTS"


def transport_environment(has_images: bool) -> dict[str, str]:
    """Large shared memory for a node that handles images, and UDP for any other.

    Each profile says why. The second variable keeps a node from sending through shared memory too,
    except where discovery is limited to localhost: there ROS chooses the transports.
    """
    is_set = any(map(os.environ.get, (_PROFILE, _OLD_PROFILE, _TRANSPORTS)))
    if is_set or any(Path().glob("DEFAULT_FAST*_PROFILES.xml")):
        return {}
    is_old = os.environ.get("ROS_DISTRO") in ("humble", "iron", "jazzy")
    profile = _OLD_PROFILE if is_old else _PROFILE
    if not has_images:
        return {profile: str(shipped("fastdds_sockets.xml")), _TRANSPORTS: "UDPv4"}
    has_room = os.path.isdir("/dev/shm") and shutil.disk_usage("/dev/shm").free > 256 << 20
    return {profile: str(shipped("fastdds.xml"))} if has_room else {}
