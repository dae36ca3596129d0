"""Recording a cell's topics to a bag."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, JointState, PointCloud2
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from pbvs_ros.config.cell import cell_text
from pbvs_ros.config.files import write_text
from pbvs_ros.config.names import with_full_topics
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import cell_targets
from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.errors import InputError
from pbvs_ros.nodes.bringup.context import ros_context
from pbvs_ros.nodes.bringup.signals import StopRequest
from pbvs_ros.nodes.messaging.commands import MESSAGE_TYPES
from pbvs_ros.nodes.messaging.detector_topic import published_type
from pbvs_ros.nodes.messaging.images import image_type
from pbvs_ros.nodes.messaging.inbox import Inbox, latched, sensor
from pbvs_ros.recording.bags.writer import BagWriter


@dataclass(frozen=True)
class Channel:
    """`depth` messages may wait between two polls."""

    topic: str
    kind: type
    depth: int = 500
    is_latched: bool = False


def cell_channels(cell: Cell) -> list[Channel]:
    """All that replay needs, and what the nodes made of it."""
    channels = []
    for name, camera in cell.camera.items():
        channels.append(Channel(camera.image_topic, image_type(camera), 20))
        channels.append(Channel(camera.camera_info_topic, CameraInfo))
        channels.append(Channel(f"{name}/features", PointCloud2))
        if camera.depth_topic:
            channels.append(Channel(camera.depth_topic, image_type(camera.of_depth), 20))
            channels.append(Channel(camera.of_depth.camera_info_topic, CameraInfo))
    if cell.has_arm:
        channels.append(Channel(cell.robot.joint_states_topic, JointState))
        channels.append(Channel(cell.robot.description_topic, String, 1, is_latched=True))
        channels.append(Channel(cell.arm.command_topic, MESSAGE_TYPES[cell.arm.output], 2000))
    return [
        *dict.fromkeys(channels),
        *[Channel("held/target", Odometry)] * bool(cell.held.target),
        Channel("target", Odometry),
        Channel("twist", TwistStamped),
        Channel("state", String, is_latched=True),
        Channel("/tf", TFMessage),
        Channel("/tf_static", TFMessage, is_latched=True),
        Channel("/diagnostics", DiagnosticArray),
    ]


class Recorder(Node):
    """Copies serialised messages to a bag, under their times of arrival.

    The arm's commands go under the topic `commands` of the cell's namespace, so that playing the
    bag back cannot move an arm.
    """

    def __init__(
        self, cell: Cell, namespace: str, bag: BagWriter, extra: tuple[Channel, ...] = ()
    ) -> None:
        super().__init__("recorder", namespace=namespace, start_parameter_services=False)
        self._bag, self._epoch = bag, time.time() - time.monotonic()
        self._inboxes: list[tuple[Channel, Inbox, str]] = []
        for channel in (*cell_channels(cell), *extra):
            self._add(channel, "commands" if channel.topic == cell.arm.command_topic else "")
        detected = (target for target in cell_targets(cell) if isinstance(target, DetectedTarget))
        self._awaited = {target.topic for target in detected if not target.frame}

    def _add(self, channel: Channel, alias: str = "") -> None:
        qos = latched(channel.depth) if channel.is_latched else sensor(channel.depth)
        inbox = Inbox(self, channel.kind, channel.topic, qos, raw=True)
        topic = self.resolve_topic_name(alias) if alias else inbox.topic
        package = channel.kind.__module__.split(".")[0]
        self._bag.add_topic(topic, f"{package}/msg/{channel.kind.__name__}", channel.is_latched)
        self._inboxes.append((channel, inbox, topic))

    def _add_detectors(self) -> None:
        """A detector's type is known once it publishes. The estimator reports a wrong one."""
        for topic in list(self._awaited):
            with suppress(InputError):
                if kind := published_type(self, self.resolve_topic_name(topic)):
                    self._add(Channel(topic, kind))
                    self._awaited.remove(topic)

    def poll(self) -> list[tuple[float, Channel, bytes]]:
        """Write what has arrived, and return it with its time."""
        self._add_detectors()
        waiting = [
            (self._epoch + t, c, topic, data)
            for c, inbox, topic in self._inboxes
            for data, t in inbox.take()
        ]
        waiting.sort(key=lambda entry: entry[0])
        for stamp, _, topic, data in waiting:
            self._bag.write(topic, stamp, data)
        return [(stamp, channel, data) for stamp, channel, _, data in waiting]


@contextmanager
def recording(
    cell: Cell, namespace: str, folder: Path, extra: tuple[Channel, ...] = ()
) -> Iterator[Recorder]:
    """A recorder to poll. The cell's settings are saved in the bag's folder, for replay."""
    with BagWriter(folder) as bag, ros_context([]):
        write_text(folder / "cell.yaml", cell_text(with_full_topics(cell, namespace)))
        recorder = Recorder(cell, namespace, bag, extra)
        try:
            yield recorder
        finally:
            recorder.poll()
            recorder.destroy_node()


def record_until_stopped(cell: Cell, namespace: str, folder: Path, duration: float) -> None:
    """Record for `duration` seconds, or until Ctrl-C."""
    with StopRequest() as stop, recording(cell, namespace, folder) as recorder:
        deadline = time.monotonic() + duration
        while time.monotonic() < deadline and not stop.wait(0.03):
            recorder.poll()
