"""The closed loop without ROS: the nodes' own algorithms on simulated time, deterministically."""

from itertools import groupby

from pbvs_ros.config.cell import held_cell
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.control.controller import Controller
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation import Estimate, Setup, View
from pbvs_ros.estimation.perception import Perception
from pbvs_ros.estimation.stamp_checks import stamp_problem
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.motion.keeper import Keeper
from pbvs_ros.recording.trace import Trace
from pbvs_ros.sim.scenario import Optics, Scenario
from pbvs_ros.sim.world import Frame, World


class Conditions:
    """What stands between the world and the nodes. Override these to plant faults."""

    def frames(self, frames: list[Frame], now: float) -> list[Frame]:
        """The frames that reach the nodes, of those that the cameras deliver now."""
        return frames

    def joints(self, joints: Array, now: float) -> tuple[float, Array] | None:
        """The stamp and the positions of a joint state, if one is sent."""
        return now, joints

    def camera(self, camera: Camera, now: float) -> Camera:
        """What `camera_info` says."""
        return camera

    def is_running(self, node: str, now: float) -> bool:
        return True


class Loop:
    """Enable the `controller`, then `run`. Between runs, the `world` and the goal may change.

    `causes` gathers what the nodes would have said on /diagnostics.
    """

    def __init__(self, cell: Cell, scenario: Scenario) -> None:
        self.world, self.conditions = World(cell, scenario), Conditions()
        self._cell, self._target, chain = cell, cell_target(cell), load_chain(cell)
        assert cell.goal.camera_M_goal is not None  # the world has checked
        self.trace, self.causes = Trace(cell.goal.camera_M_goal), set[str]()
        self._rig = Rig(cell, chain)
        for name, eye in zip(cell.cameras, self.world.eyes, strict=True):
            self._rig.optical_frames[name] = name
            self._rig.tf.add(eye.parent, name, eye.parent_M_camera, None)
        self.cameras = [calibration(eye.optics) for eye in self.world.eyes]
        self.keeper = Keeper(chain, cell, self._rig.joints)
        self.generator = self.keeper.generator
        self.keeper.set_enabled(False)
        self.start_controller()
        self.start_perception()
        self._ticks, self._was_enabled = 0, False
        self._joint_period = max(1, round(cell.arm.rate / scenario.joint_rate))

    def start_controller(self) -> None:
        """Make the controller anew, as a restart of its node does."""
        self.controller = Controller(self._cell, self._target)
        self.controller.set_goal(self.trace.camera_M_goal)

    def start_perception(self) -> None:
        """Make the trackers and estimators anew."""
        self.perception, self.held = Perception(Setup(self._target, self._cell)), None
        if self._cell.held.target:
            cell = held_cell(self._cell)
            self.held = Perception(Setup(cell_target(cell), cell))

    def misplace(self, camera: str, error: Array) -> None:
        """Let the nodes believe that a camera is at `error` in its true frame."""
        eye = self.world.eyes[self._cell.cameras.index(camera)]
        self._rig.tf.add(eye.parent, camera, eye.parent_M_camera @ error, None)

    def aim(self, goal: Array, is_taught: bool = False) -> None:
        """What a message on `goal` does."""
        self.controller.set_goal(goal)
        self.trace.camera_M_goal = goal
        if self._cell.steers_camera:
            self.perception.aim(goal, is_taught)

    def teach(self) -> None:
        """What the `teach` service does. Errors are then measured from the present true pose."""
        self.aim(self.controller.present_view(self.world.time), is_taught=True)
        self.trace.camera_M_goal = self.world.truth()

    def run(self, duration: float) -> Trace:
        """Advance by `duration` seconds, and return the trace so far."""
        world, conditions, dt = self.world, self.conditions, self.generator.dt
        for _ in range(round(duration / dt)):
            now = self._ticks * dt
            world.advance(now)
            if self._ticks % self._joint_period == 0:
                if state := conditions.joints(world.joints, now):
                    self._rig.joints.add(state[0], world.chain.names, state[1].tolist(), now)
                self._supervise(now)
            frames = conditions.frames(world.delivered(), now)
            for _, group in groupby(frames, key=lambda frame: frame.stamp):
                try:
                    self._see(list(group), now)
                except (InputError, Unavailable) as error:
                    self.causes.add(str(error))
            if (
                conditions.is_running("trajectory_generator", now)
                and (command := self.keeper.tick(now)) is not None
            ):
                world.command(command)
                self.trace.commands.append((now, command))
            self._ticks += 1
        return self.trace

    def _supervise(self, now: float) -> None:
        controller, keeper, trace = self.controller, self.keeper, self.trace
        if self.conditions.is_running("pbvs_controller", now):
            controller.watch(now)
            controller.servo.arm = self.generator.feedback
            if trouble := keeper.fault or keeper.blocker * bool(self._ticks):
                controller.fail(trouble)
            if controller.is_enabled != self._was_enabled:
                keeper.set_enabled(controller.is_enabled)
            self._was_enabled = controller.is_enabled
        keeper.supervise(now)
        generator = keeper.generator
        self.causes.update(
            (controller.reason, generator.reason, generator.hindrance, keeper.notice(now))
        )
        if not trace.states or trace.states[-1][1] != controller.state.value:
            trace.states.append((now, controller.state.value))

    def _see(self, frames: list[Frame], now: float) -> None:
        trace, is_running = self.trace, self.conditions.is_running
        if not (is_running("feature_extractor", now) and is_running("pose_estimator", now)):
            return
        if self.held and (grasp := self.held.see([self._view(f, now, True) for f in frames])[1]):
            self.controller.hold(grasp)
        views, estimate = self.perception.see([self._view(frame, now, False) for frame in frames])
        self.causes.add(self.perception.observer.problem)
        if views[0].camera_index == 0:
            trace.truths.append((frames[0].stamp, frames[0].truth))
            trace.features.append((frames[0].stamp, views[0].features))
            trace.image = views[0].image if trace.image is None else trace.image
        if estimate is not None and is_running("pbvs_controller", now):
            self._control(estimate, now)

    def _control(self, estimate: Estimate, now: float) -> None:
        rig, controller = self._rig, self.controller
        controller.set_camera(self.conditions.camera(self.cameras[0], now))
        base_M_tip = rig.tip_pose(now - self._cell.control.timeout)
        if (
            twist := controller.update(estimate, now, base_M_tip, rig.tip_M_steered(now))
        ) is not None:
            self.keeper.receive(twist, rig.tip_frame, 0.0, now)
            rig.twists.add(now, twist)
            self.trace.twists.append((now, twist))

    def _view(self, frame: Frame, now: float, in_tip: bool) -> View:
        index, rig = frame.camera_index, self._rig
        name = self._cell.cameras[index]
        stamp = frame.stamp + self._cell.camera[name].time_offset
        if now > 0.5 and (problem := stamp_problem(frame.stamp, stamp, now)):  # time starts at zero
            raise InputError(problem)
        pose = rig.camera_pose(name, min(stamp, now - 1 / self.world.scenario.joint_rate), in_tip)
        twist = None if in_tip else rig.camera_twist(name, stamp)
        camera = self.conditions.camera(self.cameras[index], now)
        return View(stamp, frame.features, camera, pose, index, frame.image, twist)


def calibration(optics: Optics) -> Camera:
    """What a perfect calibration of a simulated camera finds."""
    return Camera(
        optics.width, optics.height, optics.focal, optics.focal, *optics.centre, optics.distortion
    )
