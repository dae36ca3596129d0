"""`pbvs_controller`: estimates in, twists out, and the cell's state, goal and enable."""

import dataclasses
import math
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Event

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Bool, String
from std_srvs.srv import SetBool, Trigger

from pbvs_ros.config.cell import check_values, held_cell, target_frame
from pbvs_ros.config.goal import save_goal, starting_goal
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.control.controller import Controller, State
from pbvs_ros.errors import InputError, JobError, Unavailable
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.rig import Rig
from pbvs_ros.nodes import convert
from pbvs_ros.nodes.base import ERROR, OK, WARN, CellNode, Health
from pbvs_ros.nodes.feeds import CameraFeed, RigFeed
from pbvs_ros.nodes.inbox import Inbox, latched, sensor
from pbvs_ros.nodes.markers import Markers

_PATIENCE = 4.0  # seconds that `enable` waits for the other nodes and the arm
# The link to the generator is best effort and repeats itself: on a reliable one, a lost packet
# holds up all that follows for seconds.
_REPEAT = 0.1
_HEARTBEAT = 1.0  # silence of the generator after which it counts as gone


class PbvsController(CellNode):
    PARAMETERS = ("target", "camera", "control.", "goal.", "robot.", "held.", "guard.", "estimator")

    def __init__(self, name: str) -> None:
        super().__init__(name)
        cell = self.cell
        target = cell_target(cell)
        self._controller, self._feed = Controller(cell, target), RigFeed(self, 50)
        self._frames = {
            c: Inbox(self, PointCloud2, f"{c}/features", sensor(1)) for c in cell.cameras
        }
        cameras = {name: CameraFeed(self, name) for name in cell.cameras}
        self._camera = cameras[cell.cameras[0]]
        self._heartbeats = Inbox(self, DiagnosticStatus, "generator_status", sensor(20))
        self._generator, self._generator_heard = DiagnosticStatus(), -math.inf
        self._announced: tuple[State, bool] | None = None
        self._refusal = ""
        self._pending_goal: PoseStamped | None = None
        self._tip_M_steered: Array | None = None
        self._twist = self.create_publisher(TwistStamped, "twist", 10)
        self._state = self.create_publisher(String, "state", latched())
        self._enabled, self._enabled_at = (
            self.create_publisher(Bool, "enabled", sensor(5)),
            -math.inf,
        )
        self._active_goal = self.create_publisher(PoseStamped, "active_goal", latched())
        self._taught_goal = self.create_publisher(PoseStamped, "taught_goal", 10)
        self._taught = Inbox(self, String, "taught_result", 10)
        self._grasps = Inbox(self, Odometry, "held/target", sensor(1)) if cell.held.target else None
        self._markers = Markers(self, target, cameras)
        goal, note = starting_goal(cell.goal)
        self.get_logger().info(note)
        self._controller.start_with(goal)
        self._announce()
        self.create_subscription(Odometry, "target", self._on_target, sensor(1))
        self.create_subscription(PoseStamped, "goal", self._on_goal, 10)
        self.create_service(SetBool, "enable", self._on_enable)
        self.create_service(Trigger, "teach", self._on_teach)
        self.create_timer(0.04, self._watch)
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
        parts = (controller.state.value, controller.reason, hindrance * is_stuck, self._refusal)
        level = levels.get(controller.state, WARN if self._refusal else OK)
        return level, ": ".join(filter(None, parts)), values

    def run(self, stop: Event) -> None:
        super().run(stop)
        self._controller.disable()
        self._announce()

    def _rig(self) -> Rig:
        rig = self._feed.keep_up()
        for camera, inbox in self._frames.items():
            if not rig.optical_frames[camera] and (cloud := inbox.newest()) is not None:
                rig.optical_frames[camera] = cloud.header.frame_id.lstrip("/")
        return rig

    def _placement(self, rig: Rig) -> tuple[Array, Array]:
        """`base_M_tip` and the pose on the tip of the frame that holds the goal, now."""
        since = self.steady() - self.cell.control.timeout
        if self._tip_M_steered is None:
            self._tip_M_steered = rig.tip_M_steered(self.now())
        return rig.tip_pose(since), self._tip_M_steered

    def _on_target(self, message: Odometry) -> None:
        try:
            rig = self._rig()
            placement = self._placement(rig)
        except (InputError, Unavailable) as error:
            self._controller.pass_over(str(error))
        else:
            if self._grasps and (grasp := self._grasps.newest()) is not None:
                self._controller.hold(convert.from_odometry(grasp))
            estimate, now = convert.from_odometry(message), self.now()
            twist = self._controller.update(estimate, now, *placement)
            if twist is not None:
                self._send(twist, rig.tip_frame)
            self._markers.show(rig, estimate, self._controller, twist)
        self._announce()

    def _send(self, twist: Array, frame: str) -> None:
        header = convert.to_header(self.now(), frame)
        self._twist.publish(TwistStamped(header=header, twist=convert.to_twist(twist)))

    def _watch(self) -> None:
        self._controller.watch(self.now())
        self._camera.refresh()
        self._take_goal()
        with suppress(InputError, Unavailable):  # work that would otherwise delay the next twist
            self._tip_M_steered = None
            self._placement(self._rig())
        with suppress(InputError, Unavailable):  # others report these
            self._controller.set_camera(self._camera.camera())
        if self.cell.has_arm:
            try:
                self._check_generator()
            except Unavailable as error:
                self._controller.fail(str(error))
        self._announce()

    def _check_generator(self) -> None:
        for status, arrival in self._heartbeats.take():
            self._generator, self._generator_heard = status, arrival
        if self.steady() - self._generator_heard > _HEARTBEAT:
            raise Unavailable("trajectory_generator is not running")
        if self._generator.level != OK:
            raise Unavailable(self._generator.message)

    def _announce(self) -> None:
        """Publish what has changed: the state, with a twist of zero if servoing has ended."""
        state, is_enabled = self._controller.state, self._controller.is_enabled
        before, self._announced = self._announced, (state, is_enabled)
        moving = (State.SERVOING, State.CONVERGED)
        if before and before[0] in moving and state not in moving:
            self._send(np.zeros(6), self._feed.rig().tip_frame)
        if (
            before is None
            or before[1] != is_enabled
            or abs(self.steady() - self._enabled_at) > _REPEAT
        ):
            self._enabled_at = self.steady()
            self._enabled.publish(Bool(data=is_enabled))
        if before is None or before[0] != state:
            self._state.publish(String(data=state.value))

    def _on_enable(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        response.success, response.message = True, "enabled" if request.data else "disabled"
        self._refusal = ""
        if not request.data:
            self._controller.disable()
        elif not self._controller.is_enabled:
            try:
                if self._pending_goal or self._controller.camera_M_goal is not None:
                    _wait_for(self._check_ready)
                self._controller.enable()
            except (InputError, Unavailable) as error:
                response.success, response.message = False, str(error)
                self._refusal = f"enable was refused: {error}"
        self._announce()
        return response

    def _check_ready(self) -> None:
        self._announce()  # the generator waits to hear that we are not enabled
        self._take_goal()
        if self._pending_goal or self._controller.camera_M_goal is None:
            raise Unavailable(self._refusal or "there is no goal")
        self._placement(self._rig())
        if warning := self._feed.clock_warning(self.cell.control.max_delay / 2):
            raise Unavailable(warning)
        if self.cell.has_arm:
            self._check_generator()

    def _on_goal(self, message: PoseStamped) -> None:
        self._pending_goal = message
        self._take_goal()

    def _take_goal(self) -> None:
        """A goal whose frame is not known yet waits, and holds back the enable."""
        if (message := self._pending_goal) is None:
            return
        try:
            steered_M_frame = self._steered_M_frame(message.header.frame_id.lstrip("/"))
            with np.errstate(invalid="ignore"):
                self._set_goal(steered_M_frame @ convert.from_pose(message.pose))
        except (InputError, Unavailable) as error:
            self._refusal = f"a goal was refused: {error}"
            if isinstance(error, Unavailable) and not self._controller.is_enabled:
                return
            self.get_logger().warning(self._refusal)
        self._pending_goal = None

    def _steered_M_frame(self, frame: str) -> Array:
        if frame in ("", self._steered_frame()):
            return np.eye(4)
        if self.cell.held.target:
            raise InputError(f'with a held object, it must be in frame "{self._steered_frame()}"')
        rig, now = self._rig(), self.now()
        self._feed.read_tf()
        return se3.inverse(rig.tip_M_steered(now)) @ rig.tip_M_frame(frame, now)

    def _steered_frame(self) -> str:
        cell = self.cell
        if cell.held.target:
            return target_frame(held_cell(cell), f"{self.get_namespace()}/held")
        return cell.goal.frame or self._rig().optical_frame(cell.cameras[0])

    def _on_teach(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            view = self._controller.present_view(self.now())
            self._controller.check_goal(view)
            self._teach_estimator(view)
            path = save_goal(self.cell.goal, view)
            self._set_goal(view)
        except (InputError, JobError, Unavailable) as error:
            response.message = str(error)
        else:
            response.success, response.message = True, f"goal saved to {path}"
        return response

    def _teach_estimator(self, goal: Array) -> None:
        """An estimator without a model keeps the view itself, and may fail to."""
        if not self._taught_goal.get_subscription_count():
            return
        self._taught.newest()
        self._taught_goal.publish(self._goal_message(goal))

        def check_answer() -> None:
            if (answer := self._taught.newest()) is None:
                raise Unavailable("pose_estimator did not answer")
            if answer.data:
                raise JobError(answer.data)

        _wait_for(check_answer)

    def _set_goal(self, goal: Array) -> None:
        self._controller.set_goal(goal)
        self._refusal, self._pending_goal = "", None
        self._active_goal.publish(self._goal_message(goal))

    def _goal_message(self, goal: Array) -> PoseStamped:
        return convert.to_pose_stamped(convert.to_header(self.now(), self._steered_frame()), goal)

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {item.name: item.value for item in parameters if item.name.startswith("control.")}
        try:
            values = {k.split(".")[1]: v for k, v in check_values(changes, Path()).items()}
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._controller.servo.settings = dataclasses.replace(
            self._controller.servo.settings, **values
        )
        return SetParametersResult(successful=True)


def _wait_for(check: Callable[[], None]) -> None:
    """Block while `check` finds something unavailable. No twist is sent meanwhile."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            return check()
        except Unavailable:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.02)


NODE = PbvsController
