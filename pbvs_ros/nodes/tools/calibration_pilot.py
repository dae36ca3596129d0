"""The node of `pbvs calibrate auto`: in the controller's place, it leads the arm on a `Tour`."""

import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from geometry_msgs.msg import TwistStamped
from std_msgs.msg import String
from std_srvs.srv import SetBool

from pbvs_ros.calibration.auto.observations import Observations
from pbvs_ros.calibration.auto.tour import SPEEDS, Tour
from pbvs_ros.calibration.lens import guessed_camera
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError, JobError, Unavailable
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.messages import seconds
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.nodes.base import OK, CellNode, Health
from pbvs_ros.nodes.bringup.claims import node_claim
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.nodes.messaging.feeds import CameraFeed, RigFeed
from pbvs_ros.nodes.messaging.images import decode, image_inbox
from pbvs_ros.nodes.messaging.inbox import Inbox, sensor
from pbvs_ros.supervision import link
from pbvs_ros.supervision.causes import Refusal
from pbvs_ros.supervision.supervisor import Supervisor
from pbvs_ros.vision.trackers import Tracker

_PATIENCE, _LONGEST = 25.0, 300.0  # seconds to become ready, and of a tour
_PERIOD, _POLL = 0.03, 0.004  # seconds between twists, and between looks for an image


class CalibrationPilot(CellNode):
    """The generator's watchdog and guards work as they do under `pbvs_controller`."""

    def __init__(self, camera: str, target: Target, tracker: Tracker, fits_lens: bool) -> None:
        super().__init__("pbvs_calibrate")
        cell, self._target, self._fits_lens = self.cell, target, fits_lens
        self._tracker = tracker
        self._claim = node_claim("pbvs_controller", self.get_namespace()).take()
        self._settings, self._camera = cell.camera[camera], CameraFeed(self, camera)
        self._images, self._feed = (
            image_inbox(self, self._settings),
            RigFeed(self, with_history=True, with_tf=False),
        )
        self._supervisor = Supervisor(cell.control, has_arm=True)
        self._tour: Tour | None = None
        self._supervisor.action_goal, self._supervisor.goal_speeds = np.eye(4), SPEEDS
        self._reports = Inbox(self, String, "arm_report", sensor(20))
        self._permits = self.create_publisher(String, "permit", sensor(5))
        self._twists = self.create_publisher(TwistStamped, "twist", 10)
        self._stage, self._is_stopped = "starting", False
        self._lack = f"no images on {self._images.topic}"  # why there is no tour yet
        self.create_service(SetBool, "enable", self._on_enable)

    def health(self) -> Health:
        return OK, f"calibrating: {self._stage}", {}

    def lead(self, check: Callable[[], None]) -> Observations:
        """Run the tour. `check` raises if it must end. However this ends, the arm is disabled."""
        try:
            tour = self._get_ready(check)
            self._supervisor.retreat()  # the state that needs no estimates: the tour has its own
            self._follow(tour, check)
            return tour.observations
        finally:
            self._supervisor.disable()
            self._exchange()

    def _get_ready(self, check: Callable[[], None]) -> Tour:
        deadline = time.monotonic() + _PATIENCE
        while True:
            check()
            self._wait(_PERIOD)
            try:
                self._feed.read_joints().tip_pose(self.steady() - self.cell.control.timeout)
                if self._tour is None:
                    raise Unavailable(self._lack)
                if not self._tour.is_seen(self.now()):
                    raise Unavailable(f"the target of {self.cell.target} is not in view")
                self._supervisor.enable(self.now())
                return self._tour
            except (Unavailable, Refusal) as error:
                if time.monotonic() > deadline:
                    raise JobError(f"the arm was not moved: {error}.") from None

    def _follow(self, tour: Tour, check: Callable[[], None]) -> None:
        began, message = self.now(), TwistStamped()
        while self._supervisor.is_enabled and self.now() - began < _LONGEST:
            check()
            with suppress(Unavailable):  # with no twist the generator brakes, and says why
                rig = self._feed.read_joints()
                twist = tour.step(
                    self.now(), rig.tip_pose(self.steady() - self.cell.control.timeout)
                )
                if twist is None:
                    return
                convert.write_header(message.header, convert.nanoseconds(self.now()), rig.tip_frame)
                convert.write_twist(message.twist, twist)
                self._twists.publish(message)
            if tour.stage != self._stage:
                self._stage = tour.stage
                print(f"{self.now() - began:3.0f} s  {tour.stage}", flush=True)
            self._wait(_PERIOD)
        reason = (
            "the tour took too long" if self._supervisor.is_enabled else self._supervisor.reason
        )
        raise JobError(f"the arm has stopped: {reason}.")

    def _wait(self, duration: float) -> None:
        end = time.monotonic() + duration
        self._exchange()
        self.spin(0.0)
        self.report(may_log=False)
        if self._is_stopped:
            raise JobError("the arm was disabled.")
        while time.monotonic() < end:
            self._note_the_tip()
            if (image := self._images.newest()) is not None:
                self._see(seconds(image.header.stamp) or self.now(), decode(image))
            else:
                time.sleep(_POLL)

    def _exchange(self) -> None:
        for message, arrival in self._reports.take():
            if report := link.Report.read(message.data):
                self._supervisor.hear(report, arrival + self.epoch())
        self._supervisor.watch(self.now())
        self._permits.publish(String(data=self._supervisor.permit().text()))

    def _note_the_tip(self) -> None:
        """At every hundredth of a second of the joint states' own stamps."""
        if self._tour is None:
            return
        tips = self._tour.observations.tips
        with suppress(Unavailable):
            rig = self._feed.read_joints()
            assert rig.chain is not None
            stamp = max(tips[-1][0] if tips else 0.0, rig.joints.stamp - 0.3)
            while (stamp := stamp + 0.01) < rig.joints.stamp:
                tips.append((stamp, rig.chain.pose(rig.joints.at(stamp))))

    def _see(self, stamp: float, image: Array) -> None:
        if self._tour is None:
            try:
                camera = self._model(image.shape)
            except Unavailable as error:
                self._lack = f"{error}. With --intrinsics, none is needed"
                return
            is_fixed = self._settings.parent_frame == self.cell.robot.base_frame
            self._tour = Tour(Observations(self._target, camera, is_fixed), self.cell.control)
        camera = self._tour.observations.camera
        if image.shape[:2] != (camera.height, camera.width):
            raise JobError("the images' size has changed.")
        self._tour.see(stamp, self._tracker.track(image, stamp, camera), self.now())

    def _model(self, shape: tuple[int, ...]) -> Camera:
        try:
            return self._camera.camera(shape)
        except (InputError, Unavailable):
            if self._fits_lens:
                return guessed_camera(shape)
            raise

    def _on_enable(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        """`pbvs call disable` stops this too."""
        self._is_stopped |= not request.data
        response.success = not request.data
        response.message = "disabled" if response.success else "pbvs calibrate has the arm"
        return response
