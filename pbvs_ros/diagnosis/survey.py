"""What `pbvs doctor` hears in a few seconds of listening to a cell, and the findings it prints."""

from collections import defaultdict
from dataclasses import dataclass, field
from enum import Enum

from pbvs_ros.estimation import View
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.supervision.receiver import ControllerInfo, find_controller
from pbvs_ros.vision.detections import Detections


@dataclass(frozen=True)
class Endpoint:
    node: str
    kind: str  # such as sensor_msgs/msg/Image
    is_reliable: bool


@dataclass
class Graph:
    """Other nodes' publishers and subscribers, by topic, and what the controller managers say."""

    publishers: dict[str, list[Endpoint]] = field(default_factory=lambda: defaultdict(list))
    subscribers: dict[str, list[Endpoint]] = field(default_factory=lambda: defaultdict(list))
    controllers: list[ControllerInfo] = field(default_factory=list)
    silent_managers: list[str] = field(default_factory=list)
    frames: set[str] = field(default_factory=set)  # on /tf, and not of the URDF

    def has_nameless(self) -> bool:
        """Whether discovery has found an endpoint, but not yet the name of its node."""
        sides = (*self.publishers.values(), *self.subscribers.values())
        return any(end.node.endswith("_NODE_NAME_UNKNOWN_") for ends in sides for end in ends)

    def controller_on(self, topic: str) -> ControllerInfo | None:
        listeners = [end.node for end in self.subscribers[topic]]
        return find_controller(self.controllers, topic, listeners)

    def topics(self, kind: str, side: dict[str, list[Endpoint]] | None = None) -> list[str]:
        """The topics on which this type, such as `/Image`, is published."""
        side = self.publishers if side is None else side
        return sorted(t for t, ends in side.items() if any(end.kind.endswith(kind) for end in ends))

    def images(self) -> list[str]:
        """The topics of images that can be read, whatever their names; the uncompressed first."""
        packed = [t for t in self.topics("/CompressedImage") if not t.endswith("/zstd")]
        return self.topics("/Image") + packed

    def descriptions(self) -> list[str]:
        """The topics that seem to carry a URDF."""
        return [topic for topic in self.topics("/String") if topic.endswith("robot_description")]


@dataclass
class Stream:
    """One topic's messages: their stamps, and their arrivals by this host's clock."""

    stamps: list[float] = field(default_factory=list)
    arrivals: list[float] = field(default_factory=list)


@dataclass
class Survey:
    """`streams` are by full topic name. `views` are by camera, and hold features but no images.

    `values` are those on /diagnostics, by the node's name within the cell's namespace.
    """

    graph: Graph = field(default_factory=Graph)
    streams: dict[str, Stream] = field(default_factory=lambda: defaultdict(Stream))
    views: dict[str, list[View]] = field(default_factory=lambda: defaultdict(list))
    problems: dict[str, str] = field(default_factory=dict)  # why a camera gave no views
    seen: dict[str, str] = field(default_factory=dict)  # what it saw in the target's place
    detections: list[Detections] = field(default_factory=list)
    rig: Rig | None = None
    joint_names: set[str] = field(default_factory=set)
    parents: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))  # on tf
    reports: dict[str, str] = field(default_factory=dict)  # the running nodes' diagnostics
    values: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))


class Level(str, Enum):
    OK = "ok"
    WARN = "warn"
    FAIL = "FAIL"


@dataclass(frozen=True)
class Finding:
    level: Level
    subject: str
    fact: str
    remedy: str = ""


def ok(subject: str, fact: str) -> Finding:
    return Finding(Level.OK, subject, fact)


def warn(subject: str, fact: str, remedy: str) -> Finding:
    return Finding(Level.WARN, subject, fact, remedy)


def fail(subject: str, fact: str, remedy: str = "") -> Finding:
    return Finding(Level.FAIL, subject, fact, remedy)
