"""Recording a cell's topics to a bag."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, JointState, PointCloud2
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from pbvs_ros.config.names import with_full_topics
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import cell_targets
from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.errors import InputError
from pbvs_ros.nodes.bringup.context import ros_context
from pbvs_ros.nodes.bringup.signals import StopRequest
from pbvs_ros.nodes.messaging.commands import MESSAGE_TYPES
from pbvs_ros.nodes.messaging.detector_topic import published_type
from pbvs_ros.nodes.messaging.images import offer
from pbvs_ros.nodes.messaging.inbox import Inbox, latched
from pbvs_ros.recording.bags.background import BackgroundWriter
from pbvs_ros.recording.bags.writer import BagWriter, Compression, compressed_topic
from pbvs_ros.recording.bundle import Bundle

_IMAGES_WAITING = 20


@dataclass(frozen=True)
class Channel:
    """A topic to record. `depth` messages may wait between two polls."""

    topic: str
    kind: type
    depth: int = 500
    is_latched: bool = False
    reliability: ReliabilityPolicy = ReliabilityPolicy.BEST_EFFORT  # unless it is latched


_GOALS = Channel("active_goal", PoseStamped, is_latched=True)


def cell_channels(cell: Cell) -> list[Channel]:
    """All that replay needs and what the nodes made of it, but for topics of several types."""
    channels = []
    for name, camera in cell.camera.items():
        channels.append(Channel(camera.camera_info_topic, CameraInfo))
        channels.append(Channel(f"{name}/features", PointCloud2))
        if camera.depth_topic:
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
        _GOALS,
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
        self, cell: Cell, namespace: str, bag: BackgroundWriter, extra: tuple[Channel, ...] = ()
    ) -> None:
        super().__init__("recorder", namespace=namespace, start_parameter_services=False)
        self.on_goal: Callable[[], None] = lambda: None
        self._bag, self._epoch = bag, time.time() - time.monotonic()
        self._inboxes: list[tuple[Channel, Inbox, str]] = []
        self._cameras = {camera.image_topic for camera in cell.camera.values()}
        for channel in (*cell_channels(cell), *extra):
            self._add(channel, "commands" if channel.topic == cell.arm.command_topic else "")
        # The types of these topics are taken from their publishers, once there are any.
        self._images = self._cameras | {c.depth_topic for c in cell.camera.values()} - {""}
        detected = (target for target in cell_targets(cell) if isinstance(target, DetectedTarget))
        self._detectors = {target.topic for target in detected if not target.frame}

    def _add(self, channel: Channel, alias: str = "") -> None:
        plain = QoSProfile(depth=channel.depth, reliability=channel.reliability)
        qos = latched(channel.depth) if channel.is_latched else plain
        inbox = Inbox(self, channel.kind, channel.topic, qos, raw=True)
        topic = self.resolve_topic_name(alias) if alias else inbox.topic
        if channel.topic in self._cameras:
            self._bag.add_camera(topic, _type_name(channel.kind))
        else:
            self._bag.add_topic(topic, _type_name(channel.kind), channel.is_latched)
        self._inboxes.append((channel, inbox, topic))

    def _add_published(self) -> None:
        """Subscribe to the images and detectors that have come. The nodes report a wrong type."""
        for topic in list(self._images):
            if offered := offer(self, topic):
                kind, reliability = offered
                self._add(Channel(topic, kind, _IMAGES_WAITING, reliability=reliability))
                self._images.remove(topic)
        for topic in list(self._detectors):
            with suppress(InputError):
                if published := published_type(self, self.resolve_topic_name(topic)):
                    self._add(Channel(topic, published))
                    self._detectors.remove(topic)

    def poll(self) -> list[tuple[float, Channel, bytes]]:
        """Write what has arrived, and return it with its time. Goals go to `on_goal` instead."""
        self._add_published()
        waiting = [
            (self._epoch + t, c, topic, data)
            for c, inbox, topic in self._inboxes
            for data, t in inbox.take()
        ]
        waiting.sort(key=lambda entry: entry[0])
        for stamp, _, topic, data in waiting:
            self._bag.write(topic, stamp, data)
        if any(channel is _GOALS for _, channel, _, _ in waiting):
            self.on_goal()
        return [(t, channel, data) for t, channel, _, data in waiting if channel is not _GOALS]


@contextmanager
def recording(
    cell: Cell,
    namespace: str,
    folder: Path,
    extra: tuple[Channel, ...] = (),
    compression: Compression = Compression.NONE,
) -> Iterator[Recorder]:
    """A recorder to poll. The cell's settings and files are saved in the bag's folder."""
    with BackgroundWriter(BagWriter(folder, compression)) as bag, ros_context([]):
        bundle = Bundle(_as_recorded(cell, namespace, compression), folder)
        bundle.save()
        for note in bundle.notes:
            print(f"Warning: {note}", file=sys.stderr)
        recorder = Recorder(cell, namespace, bag, extra)
        recorder.on_goal = bundle.save_goal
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


def _as_recorded(cell: Cell, namespace: str, compression: Compression) -> Cell:
    """The cell whose topics are those of the bag."""
    cell = with_full_topics(cell, namespace)
    if compression is not Compression.JPEG:
        return cell
    cameras = {
        name: replace(camera, image_topic=compressed_topic(camera.image_topic))
        for name, camera in cell.camera.items()
    }
    return replace(cell, camera=cameras)


def _type_name(kind: type) -> str:
    return f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"
