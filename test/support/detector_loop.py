"""The closed loop without ROS, on a detector's poses."""

import tempfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from pbvs_ros.config.target_file import load_target
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation.detected.intake import Intake
from pbvs_ros.geometry import se3
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import Optics
from pbvs_ros.vision.detections import Detection, Detections
from support.cells import sim_cell
from support.detector import Flaws
from support.loops import PA10

_FOLDER = tempfile.TemporaryDirectory()
TARGET = Path(_FOLDER.name, "part.target.yaml")
TARGET.write_text("{kind: detected, topic: /detector/pose}")
PART = load_target(TARGET)


def header(stamp, frame):
    sec, nanosec = divmod(round(stamp * 1e9), 10**9)
    return SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame)


class DetectorLoop(Loop):
    """`flaws` may be changed between runs, apart from the timing. `misses` are stamped errors of
    the target's true pose in the camera, in metres and radians.
    """

    def __init__(self, flaws=Flaws(), seed=0, scenario=PA10, has_orientation=True, **overrides):  # noqa: B008
        optics = Optics(
            rate=flaws.rate,
            delay=flaws.delay,
            jitter=0.1,
            delay_jitter=0.1 * flaws.delay,
            is_stamped_on_arrival=flaws.is_stamped_on_arrival,
        )
        cell = sim_cell(**{"target": str(TARGET), "arm__rate": 100} | overrides)
        super().__init__(cell, replace(scenario, optics=optics, seed=seed, joint_rate=100.0))
        self.flaws, self._has_orientation = flaws, has_orientation
        self.intake, self.misses = Intake(cell, self.perception.observer), []
        self._random = np.random.default_rng(seed)

    def worst(self, since):
        return np.max([miss for time, *miss in self.misses if time >= since], axis=0)

    def states(self):
        return [state for _, state in self.trace.states]

    def _take_frames(self, now):
        for _, (frame,) in self._queue:
            if (pose := self.flaws.spoil(frame.truth, self._random)) is not None:
                self._detect(frame.stamp, pose, now)
        self._queue.clear()
        if estimate := self.intake.pace.due(now):
            self._control(estimate, now)
            self.controller.servo.stamp_doubt = self.intake.doubt
        self.intake.learn(now)
        if self._ticks % 5 == 0:
            self.misses.append((now, *se3.separation(self.world.truth(), self.trace.camera_M_goal)))

    def _detect(self, stamp, pose, now):
        pose = pose if self._has_orientation else se3.pose(pose[:3, 3])
        message = Detections(header(stamp, "wrist"), (Detection(pose, self._has_orientation),))
        self.intake.pace.hear(now)
        try:
            self.intake.take(message, self._rig, now)
        except (InputError, Unavailable) as error:
            self.causes.add(str(error))
