"""From a detector's messages to estimates: what `pose_estimator` does, without ROS."""

import math
from contextlib import suppress

import numpy as np

from pbvs_ros.config.groups.servoing import ControlSettings
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation.detected.estimator import DetectionFilter
from pbvs_ros.estimation.detected.pace import Pace
from pbvs_ros.estimation.interface import View
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.estimation.timing.camera_delays import CALIBRATED, delay_values
from pbvs_ros.estimation.timing.delay_meter import UNKNOWN, DelayMeter
from pbvs_ros.estimation.timing.stamp_checks import stamp_problem
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.vision.detections import Detection, Detections

_OLDEST = 1.0  # seconds
_SPACING = 0.03  # seconds between the camera's poses for the delay meter


def max_age(cell: Cell) -> float:
    """Of a detector's poses on arrival. A `control.max_delay` that the user has lowered holds."""
    delay = cell.control.max_delay
    return delay if delay < ControlSettings.max_delay else max(delay, _OLDEST)


class Intake:
    """Places a live detector's poses, measures their delay, and gives the result to `pace`."""

    def __init__(self, cell: Cell, observer: Observer) -> None:
        self.observer, self.pace, self._cell = observer, Pace(cell), cell
        self._settings, self._in_tip = cell.camera[cell.cameras[0]], cell.estimate_in == "tip"
        self._meter = DelayMeter(observer.target, is_slow=True)
        self._is_measured = self._settings.measure_delay and cell.has_arm
        self._is_moving = False  # whether the detector's frame moves in that of the estimates
        self._sampled = -math.inf
        self._unlearned: tuple[Rig, str, float, Detection, Array] | None = None

    @property
    def doubt(self) -> float:
        """The most by which the stamps may be off, as far as that matters."""
        return max(self._meter.doubt * (self._is_measured and self._is_moving), CALIBRATED)

    def select(self, observer: Observer) -> None:
        self.observer, self._unlearned = observer, None
        self._meter.set_target(observer.target)
        self.pace.reset()

    def take(self, detections: Detections, rig: Rig, now: float) -> None:
        """Raises `InputError` or `Unavailable` for poses that cannot be used, or not yet."""
        stamp, frame = detections.stamp + self._settings.time_offset, detections.frame
        self._check_stamp(detections.stamp, stamp, now)
        exposure = self._meter.exposure(stamp)
        base_M_frame = rig.detector_pose(frame, exposure, self._in_tip)
        self._is_moving = rig.is_detector_carried(frame, exposure) != self._in_tip
        view = View.of_detections(exposure, detections.candidates, base_M_frame)
        estimator = self.observer.estimator
        if isinstance(estimator, DetectionFilter):
            # Poses that come slowly, and yet seem new, are probably stamped when they are sent.
            is_suspect = self.doubt >= UNKNOWN and now - stamp < self.pace.period / 4
            estimator.stamp_doubt = max(self.doubt, 3 * self.pace.period * is_suspect)
        estimate = self.observer.observe(view)
        if self.observer.problem:
            raise InputError(self.observer.problem)
        self.pace.take(estimate, now)
        if self._is_measured and self._is_moving and isinstance(estimator, DetectionFilter):
            self._meter.note(stamp, view)
            if estimate and estimator.taken:
                self._unlearned = rig, frame, stamp, estimator.taken, base_M_frame

    def learn(self, now: float) -> None:
        """Measure the delay by the last pose. It can wait until the estimate is out."""
        if self._unlearned:
            (rig, frame, stamp, taken, base_M_frame), self._unlearned = self._unlearned, None
            self._sample_poses(rig, frame, stamp, now)
            with suppress(np.linalg.LinAlgError):
                self._meter.learn_detection(stamp, taken, base_M_frame)

    def values(self) -> dict[str, str]:
        """What has been measured, for /diagnostics."""
        values = delay_values(self._cell.cameras[0], self._meter)
        values["detector rate (Hz)"] = f"{1 / (self.pace.period or math.inf):.1f}"
        values["detector timeout (ms)"] = f"{1e3 * self.pace.patience:.0f}"
        estimator = self.observer.estimator
        if isinstance(estimator, DetectionFilter) and estimator.taken:
            values["detector noise (mm)"] = f"{1e3 * estimator.noise[0]:.2f}"
            if estimator.taken.has_orientation:
                values["detector noise (deg)"] = f"{math.degrees(estimator.noise[1]):.2f}"
        return values

    def _check_stamp(self, given: float, stamp: float, now: float) -> None:
        if problem := stamp_problem(given, stamp, now if self._cell.has_arm else math.inf, "poses"):
            raise InputError(problem)
        if now - stamp > (limit := max_age(self._cell)):
            raise InputError(
                f"the detector's poses are {now - stamp:.1f} s old, and the limit is {limit:g} s: "
                "check the clocks, or raise control.max_delay"
            )

    def _sample_poses(self, rig: Rig, frame: str, stamp: float, now: float) -> None:
        """A slow detector's own frames are too few to tell how the camera moved between them."""
        start = self._sampled + _SPACING if 0 < now - self._sampled < 2 * _OLDEST else stamp
        with suppress(Unavailable):
            for time in np.arange(start, now, _SPACING).tolist():
                self._meter.add_pose(time, rig.detector_pose(frame, time, self._in_tip))
                self._sampled = time
