"""`pbvs calibrate auto` in the simulated cell, from rendered images of a ChArUco board."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from pbvs_ros.calibration.auto.capture import Capture
from pbvs_ros.calibration.auto.tour import SPEEDS, Tour
from pbvs_ros.calibration.lens import guessed_camera
from pbvs_ros.config.settings import Cell
from pbvs_ros.experiments.tracking import simulated_cell
from pbvs_ros.geometry import se3
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import SCENARIOS, FixedCamera, Optics, Placement, Scenario
from pbvs_ros.sim.world import Frame
from pbvs_ros.supervision.causes import Cause
from pbvs_ros.vision.trackers import create_tracker

BOARD = "kind: charuco\ndictionary: 4X4_50\nsquares: [7, 5]\nsquare: 0.025\nmarker: 0.018\n"
_LATE = 0.06  # seconds


@dataclass(frozen=True)
class Errors:
    """Of the mount, the time offset and the focal length; and the seconds that the arm moved."""

    distance: float
    angle: float
    offset: float
    focal: float
    duration: float


class TourLoop(Loop):
    """The tour takes the controller's place, as it does among the nodes.

    If the scenario has no camera on the arm, the tip carries the board from where it starts.
    """

    def __init__(self, cell: Cell, scenario: Scenario, knows_lens: bool = True) -> None:
        super().__init__(cell, scenario)
        optics, world, self.is_done = scenario.optics, self.world, False
        if not scenario.has_arm_camera:
            tip_M_board = se3.inverse(world.chain.pose(world.joints)) @ world.base_M_home
            home_M_base = se3.inverse(world.base_M_home)
            world.target_motion = lambda _: (
                home_M_base @ world.chain.pose(world.joints) @ tip_M_board
            )
        camera = self.cameras[0] if knows_lens else guessed_camera((optics.height, optics.width))
        self.tour = Tour(Capture(self._target, camera), cell)
        self._tracker = create_tracker(self._target, cell)
        self.supervisor.goal_speeds = SPEEDS
        self.enable()
        self.supervisor.begin_planned_move(Cause.CALIBRATING)

    def finish(self) -> None:
        while not self.is_done and self.supervisor.is_enabled:
            self.run(0.2)

    def _report_joints(self, now: float) -> None:
        super()._report_joints(now)
        if now > 0:
            self.tour.capture.tips.append((now, self._rig.tip_pose()))

    def _see(self, frames: list[Frame], now: float) -> None:
        tour, frame = self.tour, frames[0]
        features = frame.features
        if self._tracker and frame.image is not None:
            features = self._tracker.track(frame.image, frame.stamp, tour.capture.camera)
        tour.see(frame.stamp, features, now)
        twist = tour.step(now, self._rig.tip_pose())
        self.is_done = twist is None
        self._steer(np.zeros(6) if twist is None else twist, now)


def draw(seed: int, folder: Path, is_fixed: bool = False, **settings: Any) -> tuple[Cell, Scenario]:
    """A random cell, whose camera's stamps are late.

    The camera is up to 15 cm from the tip, turned any way, and about 42 cm from the board. If it
    `is_fixed`, the board is on the tip instead, turned any way.
    """
    random = np.random.default_rng([seed, 15])
    optics = Optics(rate=15, delay=_LATE, is_stamped_on_arrival=True, surround=32)
    scenario = replace(
        SCENARIOS["pa10"],
        start_joints=SCENARIOS["pa10"].goal_joints,
        mount_xyz=tuple(random.uniform(-0.085, 0.085, 3)),
        mount_turn=tuple(Rotation.random(random_state=seed).as_rotvec()),
        optics=optics,
        seed=seed,
    )
    xyz = random.uniform(-0.03, 0.03, 3) + np.array([0.0, 0.0, 0.42])
    quaternion = [*random.uniform(-0.12, 0.12, 3).tolist(), 1.0]
    if is_fixed:
        view = Placement(tuple(xyz), tuple(Rotation.from_quat(quaternion).as_rotvec()))
        scenario = replace(
            scenario, has_arm_camera=False, fixed_cameras=(FixedCamera(view, optics),)
        )
        xyz = np.array([0.0, 0.0, 0.06])  # the world puts the board at the goal, from the mount
    (folder / "board.yaml").write_text(BOARD)
    values = {
        "target": str(folder / "board.yaml"),
        "arm.rate": 250.0,
        "goal.xyz": xyz.tolist(),
        "goal.quaternion_xyzw": quaternion,
    }
    return simulated_cell("pa10", **values | settings), scenario


def run(
    seed: int,
    fits_lens: bool = False,
    is_fixed: bool = False,
    pixel_noise: float | None = None,
    **settings: Any,
) -> Errors:
    """One whole calibration. With `pixel_noise`, projected corners take the images' place."""
    with tempfile.TemporaryDirectory() as folder:
        cell, scenario = draw(seed, Path(folder), is_fixed, **settings)
        loop = TourLoop(cell, replace(scenario, pixel_noise=pixel_noise), not fits_lens)
    loop.finish()
    capture = loop.tour.capture
    if fits_lens:
        capture.fit_lens(is_rectified=False)
    result = capture.solve(0.0)
    errors = se3.separation(result.parent_M_camera, loop.world.eyes[0].parent_M_camera)
    offset = abs((result.time_offset or 0.0) + _LATE)
    return Errors(*errors, offset, abs(capture.camera.fx - loop.cameras[0].fx), loop.now)
