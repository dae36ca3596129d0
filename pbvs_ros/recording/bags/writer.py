"""Writing a rosbag2 in MCAP, without a ROS installation."""

from pathlib import Path

from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer

from pbvs_ros.recording.bags.reader import ros2_types


class BagWriter:
    """A context that writes serialised messages to a new folder."""

    def __init__(self, folder: Path) -> None:
        self._writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
        self._types = ros2_types()
        self._connections: dict[str, interfaces.Connection] = {}

    def __enter__(self) -> "BagWriter":
        self._writer.open()
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.close()

    def add_topic(self, topic: str, kind: str, is_latched: bool = False) -> None:
        """Declare a topic. `ros2 bag play` offers a latched one to late subscribers too."""
        never = interfaces.QosTime(0, 0)
        latched = interfaces.Qos(
            interfaces.QosHistory.KEEP_LAST,
            100,
            interfaces.QosReliability.RELIABLE,
            interfaces.QosDurability.TRANSIENT_LOCAL,
            never,
            never,
            interfaces.QosLiveliness.AUTOMATIC,
            never,
            False,
        )
        self._connections[topic] = self._writer.add_connection(
            topic, kind, typestore=self._types, offered_qos_profiles=[latched] * is_latched
        )

    def write(self, topic: str, stamp: float, data: bytes) -> None:
        self._writer.write(self._connections[topic], round(stamp * 1e9), data)
