"""The closed loop without ROS: the nodes' own algorithms on simulated time, deterministically."""

import math
from itertools import groupby

import numpy as np

from pbvs_ros.config.cell import held_cell
from pbvs_ros.config.goal import StoredGoal
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.errors import InputError, NotYet, Unavailable
from pbvs_ros.estimation import Estimate, Setup, View
from pbvs_ros.estimation.perception import Perception
from pbvs_ros.estimation.timing.camera_delays import CameraDelays
from pbvs_ros.estimation.timing.frame_queue import PATIENCE
from pbvs_ros.estimation.timing.stamp_checks import stamp_problem
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.depth import Depth
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.kinematics.joint_history import JointHistory
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.recording.trace import Trace
from pbvs_ros.sim.action_context import LoopContext
from pbvs_ros.sim.driver import Driver
from pbvs_ros.sim.scenario import Optics, Scenario
from pbvs_ros.sim.world import Frame, World
from pbvs_ros.supervision.action.request import Request
from pbvs_ros.supervision.action.run import Run
from pbvs_ros.supervision.action.runner import Runner
from pbvs_ros.supervision.causes import Cause, Reason, Refusal
from pbvs_ros.supervision.controller import ArmPose, Controller
from pbvs_ros.supervision.receiver import Receiver
from pbvs_ros.supervision.states import DRIVEN
from pbvs_ros.supervision.supervisor import Supervisor
from pbvs_ros.supervision.watchdog import SUPERVISION, Watchdog
from pbvs_ros.vision.encodings import to_metres


class Conditions:
    """What stands between the world and the nodes. Override these to plant faults."""

    def frames(self, frames: list[Frame], now: float) -> list[Frame]:
        """The frames that reach the nodes, of those that the cameras deliver now."""
        return frames

    def joints(self, joints: Array, now: float) -> list[tuple[float, Array]]:
        """The stamp and the positions of each joint state that is sent."""
        return [(now, joints)]

    def camera(self, camera: Camera, now: float) -> Camera:
        """What `camera_info` says."""
        return camera

    def is_running(self, node: str, now: float) -> bool:
        return True

    def is_linked(self, now: float) -> bool:
        """Whether a message between the controller and the generator gets through."""
        return True


