"""Listening to a cell, for `pbvs doctor`. It commands nothing."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from sensor_msgs.msg import CameraInfo, JointState
from tf2_msgs.msg import TFMessage

from pbvs_ros.config.goal import starting_goal
from pbvs_ros.config.intrinsics import Intrinsics
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.diagnosis.depth import DEPTH_VIEWS
from pbvs_ros.diagnosis.detector import DETECTOR
from pbvs_ros.diagnosis.survey import Survey
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation import View
from pbvs_ros.estimation.depth.stream import DepthStream
from pbvs_ros.geometry.messages import add_transforms, seconds
from pbvs_ros.geometry.transform_tree import TransformTree
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.kinematics.joint_history import JointHistory
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.nodes.bringup.context import DISCOVERY
from pbvs_ros.nodes.messaging.detector_topic import DetectorTopic
from pbvs_ros.nodes.messaging.images import decode, image_inbox
from pbvs_ros.nodes.messaging.inbox import Inbox, latched, sensor
from pbvs_ros.nodes.tools.graph_reader import read_description, read_graph
from pbvs_ros.vision.detections import DetectionReader
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.trackers import compile_kernels, create_tracker

_LOOK = 0.1  # seconds between the images that are searched for the target


class Listener(Node):
    """Subscribes to what the cell's nodes would, and looks for the target in some of the images."""

    def __init__(self, cell: Cell, target: Target, namespace: str) -> None:
        sim_time = Parameter("use_sim_time", value=cell.use_sim_time)
        super().__init__("doctor", namespace=namespace, parameter_overrides=[sim_time])
        self._discovered = time.monotonic() + DISCOVERY
        self._cell, self._survey, self._tf = cell, Survey(), TransformTree()
        self._target = target
        self._depths = {
            n: DepthStream(cell, n) for n, own in cell.camera.items() if own.depth_topic
        }
        self._unpaired: dict[str, Any] = {}  # each camera's last header, until its depth has come
        self._intrinsics = {name: Intrinsics(cell, name) for name in cell.cameras}
        self._trackers = {name: create_tracker(target, cell) for name in cell.cameras}
        if (first := self._trackers[cell.cameras[0]]) and cell.steers_camera:
            first.goal = starting_goal(cell).camera_M_goal
        compile_kernels(target)
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)

    def survey(self, duration: float) -> Survey:
        """Listen for `duration` seconds, from when all is heard or discovery must be over."""
        cell, survey = self._cell, self._survey
        survey.rig = self._rig(duration + DISCOVERY)
        images, infos = {}, {}
        for name, camera in cell.camera.items():
            images[name] = image_inbox(self, camera, 10)
            infos[name] = Inbox(self, CameraInfo, camera.camera_info_topic, sensor(50))
        joints = Inbox(self, JointState, cell.robot.joint_states_topic, sensor(500))
        moving = Inbox(self, TFMessage, "/tf", sensor(200))
        static = Inbox(self, TFMessage, "/tf_static", latched(100))
        reports = Inbox(self, DiagnosticArray, "/diagnostics", 50)
        depths = {name: self._depth_inboxes(name) for name in self._depths}
        detector = None
        if isinstance(self._target, DetectedTarget):
            detector = DetectorTopic(self, self._target.topic), DetectionReader(self._target)
        awaited = [DETECTOR] if detector else [inbox.topic for inbox in images.values()]
        awaited += [joints.topic] if cell.has_arm else []
        start = max(self._discovered, time.monotonic())
        while time.monotonic() < max(start + duration, self._discovered):
            if all(survey.streams[topic].stamps for topic in awaited):
                start = min(start, time.monotonic())
            self._spinner.spin_once(0.01)
            self._take_joints(joints)
            self._take_transforms(moving, is_static=False)
            self._take_transforms(static, is_static=True)
            for name in cell.cameras:
                self._take_camera(name, infos[name], images[name])
            for name, inboxes in depths.items():
                self._take_depth(name, *inboxes)
            if detector:
                self._take_detections(*detector)
            self._take_reports(reports)
        survey.graph = read_graph(self)
        return survey

    def _rig(self, span: float) -> Rig | None:
        """One that remembers the joints for `span` seconds. None if the arm's URDF is missing."""
        cell, description = self._cell, ""
        if cell.has_arm and not cell.robot.urdf:
            description = read_description(self, cell.robot.description_topic)
            if not description:
                return None
        rig = Rig(cell, load_chain(cell, description) if cell.has_arm else None, self._tf)
        rig.joints = JointHistory(rig.chain, span)
        return rig

    def _take_joints(self, inbox: Inbox) -> None:
        for state in self._read(inbox):
            self._survey.joint_names.update(state.name)
            if rig := self._survey.rig:
                stamp = seconds(state.header.stamp) or self._now()
                rig.joints.add(stamp, state.name, state.position)

    def _take_transforms(self, inbox: Inbox, is_static: bool) -> None:
        for message, _ in inbox.take():
            add_transforms(self._tf, message, is_static)
            for item in message.transforms:
                self._survey.parents[item.child_frame_id].add(item.header.frame_id)

    def _take_camera(self, name: str, infos: Inbox, images: Inbox) -> None:
        for info in self._read(infos):
            if self._intrinsics[name].topic:
                self._intrinsics[name].receive(info)
        if arrived := list(self._read(images)):
            self._look(name, arrived[-1])

    def _depth_inboxes(self, name: str) -> tuple[Inbox, Inbox]:
        own = self._cell.camera[name].of_depth
        infos = Inbox(self, CameraInfo, own.camera_info_topic, sensor(1))
        return infos, image_inbox(self, own, 10)

    def _take_depth(self, name: str, infos: Inbox, images: Inbox) -> None:
        survey, stream = self._survey, self._depths[name]
        if stream.info_topic and (info := infos.newest()) is not None:
            stream.receive_info(info)
        for message in self._read(images):
            stream.receive(message)
        if (header := self._unpaired.get(name)) and stream.has_reached(seconds(header.stamp)):
            rig, view = survey.rig or Rig(self._cell, None, self._tf), survey.views[name][-1]
            depth = stream.pair(self._unpaired.pop(name), view.camera, rig, view.stamp)
            survey.views[name][-1] = replace(view, depth=depth)
            if stream.problem:
                survey.problems[f"{name} depth"] = stream.problem

    def _take_detections(self, topic: DetectorTopic, reader: DetectionReader) -> None:
        survey, stream = self._survey, self._survey.streams[DETECTOR]
        topic.look()
        survey.problems[DETECTOR] = topic.problem or survey.problems.get(DETECTOR, "")
        try:
            for message, arrival in topic.take():
                for detections in reader.read(message, self._tf):
                    survey.detections.append(detections)
                    stream.stamps.append(detections.stamp)
                    stream.arrivals.append(self._epoch() + arrival)
        except InputError as error:
            survey.problems[DETECTOR] = str(error)

    def _take_reports(self, inbox: Inbox) -> None:
        for report, _ in inbox.take():
            for status in (s for s in report.status if s.hardware_id == self.get_namespace()):
                self._survey.reports[status.name] = status.message
                values = {item.key: item.value for item in status.values}
                self._survey.values[status.name.rpartition("/")[2]] = values

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def _epoch(self) -> float:
        return 0.0 if self._cell.use_sim_time else self._now() - time.monotonic()

    def _read(self, inbox: Inbox) -> Iterator[Any]:
        """The waiting messages, whose stamps and arrivals are noted in the survey."""
        stream = self._survey.streams[inbox.topic]
        epoch = self._epoch()
        for message, arrival in inbox.take():
            stream.stamps.append(seconds(message.header.stamp))
            stream.arrivals.append(epoch + arrival)
            yield message

    def _look(self, name: str, message: Any) -> None:
        """Search an image for the target, unless one was searched just before."""
        survey, intrinsics = self._survey, self._intrinsics[name]
        stamp = (seconds(message.header.stamp) or self._now()) + self._cell.camera[name].time_offset
        if survey.views[name] and abs(stamp - survey.views[name][-1].stamp) < _LOOK:
            return
        if survey.rig:
            survey.rig.optical_frames[name] = message.header.frame_id.lstrip("/")
        try:
            image = decode(message)
            view = View(stamp, Features(), intrinsics.camera(image.shape))
        except (InputError, Unavailable) as error:
            survey.problems[name] = str(error)
            return
        survey.problems[name] = intrinsics.note
        if tracker := self._trackers[name]:
            view = replace(view, features=tracker.track(image, stamp, view.camera))
            survey.seen[name] = getattr(tracker, "seen", "") or survey.seen.get(name, "")
        survey.views[name].append(view)
        if len(survey.views[name]) <= DEPTH_VIEWS:
            self._unpaired[name] = message.header
        else:
            self._unpaired.pop(name, None)
