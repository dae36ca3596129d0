"""The closed loop without ROS: the nodes' own algorithms on simulated time, deterministically."""

from itertools import groupby

from pbvs_ros.config.cell import held_cell
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.control.controller import Controller
from pbvs_ros.estimation import Estimate, Setup, View
from pbvs_ros.estimation.perception import Perception
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.chain import load_chain
from pbvs_ros.motion.generator import TrajectoryGenerator
from pbvs_ros.motion.rig import Rig
from pbvs_ros.recording.trace import Trace
from pbvs_ros.sim.scenario import Optics, Scenario
from pbvs_ros.sim.world import Frame, World
from pbvs_ros.vision.features import Features


class Loop:
    """Enable the `controller`, then `run`. Between runs, the `world` and the goal may change."""

    def __init__(self, cell: Cell, scenario: Scenario) -> None:
        self.world = World(cell, scenario)
        target, goal, chain = cell_target(cell), cell.goal.camera_M_goal, load_chain(cell)
        assert goal is not None  # the world has checked
        self.controller = Controller(cell, target)
        self.controller.set_goal(goal)
        self.generator = TrajectoryGenerator(chain, cell)
        self.trace = Trace(goal)
        self.perception = Perception(Setup(target, cell))
        self.held = None
        if cell.held.target:
            self.held = Perception(Setup(cell_target(held_cell(cell)), held_cell(cell)))
        self._cell, self._rig = cell, Rig(cell, chain)
        for name, eye in zip(cell.cameras, self.world.eyes, strict=True):
            self._rig.optical_frames[name] = name
            self._rig.tf.add(eye.parent, name, eye.parent_M_camera, None)
        self.cameras = [calibration(eye.optics) for eye in self.world.eyes]
        self._ticks, self._was_enabled = 0, False
        self._joint_period = max(1, round(cell.arm.rate / scenario.joint_rate))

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
        world, generator = self.world, self.generator
        for _ in range(round(duration / generator.dt)):
            now = self._ticks * generator.dt
            world.advance(now)
            if self._ticks % self._joint_period == 0:
                self._rig.joints.add(now, world.chain.names, world.joints.tolist(), now)
                self._supervise(now)
            for _, frames in groupby(world.delivered(), key=lambda frame: frame.stamp):
                self._see(list(frames), now)
            if (command := generator.tick(now)) is not None:
                world.command(command)
                self.trace.commands.append((now, command))
            self._ticks += 1
        return self.trace

    def _supervise(self, now: float) -> None:
        controller, generator, measured = self.controller, self.generator, self._rig.joints.latest()
        controller.watch(now)
        if fault := generator.straggler(measured):
            controller.fail(fault)
        if controller.is_enabled and not self._was_enabled:
            generator.enable(measured)
        elif self._was_enabled and not controller.is_enabled:
            generator.disable()
        self._was_enabled = controller.is_enabled
        if not self.trace.states or self.trace.states[-1][1] != controller.state.value:
            self.trace.states.append((now, controller.state.value))

    def _see(self, frames: list[Frame], now: float) -> None:
        trace = self.trace
        if self.held and (grasp := self.held.see([self._view(f, True) for f in frames])[1]):
            self.controller.hold(grasp)
        views, estimate = self.perception.see([self._view(frame, False) for frame in frames])
        if views[0].camera_index == 0:
            trace.truths.append((frames[0].stamp, frames[0].truth))
            trace.features.append((frames[0].stamp, views[0].features))
            trace.image = views[0].image if trace.image is None else trace.image
        if estimate is not None:
            self._control(estimate, now)

    def _control(self, estimate: Estimate, now: float) -> None:
        rig = self._rig
        twist = self.controller.update(estimate, now, rig.tip_pose(), rig.tip_M_steered(now))
        if twist is not None:
            self.generator.command(twist, now)
            rig.twists.add(now, twist)
            self.trace.twists.append((now, twist))

    def _view(self, frame: Frame, in_tip: bool) -> View:
        index, rig = frame.camera_index, self._rig
        name = self._cell.cameras[index]
        stamp = frame.stamp + self._cell.camera[name].time_offset
        pose = rig.camera_pose(name, stamp, in_tip)
        twist = None if in_tip else rig.camera_twist(name, stamp)
        return View(stamp, Features(), self.cameras[index], pose, index, frame.image, twist)


def calibration(optics: Optics) -> Camera:
    """What a perfect calibration of a simulated camera finds."""
    return Camera(
        optics.width, optics.height, optics.focal, optics.focal, *optics.centre, optics.distortion
    )
