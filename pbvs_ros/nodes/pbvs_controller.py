"""`pbvs_controller`: estimates in, twists out, and the cell's state and enable."""

import dataclasses
import math
from contextlib import suppress
from pathlib import Path
from threading import Event

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Bool, String
from std_srvs.srv import SetBool

from pbvs_ros.config.cell import check_values
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.control.controller import Controller, State
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.motion.feedback import Feedback
from pbvs_ros.motion.lag import LONGEST_LAG
from pbvs_ros.nodes.base import ERROR, OK, WARN, Health, wait_for
from pbvs_ros.nodes.messaging import convert
from pbvs_ros.nodes.messaging.feeds import CameraFeed, RigFeed
from pbvs_ros.nodes.messaging.goals import Goals
from pbvs_ros.nodes.messaging.inbox import Inbox, latched, sensor
from pbvs_ros.nodes.messaging.markers import Markers
from pbvs_ros.nodes.pipeline_node import PipelineNode

# The link to the generator is best effort and repeats itself: on a reliable one, a lost packet
# holds up all that follows for seconds.
_REPEAT = 0.1
_HEARTBEAT = 1.0  # silence of the generator after which it counts as gone


class PbvsController(PipelineNode):
    PARAMETERS = ("target", "camera", "control.", "goal.", "robot.", "held.", "guard.", "estimator")

    def __init__(self, name: str) -> None:
        super().__init__(name)
        cell, target = self.cell, cell_target(self.cell)
        self._controller, self._feed = Controller(cell, target), RigFeed(self)
        self.inputs = [Inbox(self, Odometry, "target", sensor(1))]
        self._grasps = Inbox(self, Odometry, "held/target", sensor(1)) if cell.held.target else None
        self._frames = {  # heard only until each camera's optical frame is known
            camera: Inbox(self, PointCloud2, f"{camera}/features", sensor(1))
            for camera in cell.cameras
        }
        cameras = {camera: CameraFeed(self, camera) for camera in cell.cameras}
        self._camera = cameras[cell.cameras[0]]
        self._tip_M_steered: Array | None = None
        self._heartbeats = Inbox(self, DiagnosticStatus, "generator_status", sensor(20))
        self._generator, self._generator_heard = DiagnosticStatus(), -math.inf
        self._twist = self.create_publisher(TwistStamped, "twist", 10)
        self._message, self._is_moving = TwistStamped(), False
        self._state = self.create_publisher(String, "state", latched())
        self._enabled = self.create_publisher(Bool, "enabled", sensor(5))
        self._announced: tuple[State | None, bool | None] = None, None
        self._enabled_at = -math.inf
        self._refusal, self._refused_goal = "", self._controller.camera_M_goal
        self._markers = Markers(self, target, cameras)
        self._goals = Goals(self, self._controller, self._feed, self._rig)
        self._announce()
        self.create_service(SetBool, "enable", self._on_enable)
        self.add_on_set_parameters_callback(self._on_parameters)

    def health(self) -> Health:
        controller = self._controller
        values = {"state": controller.state.value, "enabled": str(controller.is_enabled).lower()}
        if controller.error is not None:
            distance, angle = se3.magnitudes(controller.error)
            values["position error (mm)"] = f"{1e3 * distance:.2f}"
            values["angle error (deg)"] = f"{math.degrees(angle):.3f}"
        levels = {State.FAULT: ERROR, State.LOST: WARN, State.SEARCHING: WARN}
        hindrance = self._generator.message if self._generator.level == OK else ""
        is_stuck = controller.state in (State.SERVOING, State.FAULT)
        is_current = controller.camera_M_goal is self._refused_goal
        refusal = self._goals.refusal or self._refusal * is_current
        parts = (controller.state.value, controller.reason, hindrance * is_stuck, refusal)
        level = levels.get(controller.state, WARN if refusal else OK)
        return level, ": ".join(filter(None, parts)), values

    def run(self, stop: Event) -> None:
        super().run(stop)
        self._controller.disable()
        self._announce()

    def react(self) -> None:
        if (message := self.inputs[0].newest()) is None:
            return
        try:
            rig = self._feed.read_joints()
            placement = self._placement(rig)
        except (InputError, Unavailable) as error:
            self._controller.pass_over(str(error))
        else:
            if self._grasps and (grasp := self._grasps.newest()) is not None:
                self._controller.hold(convert.from_odometry(grasp))
            estimate = convert.from_odometry(message)
            twist = self._controller.update(estimate, self.now(), *placement, self._send)
            self._markers.note(estimate, twist)
        self._announce()

    def chores(self) -> None:
        self._controller.watch(self.now())
        self._camera.refresh()
        self._goals.take_pending()
        with suppress(InputError, Unavailable):  # `react` reports these
            self._tip_M_steered = None
            self._tip_M_steered = (rig := self._rig()).tip_M_steered(self.now())
            self._markers.show(rig, self._controller)
        with suppress(InputError, Unavailable):  # and the other nodes these
            self._controller.set_camera(self._camera.camera())
        if self.cell.has_arm:
            try:
                self._check_generator()
            except Unavailable as error:
                self._controller.fail(str(error))
        self._announce()

    def _rig(self) -> Rig:
        rig = self._feed.keep_up()
        for camera, inbox in list(self._frames.items()):
            if (cloud := inbox.newest()) is not None:
                rig.optical_frames[camera] = cloud.header.frame_id.lstrip("/")
            if rig.optical_frames[camera]:
                self._frames.pop(camera).close()
        return rig

    def _placement(self, rig: Rig) -> tuple[Array, Array]:
        """`base_M_tip` and the pose on the tip of the frame that holds the goal, now."""
        if self._tip_M_steered is None:
            self._tip_M_steered = self._rig().tip_M_steered(self.now())
        return rig.tip_pose(self.steady() - self.cell.control.timeout), self._tip_M_steered

    def _send(self, twist: Array) -> None:
        now, frame = convert.nanoseconds(self.now()), self._feed.known().tip_frame
        convert.write_header(self._message.header, now, frame)
        convert.write_twist(self._message.twist, twist)
        self._twist.publish(self._message)
        self._is_moving = bool(twist.any())

    def _check_generator(self) -> None:
        for status, arrival in self._heartbeats.take():
            self._generator, self._generator_heard = status, arrival
            with suppress(KeyError, ValueError):
                if (
                    0
                    <= (lag := float({v.key: v.value for v in status.values}["lag"]))
                    <= LONGEST_LAG
                ):
                    self._controller.servo.arm = Feedback(lag, status.message)
        if self.steady() - self._generator_heard > _HEARTBEAT:
            raise Unavailable("trajectory_generator is not running")
        if self._generator.level != OK:
            raise Unavailable(self._generator.message)

    def _announce(self) -> None:
        """Publish what has changed: the state, with a twist of zero if servoing has ended."""
        state, is_enabled = self._controller.state, self._controller.is_enabled
        (old_state, was_enabled), self._announced = self._announced, (state, is_enabled)
        if self._is_moving and state not in (State.SERVOING, State.CONVERGED):
            self._send(np.zeros(6))
        if is_enabled != was_enabled or abs(self.steady() - self._enabled_at) > _REPEAT:
            self._enabled_at = self.steady()
            self._enabled.publish(Bool(data=is_enabled))
        if state != old_state:
            self._state.publish(String(data=state.value))

    def _on_enable(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        response.success, response.message = True, "enabled" if request.data else "disabled"
        self._refusal = self._goals.refusal = ""
        if not request.data:
            self._controller.disable()
        elif not self._controller.is_enabled:
            try:
                if self._goals.pending or self._controller.camera_M_goal is not None:
                    wait_for(self._check_ready)
                self._controller.enable()
            except (InputError, Unavailable) as error:
                response.success, response.message = False, str(error)
                self._refusal = f"enable was refused: {error}"
                self._refused_goal = self._controller.camera_M_goal
        self._announce()
        return response

    def _check_ready(self) -> None:
        self._announce()  # the generator waits to hear that we are not enabled
        self._goals.take_pending()
        if self._goals.pending or self._controller.camera_M_goal is None:
            raise Unavailable(self._goals.refusal or "there is no goal")
        self._placement(self._rig())
        if warning := self._feed.clock_warning(self.cell.control.max_delay / 2):
            raise Unavailable(warning)
        if self.cell.has_arm:
            self._check_generator()

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {item.name: item.value for item in parameters if item.name.startswith("control.")}
        try:
            values = {k.split(".")[1]: v for k, v in check_values(changes, Path()).items()}
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        servo = self._controller.servo
        servo.settings = dataclasses.replace(servo.settings, **values)
        return SetParametersResult(successful=True)


NODE = PbvsController
