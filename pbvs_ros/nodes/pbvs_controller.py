"""`pbvs_controller`: estimates in, twists out, and the cell's state and enable."""

import dataclasses
import math
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64, String
from std_srvs.srv import SetBool

from pbvs_ros.config.cell import check_values
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation import Estimate
from pbvs_ros.estimation.timing.delay_meter import UNKNOWN
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.nodes.action import messages
from pbvs_ros.nodes.action.context import LiveActionContext
from pbvs_ros.nodes.action.server import GoalServer
from pbvs_ros.nodes.action.target_choice import TargetChoice
from pbvs_ros.nodes.base import ERROR, OK, WARN, Health
from pbvs_ros.nodes.bringup.claims import node_claim
from pbvs_ros.nodes.bringup.signals import StopRequest
from pbvs_ros.nodes.messaging import convert, wire
from pbvs_ros.nodes.messaging.feeds import CameraFeed, RigFeed
from pbvs_ros.nodes.messaging.goals import Goals
from pbvs_ros.nodes.messaging.inbox import Inbox, latched, sensor
from pbvs_ros.nodes.messaging.markers import ControllerMarkers
from pbvs_ros.nodes.messaging.parameters import lowered_speeds
from pbvs_ros.nodes.pipeline_node import PipelineNode
from pbvs_ros.supervision import link
from pbvs_ros.supervision.action.request import Code
from pbvs_ros.supervision.action.runner import Runner
from pbvs_ros.supervision.causes import Cause, Reason, Refusal
from pbvs_ros.supervision.controller import ArmPose, Controller
from pbvs_ros.supervision.learned import learned
from pbvs_ros.supervision.states import DRIVEN, State

_WELL = State.IDLE, State.SERVOING, State.CONVERGED, State.BLIND, State.PLANNED_MOVE
_LEVELS = dict.fromkeys(_WELL, OK) | {State.FAULT: ERROR}
_PARTING = 2.5  # seconds at its end in which it gives a borrowed arm back, and a goal its result


