"""Somebody else's detector: a topic of poses of any of the types that we know, or a frame on tf."""

import math
from collections import deque
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2

from pbvs_ros.config.selection import Selection
from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.errors import InputError, NotYet, Unavailable
from pbvs_ros.estimation.detected.intake import Intake
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.estimation.timing.frame_queue import PATIENCE
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.inputs.base import Input, Publish
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.nodes.messaging.detector_topic import DetectorTopic
from pbvs_ros.nodes.messaging.feeds import RigFeed
from pbvs_ros.vision.detections import DetectionReader, Detections
from pbvs_ros.vision.features import Features

_SETTLING = 1.0  # seconds for tf to place a frame, before it is taken for the first camera's


class DetectorInput(Input):
    """It also publishes the first camera's `features`, empty, which name its optical frame."""

    def __init__(self, node: CellNode, feed: RigFeed, publish: Publish, observer: Observer) -> None:
        super().__init__(node, feed, publish)
        self._intake, self._camera = Intake(node.cell, observer), node.cell.cameras[0]
        self._topics: dict[str, DetectorTopic] = {}
        self._waiting: deque[tuple[Detections, float]] = deque(maxlen=50)
        self._frames = node.create_publisher(PointCloud2, f"{self._camera}/features", 10)
        self._first_heard, self._seen = math.inf, ""
        self._header: Any = None  # of the last message that was used
        self._is_named = True  # whether its frame has been published

    @property
    def seen(self) -> str:
        return self._seen

    def select(self, selection: Selection, observer: Observer) -> None:
        target = observer.target
        assert isinstance(target, DetectedTarget)
        self.observer, self._target, self._seen = observer, target, ""
        self._reader = DetectionReader(target)
        self._intake.select(observer)
        self._waiting.clear()
        if target.topic not in self._topics:
            self._topics[target.topic] = DetectorTopic(self._node, target.topic)
        self._topic = self._topics[target.topic]
        self._topic.discard()
        self.inboxes = self._topic.inboxes

    def react(self) -> None:
        now = self._node.now()
        try:
            self._read(now)
        except (InputError, Unavailable) as error:
            self.complain(str(error))
        while self._waiting:
            detections, arrival = self._waiting[0]
            try:
                self._take(detections, now)
            except (InputError, Unavailable) as error:
                if isinstance(error, NotYet) and abs(now - arrival) < PATIENCE:
                    break
                self.complain(str(error))
            self._waiting.popleft()
        self.is_waiting = len(self._waiting) > 0
        if estimate := self._intake.pace.due(now):
            offset = self._node.cell.camera[self._camera].time_offset
            self._publish(
                estimate, convert.exact_nanoseconds(estimate.stamp, self._header.stamp, offset)
            )

    def upkeep(self) -> None:
        self._topic.look()
        self.inboxes = self._topic.inboxes
        self.react()
        self._intake.learn(self._node.now())
        if not self._is_named and (frame := self._feed.known().optical_frames[self._camera]):
            self.heard.add(self._camera)
            header = convert.to_header(self._node.now(), frame)
            self._frames.publish(convert.serialise_features(header, Features(), np.empty((0, 2))))
        self._is_named = True

    def silence(self) -> str:
        if self.problem or not self._intake.pace.is_silent(self._node.now()):
            return ""
        if self._target.frame:
            return f'the frame "{self._target.frame}" is not arriving on /tf'
        return self._topic.problem or f"no poses are arriving on {self._topic.name}"

    def doubt(self, rig: Rig) -> float:
        return self._intake.doubt

    def values(self) -> dict[str, str]:
        return self._intake.values()

    def _read(self, now: float) -> None:
        for message, _ in self._topic.take():
            for detections in self._reader.read(message, self._feed.known().tf):
                self._intake.pace.hear(now)
                self._first_heard, self._seen = min(self._first_heard, now), detections.seen
                if detections.candidates:
                    self._waiting.append((detections, now))

    def _take(self, detections: Detections, now: float) -> None:
        rig = self._feed.rig()
        self._feed.read_tf()
        if now < self._first_heard + _SETTLING and not rig.is_placed(detections.frame):
            return
        self._intake.take(detections, rig, now)
        self._header, self._is_named = detections.header, False
