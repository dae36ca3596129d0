"""The closed loop without ROS: the nodes' own algorithms on simulated time, deterministically."""

from pathlib import Path

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import load_target
from pbvs_ros.control.controller import Controller
from pbvs_ros.estimation import Setup, View
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.motion.chain import load_chain
from pbvs_ros.motion.generator import TrajectoryGenerator
from pbvs_ros.motion.rig import Rig
from pbvs_ros.recording.trace import Trace
from pbvs_ros.sim.scenario import Scenario
from pbvs_ros.sim.world import Frame, World
from pbvs_ros.vision.trackers import create_tracker


class Loop:
    """Enable the `controller`, then `run`. Between runs, the `world` and the goal may change."""

    def __init__(self, cell: Cell, scenario: Scenario) -> None:
        self.world = World(cell, scenario)
        target, goal, chain = (
            load_target(Path(cell.target)),
            cell.goal.camera_M_goal,
            load_chain(cell),
        )
        assert goal is not None  # the world has checked
        self.controller = Controller(cell.control, target)
        self.controller.set_goal(goal)
        self.generator = TrajectoryGenerator(chain, cell)
        self.trace = Trace(goal)
        self._tracker, self._observer = create_tracker(target, cell), Observer(Setup(target, cell))
        self._name, self._rig = cell.cameras[0], Rig(cell, chain)
        self._rig.optical_frames[self._name] = "camera"
        self._rig.tf.add(chain.tip, "camera", self.world.tip_M_camera, None)
        optics = scenario.optics
        self._camera = Camera(
            optics.width,
            optics.height,
            optics.focal,
            optics.focal,
            *optics.centre,
            optics.distortion,
        )
        self._ticks, self._was_enabled = 0, False
        self._joint_period = max(1, round(cell.arm.rate / scenario.joint_rate))

    def run(self, duration: float) -> Trace:
        """Advance by `duration` seconds, and return the trace so far."""
        world, generator = self.world, self.generator
        for _ in range(round(duration / generator.dt)):
            now = self._ticks * generator.dt
            world.advance(now)
            if self._ticks % self._joint_period == 0:
                self._rig.joints.add(now, world.chain.names, world.joints.tolist(), now)
                self._supervise(now)
            for frame in world.delivered():
                self._see(frame, now)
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

    def _see(self, frame: Frame, now: float) -> None:
        rig, trace = self._rig, self.trace
        base_M_camera = rig.camera_pose(self._name, frame.stamp)
        self._tracker.goal = self.controller.camera_M_goal
        expected = self._observer.expected(frame.stamp, base_M_camera)
        features = self._tracker.track(frame.image, frame.stamp, self._camera, expected)
        trace.truths.append((frame.stamp, frame.truth))
        trace.features.append((frame.stamp, features))
        trace.image = frame.image if trace.image is None else trace.image
        estimate = self._observer.observe(View(frame.stamp, features, self._camera, base_M_camera))
        if estimate is None:
            return
        twist = self.controller.update(estimate, now, rig.tip_pose(), rig.tip_M_camera(now))
        if twist is not None:
            self.generator.command(twist, now)
            trace.twists.append((now, twist))
