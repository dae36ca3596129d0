"""The simulated cell: an arm with a lagging position servo, a late camera, and a target."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pbvs_ros.config.dots import DotTarget
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import load_target
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.chain import load_chain
from pbvs_ros.sim.render import Renderer
from pbvs_ros.sim.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Frame:
    """An image, the middle of its exposure, and the true `camera_M_target` then."""

    stamp: float
    image: Array
    truth: Array


class World:
    """Advances only when told to, so it runs in real time or as fast as it can, alike.

    `target_motion` gives the target's displacement in its own frame, by the time since the start.
    `hidden` lists dots that are covered.
    """

    def __init__(self, cell: Cell, scenario: Scenario) -> None:
        target, goal = load_target(Path(cell.target)), cell.goal.camera_M_goal
        if goal is None or not isinstance(target, DotTarget):
            raise InputError(f"{cell.source}: the simulated cell needs a goal and a dot target.")
        self.chain, self.scenario = load_chain(cell), scenario
        if len(scenario.start_joints) != len(self.chain.names):
            raise InputError(f"{cell.source}: robot.urdf is not the simulated arm's.")
        self.tip_M_camera = se3.pose(scenario.mount_xyz)
        self.target_motion: Callable[[float], Array] = lambda _: np.eye(4)
        self.hidden: Sequence[int] = ()
        self.joints = np.array(scenario.start_joints, float)
        self._base_M_target = self._camera_pose(np.array(scenario.goal_joints, float)) @ goal
        self._renderer = Renderer(scenario.optics, target, scenario.seed)
        self._random = np.random.default_rng(scenario.seed)
        self._setpoint = self.joints
        self._frames: deque[Frame] = deque()
        self.start_at(0.0)

    def start_at(self, start: float) -> None:
        """Set the clock, and drop the frames that are on their way."""
        self._frames.clear()
        self.time = self._start = self._next_exposure = start

    @property
    def velocities(self) -> Array:
        return (self._setpoint - self.joints) / self.scenario.servo_lag

    def command(self, positions: Array) -> None:
        """Set the servos. As on a forward controller, the last good command stands for ever."""
        if positions.shape == self.joints.shape and np.isfinite(positions).all():
            self._setpoint = np.clip(positions, self.chain.limits.lower, self.chain.limits.upper)

    def advance(self, time: float) -> None:
        """Move the arm on to `time`, exposing the frames that fall due."""
        optics = self.scenario.optics
        if self._next_exposure < time - 0.2:  # a host that cannot keep up drops frames
            self._next_exposure = time
        while self._next_exposure <= time:
            self._settle(self._next_exposure)
            poses = [self.truth(shift * optics.exposure) for shift in (-1 / 3, 0.0, 1 / 3)]
            self._frames.append(
                Frame(self.time, self._renderer.render(poses, self.hidden), poses[1])
            )
            self._next_exposure += (1 + optics.jitter * self._random.uniform(-1, 1)) / optics.rate
        self._settle(time)

    def delivered(self) -> list[Frame]:
        """The frames whose delay has passed since the last call."""
        frames = []
        while self._frames and self._frames[0].stamp + self.scenario.optics.delay <= self.time:
            frames.append(self._frames.popleft())
        return frames

    def truth(self, ahead: float = 0.0) -> Array:
        """The true `camera_M_target`, now or a moment `ahead`."""
        base_M_camera = self._camera_pose(self.joints + ahead * self.velocities)
        moved = self.target_motion(self.time + ahead - self._start)
        return se3.inverse(base_M_camera) @ self._base_M_target @ moved

    def _camera_pose(self, joints: Array) -> Array:
        return self.chain.pose(joints) @ self.tip_M_camera

    def _settle(self, time: float) -> None:
        if time > self.time:
            remaining = math.exp((self.time - time) / self.scenario.servo_lag)
            self.joints = self._setpoint + remaining * (self.joints - self._setpoint)
            self.time = time
