"""The node of `pbvs calibrate auto`: in the controller's place, it leads the arm on a `Tour`."""

import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from geometry_msgs.msg import TwistStamped
from std_msgs.msg import String
from std_srvs.srv import SetBool

from pbvs_ros.calibration.auto.capture import Capture
from pbvs_ros.calibration.auto.tour import SPEEDS, Tour
from pbvs_ros.calibration.delay import MAX_OFFSET
from pbvs_ros.calibration.lens import guessed_camera
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError, JobError, Unavailable
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.messages import seconds
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.nodes.base import OK, CellNode, Health
from pbvs_ros.nodes.bringup.claims import node_claim
from pbvs_ros.nodes.messaging import convert, wire
from pbvs_ros.nodes.messaging.feeds import CameraFeed, RigFeed
from pbvs_ros.nodes.messaging.images import decode, image_inbox
from pbvs_ros.nodes.messaging.inbox import Inbox, sensor
from pbvs_ros.supervision import link
from pbvs_ros.supervision.causes import Cause, Reason, Refusal
from pbvs_ros.supervision.supervisor import Supervisor
from pbvs_ros.vision.trackers import Tracker

_STARTING = 180.0  # seconds to wait for the generator, which may have kernels to compile
_READY = 10.0  # seconds from then for the rest of the cell
_CONSENT = 3.0  # seconds after the user's yes within which the arm starts, or else never does
_LONGEST = 300.0  # seconds that a tour may take
_PERIOD, _POLL = 0.03, 0.004  # seconds between twists, and between looks for an image
_TIP_PERIOD, _TIP_HISTORY = 0.01, 0.3  # seconds between the tip's poses; and how far back they go


