"""`pbvs calibrate auto` in the simulated cell, from rendered images of a ChArUco board."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from pbvs_ros.calibration.auto.observations import Observations
from pbvs_ros.calibration.auto.tour import SPEEDS, Tour
from pbvs_ros.calibration.lens import guessed_camera
from pbvs_ros.config.settings import Cell
from pbvs_ros.experiments.tracking import simulated_cell
from pbvs_ros.geometry import se3
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import SCENARIOS, Optics, Scenario
from pbvs_ros.sim.world import Frame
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
    """The tour takes the controller's place, as it does among the nodes."""

    def __init__(self, cell: Cell, scenario: Scenario, knows_lens: bool = True) -> None:
        super().__init__(cell, scenario)
        optics, self.is_done = scenario.optics, False
        camera = self.cameras[0] if knows_lens else guessed_camera((optics.height, optics.width))
        self.tour = Tour(Observations(self._target, camera), cell.control)
        self._tracker = create_tracker(self._target, cell)
        self.supervisor.goal_speeds = SPEEDS
        self.enable()
        self.supervisor.retreat()

    def finish(self) -> None:
        while not self.is_done and self.supervisor.is_enabled:
            self.run(0.2)

    def _report_joints(self, now: float) -> None:
        super()._report_joints(now)
        if now > 0:
            self.tour.observations.tips.append((now, self._rig.tip_pose()))

    def _see(self, frames: list[Frame], now: float) -> None:
        tour, frame = self.tour, frames[0]
        features = frame.features
        if self._tracker and frame.image is not None:
            features = self._tracker.track(frame.image, frame.stamp, tour.observations.camera)
        tour.see(frame.stamp, features, now)
        twist = tour.step(now, self._rig.tip_pose())
        self.is_done = twist is None
        self._steer(np.zeros(6) if twist is None else twist, now)


def draw(seed: int, folder: Path, **settings: Any) -> tuple[Cell, Scenario]:
    """A camera up to 15 cm from the tip, turned any way, whose stamps are late."""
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
    (folder / "board.yaml").write_text(BOARD)
    values = {
        "target": str(folder / "board.yaml"),
        "arm.rate": 250.0,
        "goal.xyz": (random.uniform(-0.03, 0.03, 3) + np.array([0.0, 0.0, 0.42])).tolist(),
        "goal.quaternion_xyzw": [*random.uniform(-0.12, 0.12, 3).tolist(), 1.0],
    }
    return simulated_cell("pa10", **values | settings), scenario


def run(
    seed: int, fits_lens: bool = False, pixel_noise: float | None = None, **settings: Any
) -> Errors:
    """With `pixel_noise`, projected corners take the images' place."""
    with tempfile.TemporaryDirectory() as folder:
        cell, scenario = draw(seed, Path(folder), **settings)
        loop = TourLoop(cell, replace(scenario, pixel_noise=pixel_noise), not fits_lens)
    loop.finish()
    observations = loop.tour.observations
    if fits_lens:
        observations.fit_lens(is_rectified=False)
    result = observations.solve(0.0)
    errors = se3.separation(result.parent_M_camera, loop.world.tip_M_camera)
    offset = abs((result.time_offset or 0.0) + _LATE)
    return Errors(*errors, offset, abs(observations.camera.fx - loop.cameras[0].fx), loop.now)
