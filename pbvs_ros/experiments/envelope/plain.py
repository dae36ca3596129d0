"""The textbook scheme: each frame's own pose in the camera, times a gain, through our generator."""

from dataclasses import dataclass, replace

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.control.law import servo_twist, straight_twist
from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import Scenario
from pbvs_ros.sim.world import World
from pbvs_ros.supervision.controller import ArmPose, Controller


@dataclass(frozen=True)
class Tuning:
    """The gain at no error and at a large one, between which it is adapted as in ViSP."""

    near: float = 1.5
    far: float = 1.5
    is_straight: bool = False

    def twist(self, seen: Array, goal: Array, centre: Array) -> Array:
        if self.is_straight:
            way = straight_twist(seen, goal, 1.0)
        else:
            way = servo_twist(seen, goal, centre, 1.0)
        span = self.near - self.far
        return np.asarray(
            way * (self.far + span * np.exp(-30 * np.abs(way).max() / max(span, 1e-9)))
        )


class PlainLoop(Loop):
    """The same cell, tracker and limits, with no filter, prediction or guard on the pose."""

    def __init__(
        self,
        cell: Cell,
        scenario: Scenario,
        tuning: Tuning | None = None,
        world: World | None = None,
    ) -> None:
        self._tuning = tuning or Tuning()
        cameras = {name: replace(own, measure_delay=False) for name, own in cell.camera.items()}
        super().__init__(replace(cell, estimator="epnp", camera=cameras), scenario, world=world)

    def _make_controller(self) -> Controller:
        return _PlainController(self.cell, self._target, self._tuning, self._rig)


class _PlainController(Controller):
    def __init__(self, cell: Cell, target: Target, tuning: Tuning, rig: Rig) -> None:
        super().__init__(cell, target)
        self._tuning, self._rig = tuning, rig

    def update(self, estimate: Estimate, now: float, arm: ArmPose) -> Array | None:
        supervisor, speeds = self.supervisor, self.servo.max_speeds
        supervisor.sight(now)
        if not supervisor.may_steer or supervisor.goal is None:
            return None
        supervisor.steered(is_reached=False)
        camera = self._rig.camera_pose(self._cell.cameras[0], estimate.stamp)
        seen = se3.inverse(camera) @ estimate.base_M_target
        twist = self._tuning.twist(seen, supervisor.goal, self._target.centre)
        return se3.saturate(se3.carry(arm.tip_M_camera, se3.saturate(twist, *speeds)), *speeds)