class CalibrationPilot(CellNode):
    """The generator's watchdog and guards work as they do under `pbvs_controller`.

    Every method that waits calls `check`, which raises if the command must end.
    """

    def __init__(
        self,
        camera: str,
        target: Target,
        tracker: Tracker,
        fits_lens: bool,
        check: Callable[[], None],
    ) -> None:
        super().__init__("pbvs_calibrate")
        self._target, self._tracker = target, tracker
        self._fits_lens, self._check = fits_lens, check
        self._claim = node_claim("pbvs_controller", self.get_namespace()).take()
        self._camera = CameraFeed(self, camera)
        self._images = image_inbox(self, self.cell.camera[camera])
        self._rig = RigFeed(self, with_history=True, with_tf=False)
        self._supervisor = Supervisor(self.cell.control, has_arm=True)
        self._supervisor.action_goal, self._supervisor.goal_speeds = np.eye(4), SPEEDS
        self._reports = Inbox(self, String, "arm_report", sensor(20))
        self._permits = self.create_publisher(String, "permit", sensor(5))
        self._twists = self.create_publisher(TwistStamped, "twist", 10)
        self._tour: Tour | None = None  # from the first image that can be used
        self._image_problem = f"no images come on {self._images.topic}"
        self._stage, self._is_disabled = "starting", False
        self.create_service(SetBool, "enable", self._on_enable)

    def health(self) -> Health:
        return OK, f"calibrating: {self._stage}", {}

    def wait_until_ready(self) -> None:
        """Until the arm could start at once. This moves nothing."""
        deadline = time.monotonic() + _STARTING
        while self._supervisor.report is None and time.monotonic() < deadline:
            self.listen()
        self._retry(self._check_ready, _READY)

    def run_tour(self) -> Tour:
        """Enable the arm, and lead it. However this ends, the arm is disabled."""

        def enable() -> Tour:
            tour = self._check_ready()
            self._supervisor.enable(self.steady())
            return tour

        try:
            tour = self._retry(enable, _CONSENT)
            self._supervisor.begin_planned_move(Cause.CALIBRATING)
            self._lead(tour)
            return tour
        finally:
            self._supervisor.disable()
            self._supervise()

    def listen(self) -> None:
        """Take what comes for one period, and keep in touch with the generator."""
        end = time.monotonic() + _PERIOD
        self._check()
        self._supervise()
        self.spin(0.0)
        self.report(may_log=False)
        if self._is_disabled:
            raise JobError("the arm was disabled, so the calibration has ended.")
        while True:
            self._record_tip()
            if (image := self._images.newest()) is not None:
                self._see(seconds(image.header.stamp) or self.now(), decode(image))
            if time.monotonic() + _POLL > end:
                return
            time.sleep(_POLL)

    def _retry(self, attempt: Callable[[], Tour], patience: float) -> Tour:
        deadline = time.monotonic() + patience
        while True:
            self.listen()
            try:
                return attempt()
            except (Unavailable, Refusal) as error:
                if time.monotonic() > deadline:
                    raise JobError(f"the arm was not moved: {error}.") from None

    def _check_ready(self) -> Tour:
        self._tip()
        if self._image_problem or self._tour is None:
            raise Unavailable(self._image_problem)
        try:
            self._tour.check_start(self.steady())
        except Unavailable as error:
            seen = getattr(self._tracker, "seen", "").rstrip(".")
            raise Unavailable(f"{error}. {seen}" if seen else error) from None
        report = self._supervisor.report
        if blocker := report.blocker if report else Reason(Cause.GENERATOR_SILENT):
            raise Refusal(blocker)
        return self._tour

    def _lead(self, tour: Tour) -> None:
        began, frames = self.steady(), (self.cell.robot.tip_frame,)
        while self._supervisor.is_enabled:
            if self.steady() - began > _LONGEST:
                raise JobError(
                    f"the arm has stopped, since it is not done after {_LONGEST:.0f} s. Raise "
                    "control.max_linear_speed and max_angular_speed, or the speed slider."
                )
            with suppress(Unavailable):  # with no twist the generator brakes, and says why
                if (twist := tour.step(self.steady(), self._tip())) is None:
                    return
                stamp = convert.nanoseconds(self.now())
                self._twists.publish(wire.write_numbers(stamp, frames, twist))
            if tour.stage != self._stage:
                self._stage = tour.stage
                print(f"{self.steady() - began:3.0f} s  {tour.stage}", flush=True)
            self.listen()
        raise JobError(f"the arm has stopped: {self._supervisor.reason}.")

    def _tip(self) -> Array:
        """`base_M_tip`; `Unavailable` unless the joint states are fresh."""
        return self._rig.read_joints().tip_pose(self.steady() - self.cell.control.timeout)

    def _supervise(self) -> None:
        for message, arrival in self._reports.take():
            if report := link.Report.read(message.data):
                self._supervisor.hear(report, arrival)
        self._supervisor.watch(self.steady())
        self._permits.publish(String(data=self._supervisor.permit().text()))

    def _record_tip(self) -> None:
        """Sample the tip's pose evenly, on the clock of the joint states' stamps."""
        with suppress(Unavailable):
            rig = self._rig.read_joints()
            if self._tour and rig.chain and self._supervisor.is_enabled:
                tips = self._tour.capture.tips
                stamp = max(tips[-1][0] if tips else 0.0, rig.joints.stamp - _TIP_HISTORY)
                while (stamp := stamp + _TIP_PERIOD) < rig.joints.stamp:
                    tips.append((stamp, rig.chain.pose(rig.joints.at(stamp))))

    def _see(self, stamp: float, image: Array) -> None:
        try:
            if abs(age := self.now() - stamp) > MAX_OFFSET:
                raise Unavailable(
                    f"the images are stamped {-age:+.1f} s from this host's clock: put the camera "
                    "and the arm on one clock"
                )
            if self._tour is None:
                self._tour = Tour(Capture(self._target, self._model(image.shape)), self.cell)
        except Unavailable as error:
            self._image_problem = str(error)
            return
        self._image_problem, camera = "", self._tour.capture.camera
        if image.shape[:2] != (camera.height, camera.width):
            raise JobError("the images' size has changed, so the calibration has ended.")
        self._tour.see(stamp, self._tracker.track(image, stamp, camera), self.steady())

    def _model(self, shape: tuple[int, ...]) -> Camera:
        try:
            return self._camera.camera(shape)
        except (InputError, Unavailable) as error:
            if self._fits_lens:
                return guessed_camera(shape)
            problem = str(error).rstrip(".")
            raise Unavailable(f"{problem}. Or give --intrinsics, which needs none") from None

    def _on_enable(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        """`pbvs call disable` stops the tour. Nothing but the user's yes starts it."""
        self._is_disabled |= not request.data
        response.success = not request.data
        response.message = "disabled" if response.success else "pbvs calibrate has the arm"
        return response