class Loop:
    """`enable`, then `run`. Between runs, the `world`, the `driver` and the goal may change.

    `causes` gathers what the nodes would have said on /diagnostics. With `has_manager`, the
    generator knows the state and the rate of the arm's controller.
    """

    def __init__(
        self, cell: Cell, scenario: Scenario, has_manager: bool = True, world: World | None = None
    ) -> None:
        self.world, self.conditions = world or World(cell, scenario), Conditions()
        self.cell, self._target, chain = cell, cell_target(cell), load_chain(cell)
        assert cell.goal.camera_M_goal is not None  # the world has checked
        self.trace, self.causes = Trace(cell.goal.camera_M_goal, scenario.bounds), set[str]()
        self.driver = Driver(self.world, cell.arm, self.trace.cycles)
        self._stored, self._has_manager = cell.goal.camera_M_goal, has_manager
        self._chain, self._rig = chain, Rig(cell, chain)
        for name, eye in zip(cell.cameras, self.world.eyes, strict=True):
            self._rig.optical_frames[name] = name
            self._rig.tf.add(eye.parent, name, eye.calibrated_mount, None)
        self.cameras = [calibration(eye.optics) for eye in self.world.eyes]
        self._ticks, self._is_steering = 0, False
        self._joints_due = self._supervision_due = 0.0
        self._waiting: list[tuple[Array, float]] = []  # twists that the generator has not read
        self._queue: list[tuple[float, list[Frame]]] = []  # simultaneous frames, by arrival
        self.start_controller()
        self._joints = self._rig.joints  # both hear the same, so until a restart they share one
        self.watchdog = Watchdog(chain, cell, self._joints)
        self.start_perception()
        for time in np.arange(-0.5, -1e-6, 1 / scenario.joint_rate):  # the arm has been standing
            self._report_joints(float(time))
        self._supervise(0.0)
        self.trace.states.clear()

    @property
    def now(self) -> float:
        return self._ticks / self.cell.arm.rate

    @property
    def supervisor(self) -> Supervisor:
        return self.controller.supervisor

    @property
    def state(self) -> str:
        """As on the `state` topic."""
        return self.supervisor.state.label

    def enable(self, patience: float = 0.0) -> None:
        """What the `enable` service does: it waits a while for readiness, or raises a `Refusal`."""
        deadline = self.now + patience
        while True:
            try:
                return self.controller.enable(self.now)
            except Refusal as refusal:
                self.causes.add(str(refusal))
                if self.now >= deadline:
                    raise
                self.run(2 * SUPERVISION)

    def start_controller(self) -> None:
        """Make the controller anew, as a restart of its node does."""
        self.controller, self._is_steering = self._make_controller(), False
        self.controller.start_with(StoredGoal(self._stored, ""))
        context = LoopContext(
            self._rig, self._announce, self._arm_pose, lambda twist: self._steer(twist, self.now)
        )
        self.runner = Runner(self.controller, self.cell, context)

    def start_generator(self) -> None:
        """The same for the generator, which has seen no joint state yet."""
        self._joints = JointHistory(self._chain)
        self.watchdog = Watchdog(self._chain, self.cell, self._joints)

    def start_perception(self) -> None:
        """Make the trackers and estimators anew."""
        self.perception, self.held = Perception(Setup(self._target, self.cell)), None
        self.delays = CameraDelays(self.cell, self._target)
        if self.cell.held.target:
            cell = held_cell(self.cell)
            self.held = Perception(Setup(cell_target(cell), cell))

    def misplace(self, camera: str, error: Array) -> None:
        """Let the nodes believe that a camera is at `error` in its true frame."""
        eye = self.world.eyes[self.cell.cameras.index(camera)]
        self._rig.tf.add(eye.parent, camera, eye.parent_M_camera @ error, None)

    def aim(self, goal: Array, is_taught: bool = False) -> None:
        """What a message on `goal` does."""
        self.controller.set_goal(goal, self.now, is_taught)
        self.trace.camera_M_goal = goal
        self._stored = goal if is_taught else self._stored
        if self.cell.steers_camera:
            self.perception.aim(goal, is_taught)

    def servo_to(self, request: Request) -> Run:
        """What a goal of the action does. Run the loop until it has a result."""
        return self.runner.start(request, self.now)

    def teach(self) -> None:
        """What the `teach` service does. Errors are then measured from the present true pose."""
        self.aim(self.controller.present_view(self.world.time), is_taught=True)
        self.trace.camera_M_goal = self.world.truth()

    def run(self, duration: float) -> Trace:
        """Advance by `duration` seconds, and return the trace so far."""
        world, conditions = self.world, self.conditions
        for _ in range(round(duration * self.cell.arm.rate)):
            now = self.now
            self.driver.advance(now)
            if now >= self._joints_due - 1e-9:
                self._joints_due = _next(now, 1 / world.scenario.joint_rate)
                self._report_joints(now)
            if now >= self._supervision_due - 1e-9:
                self._supervision_due = _next(now, SUPERVISION)
                self._supervise(now)
            if frames := conditions.frames(world.delivered(), now):
                self._queue += [(now, list(same)) for _, same in groupby(frames, lambda f: f.stamp)]
            self._take_frames(now)
            if conditions.is_running("trajectory_generator", now):
                self._tick(now)
            self._ticks += 1
        return self.trace

    def _make_controller(self) -> Controller:
        return Controller(self.cell, self._target)

    def _report_joints(self, now: float) -> None:
        for stamp, positions in self.conditions.joints(self.world.encoders, now):
            for history in {self._rig.joints, self._joints}:
                history.add(stamp, self._chain.names, positions.tolist(), now)

    def _supervise(self, now: float) -> None:
        supervisor, watchdog, conditions = self.supervisor, self.watchdog, self.conditions
        has_controller = conditions.is_running("pbvs_controller", now)
        if has_controller:
            self.runner.step(now)
            self.controller.watch(now)
            if self._is_steering and supervisor.state not in DRIVEN:
                self._send(np.zeros(6), now)
        if conditions.is_running("trajectory_generator", now):
            if has_controller and conditions.is_linked(now):
                watchdog.hear(supervisor.permit(), now)
            watchdog.receiver = self._receiver()
            watchdog.supervise(now)
            if has_controller and conditions.is_linked(now):
                self.controller.hear(watchdog.report(), now)
        reasons = supervisor.reason, watchdog.reason, watchdog.notice(now)
        self.causes.update([*map(str, filter(None, reasons)), watchdog.feedback.sentence])
        self.causes.add(str(self.controller.servo.schedule.oscillation or ""))
        if not self.trace.states or self.trace.states[-1][1] != self.state:
            self.trace.states.append((now, self.state))

    def _receiver(self) -> Receiver:
        receiver = self.driver.receiver
        if not self._has_manager:
            return Receiver()
        inactive = Reason(Cause.CONTROLLER_INACTIVE, "of the arm", "inactive", "")
        return Receiver(None if receiver.is_active else inactive, receiver.rate)

    def _send(self, twist: Array, now: float) -> None:
        self._is_steering = bool(twist.any())
        if self.conditions.is_linked(now):
            self._waiting = [*self._waiting[-4:], (twist, now)]

    def _tick(self, now: float) -> None:
        watchdog = self.watchdog
        for twist, sent in self._waiting:
            watchdog.receive(twist, self._rig.tip_frame, now - sent, sent)
        self._waiting = []
        if (command := watchdog.tick(now)) is not None:
            self.driver.send(command, now)
        if watchdog.stream:
            self.trace.commands.append((now, watchdog.stream.generator.limiter.position))

    def _take_frames(self, now: float) -> None:
        """As in `pose_estimator`, a frame waits a while for the joint states of its exposure."""
        while self._queue:
            arrival, frames = self._queue[0]
            try:
                self._see(frames, now)
            except (InputError, Unavailable) as error:
                if isinstance(error, NotYet) and now - arrival < PATIENCE:
                    return
                self.causes.add(str(error))
            del self._queue[0]

    def _see(self, frames: list[Frame], now: float) -> None:
        trace, is_running = self.trace, self.conditions.is_running
        if not (is_running("feature_extractor", now) and is_running("pose_estimator", now)):
            return
        if self.held and (grasp := self.held.see([self._view(f, now, True) for f in frames])[1]):
            self.controller.hold(grasp)
        views, estimate = self.perception.see([self._view(frame, now, False) for frame in frames])
        self.causes.add(self.perception.observer.problem)
        if views[0].camera_index == 0:
            trace.truths.append((frames[0].exposed, frames[0].truth))
            trace.features.append((frames[0].stamp, views[0].features))
            trace.image = views[0].image if trace.image is None else trace.image
        if estimate is not None and is_running("pbvs_controller", now):
            self._control(estimate, now)
        if not self.perception.observer.problem:
            self.delays.note(views, estimate)
        self.delays.learn()
        self.perception.observer.upkeep()
        self.controller.servo.stamp_doubt = self.delays.doubt(self._rig, now)

    def _control(self, estimate: Estimate, now: float) -> None:
        self.controller.set_camera(self.conditions.camera(self.cameras[0], now))
        twist = self.controller.update(estimate, now, self._arm_pose())
        if twist is not None:
            self._steer(twist, now)
        self.runner.step(now)

    def _steer(self, twist: Array, now: float) -> None:
        self._send(twist, now)
        self._rig.twists.add(now, twist)
        self.trace.twists.append((now, twist))

    def _arm_pose(self) -> ArmPose:
        rig, now = self._rig, self.now
        base_M_tip = rig.tip_pose(now - self.cell.control.timeout)
        return ArmPose(base_M_tip, rig.tip_M_steered(now), rig.joint_age(now))

    def _announce(self, goal: Array) -> None:
        if self.cell.steers_camera:
            self.perception.aim(goal)

    def _view(self, frame: Frame, now: float, in_tip: bool) -> View:
        index, rig = frame.camera_index, self._rig
        name = self.cell.cameras[index]
        stamp = frame.stamp + self.cell.camera[name].time_offset
        if now > 0.5 and (problem := stamp_problem(frame.stamp, stamp, now)):  # time starts at zero
            raise InputError(problem)
        stamp = stamp if in_tip else self.delays.exposure(index, stamp)
        pose = rig.camera_pose(name, stamp, in_tip)
        twist = None if in_tip else rig.camera_twist(name, stamp)
        camera = self.conditions.camera(self.cameras[index], now)
        depth = None if frame.depth is None else Depth.aligned(to_metres(frame.depth), camera)
        return View(stamp, frame.features, camera, pose, index, frame.image, twist, depth)


def _next(now: float, period: float) -> float:
    return (math.floor(now / period + 1e-6) + 1) * period


def calibration(optics: Optics) -> Camera:
    """What the calibration of a simulated camera says."""
    focal = optics.calibrated_focal
    return Camera(optics.width, optics.height, focal, focal, *optics.centre, optics.distortion)
