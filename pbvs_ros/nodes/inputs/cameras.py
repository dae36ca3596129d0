"""The cell's own cameras: their extractors' features, or their images."""

import math
from contextlib import suppress

from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import PointCloud2

from pbvs_ros.config.selection import Selection
from pbvs_ros.errors import InputError, NotYet, Unavailable
from pbvs_ros.estimation import Estimate, View
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.estimation.timing.camera_delays import CameraDelays
from pbvs_ros.estimation.timing.frame_queue import PATIENCE, Arrival, FrameQueue
from pbvs_ros.estimation.timing.stamp_checks import stamp_problem
from pbvs_ros.geometry.messages import seconds
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.motion.cycle import Cycle
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.inputs.base import Input, Publish
from pbvs_ros.nodes.inputs.depth import DepthFeed
from pbvs_ros.nodes.messaging import convert, wire
from pbvs_ros.nodes.messaging.feeds import CameraFeed, RigFeed
from pbvs_ros.nodes.messaging.images import decode, image_inbox
from pbvs_ros.nodes.messaging.inbox import Inbox, sensor
from pbvs_ros.vision.encodings import colour_of_message
from pbvs_ros.vision.features import Features


class CameraInput(Input):
    """For observers whose estimators need what that of `observer` needs."""

    def __init__(self, node: CellNode, feed: RigFeed, publish: Publish, observer: Observer) -> None:
        super().__init__(node, feed, publish)
        self.observer, self._key, self._cell = observer, 0, (cell := node.cell)
        self._needs_images, self._in_tip = (
            observer.estimator.needs_images,
            cell.estimate_in == "tip",
        )
        self._delays = CameraDelays(cell, observer.target)
        self._cameras = {name: CameraFeed(node, name) for name in cell.cameras}
        self._queue = FrameQueue(len(cell.cameras) if self._needs_images else 1)
        self._arrivals, self._twists = Cycle(), None
        if observer.estimator.needs_twists:
            self._twists = Inbox(node, TwistStamped, "twist", sensor(20), parse=wire.read_twist)
        self.inboxes = [
            image_inbox(node, settings, is_lean=True)
            if self._needs_images
            else Inbox(node, PointCloud2, f"{camera}/features", sensor(5), parse=wire.read_cloud)
            for camera, settings in cell.camera.items()
        ]
        self._sources = list(self.inboxes)
        self._depths = {n: DepthFeed(node, n) for n, own in cell.camera.items() if own.depth_topic}
        self.inboxes += [feed.inbox for feed in self._depths.values()]

    @property
    def warning(self) -> str:
        streams = (feed.stream for feed in self._depths.values() if self.observer.wants_depth)
        lacking = (stream.problem for stream in streams if stream.share == 0)
        return self.problem or next(lacking, "")

    def select(self, selection: Selection, observer: Observer) -> None:
        self.observer, self._key = observer, selection.key
        self._delays.set_target(observer.target)

    def react(self) -> None:
        steady = self._node.steady
        for (camera, settings), inbox in zip(self._cell.camera.items(), self._sources, strict=True):
            for message, _ in inbox.take():
                self._arrivals.tick(steady())
                exposure = seconds(message.header.stamp) + settings.time_offset
                self._queue.add(Arrival(camera, message, exposure, self._arrivals.last))
        for feed in self._depths.values():
            feed.read()
        while (group := self._queue.next_group(steady())) and not self._awaits_depth(group):
            try:
                self._fuse(group)
                self.complain(self.observer.problem)
            except (InputError, Unavailable) as error:  # a later frame or camera_info may be good
                if isinstance(error, NotYet) and abs(steady() - group[0].time) < PATIENCE:
                    break
                self.complain(str(error))
            self._queue.remove(group)
        self.is_waiting = len(self._queue) > 0

    def upkeep(self) -> None:
        for feed in self._cameras.values():
            feed.refresh()
        for depth in self._depths.values():
            depth.refresh()
        self._delays.learn()
        self.observer.upkeep()

    def silence(self) -> str:
        if not self._arrivals.is_overdue(self._node.steady(), self._cell.control.timeout):
            return ""
        return f"no {'images' if self._needs_images else 'features'} are arriving"

    def doubt(self, rig: Rig) -> float:
        return self._delays.doubt(rig, self._node.now())

    def values(self) -> dict[str, str]:
        shares = ((name, feed.stream.share) for name, feed in self._depths.items())
        depths = {
            f"{n} frames with depth (%)": f"{100 * s:.0f}" for n, s in shares if s is not None
        }
        return self._delays.values() | depths

    def _awaits_depth(self, group: list[Arrival]) -> bool:
        return self.observer.wants_depth and any(
            self._depths[a.camera].is_worth_waiting(a.message.header, a.time, self._node.steady())
            for a in group
            if a.camera in self._depths
        )

    def _fuse(self, group: list[Arrival]) -> None:
        rig, now = self._feed.known(), self._node.now() if self._cell.has_arm else math.inf
        for message, _ in self._twists.take() if self._twists else ():
            rig.twists.add(seconds(message.header.stamp), message.values)
        for arrival in group:
            header = arrival.message.header
            self.heard.add(arrival.camera)
            rig.optical_frames[arrival.camera] = header.frame_id.lstrip("/")
            if problem := stamp_problem(seconds(header.stamp), arrival.exposure, now):
                raise InputError(problem)
        exposures = [self._exposure(arrival) for arrival in group]
        poses = [self._place(rig, a.camera, time) for a, time in zip(group, exposures, strict=True)]
        views = [self._view(rig, *frame) for frame in zip(group, exposures, poses, strict=True)]
        if estimate := self.observer.observe(*sorted(views, key=lambda view: view.camera_index)):
            self._publish(estimate, self._nanoseconds(estimate, group[0]))
        if not self.observer.problem:
            self._delays.note(views, estimate)

    def _exposure(self, arrival: Arrival) -> float:
        return self._delays.exposure(self._cell.cameras.index(arrival.camera), arrival.exposure)

    def _place(self, rig: Rig, camera: str, exposure: float) -> Array:
        """Where the camera was. The upkeep has usually read the joint states that tell."""
        if not rig.needs_live_tf():
            with suppress(Unavailable):
                return rig.camera_pose(camera, exposure, self._in_tip)
        return self._feed.keep_up().camera_pose(camera, exposure, self._in_tip)

    def _view(self, rig: Rig, arrival: Arrival, stamp: float, base_M_camera: Array) -> View:
        name, message, features, image, colour = (
            arrival.camera,
            arrival.message,
            Features(),
            None,
            None,
        )
        if self._needs_images:
            camera = self._cameras[name].camera((image := decode(message)).shape)
            colour = colour_of_message(message) if self.observer.estimator.needs_colour else None
        else:
            camera = self._cameras[name].camera()
            features = convert.from_cloud(message, camera, self._key)
        index, twist = self._cell.cameras.index(name), rig.camera_twist(name, stamp)
        depth = None
        if name in self._depths and self.observer.wants_depth:
            depth = self._depths[name].stream.pair(message.header, camera, rig, stamp)
        return View(stamp, features, camera, base_M_camera, index, image, twist, depth, colour)

    def _nanoseconds(self, estimate: Estimate, cause: Arrival) -> int:
        offset = self._cell.camera[cause.camera].time_offset
        return convert.exact_nanoseconds(estimate.stamp, cause.message.header.stamp, offset)