class PbvsController(PipelineNode):
    """The link to the generator is best effort and repeats itself: on a reliable one, a lost packet
    would hold up all that follows for seconds.
    """

    PARAMETERS = (
        "target",
        "camera",
        "control.",
        "goal.",
        "robot.",
        "arm.",
        "held.",
        "guard.",
        "estimator",
    )

    def __init__(self, name: str) -> None:
        super().__init__(name)
        cell, target = self.cell, cell_target(self.cell)
        self._claim = node_claim("pbvs_controller", self.get_namespace()).take()
        self._controller, self._feed = Controller(cell, target), RigFeed(self)
        self._supervisor = self._controller.supervisor
        estimates = partial(Inbox, self, Odometry, qos=sensor(1), parse=convert.parse_estimate)
        self._estimates = estimates("target")
        self._grasps = estimates("held/target") if cell.held.target else None
        self._frames = {  # heard only until each camera's optical frame is known
            camera: Inbox(self, PointCloud2, f"{camera}/features", sensor(1))
            for camera in cell.cameras
        }
        self._camera = CameraFeed(self, cell.cameras[0])
        self._tip_M_steered: Array | None = None
        self._reports = Inbox(self, String, "arm_report", sensor(20))
        self._doubts = Inbox(self, Float64, "stamp_doubt", sensor(1))
        self._twist = self.create_publisher(TwistStamped, "twist", 10)
        self._is_moving = False
        self._state = self.create_publisher(String, "state", latched())
        self._permits = self.create_publisher(String, "permit", sensor(5))
        self._label, self._permit, self._permitted_at = "", link.Permit(0), -math.inf
        self._refusal = ""  # of the last enable
        self._markers = ControllerMarkers(self)
        self._choice = choice = TargetChoice(self, self._controller.set_target)
        self._goals = Goals(
            self, self._controller, self._feed, self._rig, lambda: choice.is_default
        )
        context = LiveActionContext(self, self._goals, self._choice, self._arm_pose, self._send)
        self._runner = Runner(self._controller, cell, context)
        self._server = GoalServer(self, self._runner) if messages.ServoTo else None
        self.action_servers = [self._server.waitable] if self._server else []
        self.inputs = [self._estimates, self._goals.inbox, self._reports]
        self._announce()
        self.create_service(SetBool, "enable", self._on_enable)
        self.add_on_set_parameters_callback(self._on_parameters)

    def health(self) -> Health:
        controller, supervisor = self._controller, self._supervisor
        state, problem = supervisor.state, supervisor.goal_problem
        values = {"state": state.label, "enabled": str(supervisor.is_enabled).lower()}
        if controller.error is not None:
            distance, angle = se3.magnitudes(controller.error)
            values["position error (mm)"] = f"{1e3 * distance:.2f}"
            values["angle error (deg)"] = f"{math.degrees(angle):.3f}"
        values |= learned(controller)
        parts = [state.label, supervisor.reason]
        if state in (State.SERVOING, State.FAULT):
            parts.append(controller.active_limit)
        is_news = problem and problem.cause is not Cause.NO_GOAL and problem != supervisor.reason
        warning = problem if is_news else self._refusal or controller.notice(self.now())
        level = _LEVELS.get(state, WARN)
        message = ": ".join(map(str, filter(None, [*parts, warning])))
        return WARN if warning and level == OK else level, message, values

    def run(self, stop: StopRequest) -> None:
        super().run(stop)
        self._disable()
        self._announce()
        deadline = time.monotonic() + _PARTING
        while self._runner.run and time.monotonic() < deadline:
            time.sleep(0.02)
            self.upkeep()

    def react(self) -> bool:
        self._take_goal()
        if (estimate := self._estimates.newest()) is None:
            self._hear_the_generator()  # now, so that the next twist need not wait for it
            with suppress(InputError, Unavailable):
                self._feed.read_joints()
        elif self._choice.is_settled:
            self._steer(estimate)
            self._run_goal()
        self._announce()
        return estimate is not None

    def upkeep(self) -> None:
        self._hear_the_generator()
        if (doubt := self._doubts.newest()) is not None:
            self._controller.servo.stamp_doubt = min(UNKNOWN, abs(doubt.data))
        self._choice.keep_up()
        self._run_goal()
        self._controller.watch(self.now())
        self._camera.refresh()
        self._take_goal()
        with suppress(InputError, Unavailable):  # `react` reports these
            self._tip_M_steered = None
            self._tip_M_steered = (rig := self._rig()).tip_M_steered(self.now())
            self._markers.show(rig, self._controller)
        with suppress(InputError, Unavailable):  # and the other nodes these
            self._controller.set_camera(self._camera.camera())
        self._announce()
        if self._server:
            self._server.answer()
        if self._runner.run and not self._supervisor.is_enabled:
            self.spin(0.0)  # for the controller manager's answers

    def _run_goal(self) -> None:
        if self._server and self._runner.run:
            self._server.listen()
            self._runner.step(self.now())

    def _disable(self) -> None:
        self._runner.end(Code.DISABLED, Cause.DISABLED, self.now())
        self._supervisor.disable()

    def _steer(self, estimate: Estimate) -> None:
        try:
            arm = self._arm_pose()
        except (InputError, Unavailable) as error:
            self._supervisor.pass_over(Reason(Cause.INPUT, error))
            return
        if self._grasps and (grasp := self._grasps.newest()) is not None:
            self._controller.hold(grasp)
        self._hear_the_generator()
        if (twist := self._controller.steer(estimate, self.now(), arm)) is not None:
            self._send(twist)
        self._controller.review()
        self._markers.note(estimate, twist)

    def _take_goal(self) -> None:
        goal = self._supervisor.goal
        self._goals.take()
        if self._supervisor.goal is not goal:
            self._refusal = ""

    def _rig(self) -> Rig:
        rig = self._feed.keep_up()
        for camera, inbox in list(self._frames.items()):
            if (cloud := inbox.newest()) is not None:
                rig.optical_frames[camera] = cloud.header.frame_id.lstrip("/")
            if rig.optical_frames[camera]:
                self._frames.pop(camera).close()
        return rig

    def _arm_pose(self) -> ArmPose:
        if self._tip_M_steered is None:
            self._tip_M_steered = self._rig().tip_M_steered(self.now())
        rig, now = self._feed.read_joints(), self.steady()
        base_M_tip = rig.tip_pose(now - self.cell.control.timeout)
        return ArmPose(base_M_tip, self._tip_M_steered, rig.joint_age(now))

    def _send(self, twist: Array) -> None:
        now, frame = convert.nanoseconds(self.now()), self._feed.known().tip_frame
        self._twist.publish(wire.write_numbers(now, (frame,), twist))
        self._is_moving = bool(twist.any())

    def _hear_the_generator(self) -> None:
        for message, arrival in self._reports.take():
            if report := link.Report.read(message.data):
                self._controller.hear(report, arrival + self.epoch())

    def _announce(self) -> None:
        """Publish what has changed: the state, with a twist of zero if servoing has ended."""
        state, permit = self._supervisor.state, self._supervisor.permit()
        if self._is_moving and state not in DRIVEN:
            self._send(np.zeros(6))
        if permit != self._permit or abs(self.steady() - self._permitted_at) > link.PERIOD:
            self._permit, self._permitted_at = permit, self.steady()
            self._permits.publish(String(data=permit.text()))
        if state.label != self._label:
            self._label = state.label
            self._state.publish(String(data=state.label))

    def _on_enable(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        response.success, response.message = True, "enabled" if request.data else "disabled"
        self._refusal = ""
        try:
            if request.data:
                self.wait_for(self._enable)
            else:
                self._disable()
        except (InputError, Unavailable, Refusal) as error:
            response.success, response.message = False, str(error)
            self._refusal = f"enable was refused: {error}"
        self._announce()
        return response

    def _enable(self) -> None:
        """One try. What may pass by itself is raised as `Unavailable`."""
        self._hear_the_generator()
        self._goals.take()
        self._announce()
        supervisor = self._supervisor
        try:
            self._run_goal()
            self._runner.check_free()
            if supervisor.goal is not None and not supervisor.is_enabled:
                self._rig()
                self._arm_pose()
            self._controller.enable(self.now())
        except Refusal as refusal:
            if refusal.reason is supervisor.goal_problem and not self._goals.pending:
                raise
            raise Unavailable(str(refusal)) from None

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {item.name: item.value for item in parameters if item.name.startswith("control.")}
        servo, supervisor = self._controller.servo, self._supervisor
        try:
            values = {k.split(".")[1]: v for k, v in check_values(changes, Path()).items()}
            speeds = lowered_speeds(
                self.cell, parameters, supervisor.max_speeds or servo.max_speeds
            )
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        servo.settings = dataclasses.replace(servo.settings, **values)
        if values.keys() & {"max_linear_speed", "max_angular_speed"}:
            supervisor.max_speeds = speeds
            self._announce()
        return SetParametersResult(successful=True)


NODE = PbvsController
