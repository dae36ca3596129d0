"""The measured delays of a cell's cameras."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import Unavailable
from pbvs_ros.estimation.interface import Estimate, View
from pbvs_ros.estimation.timing.delay_meter import UNKNOWN, DelayMeter
from pbvs_ros.kinematics.rig import Rig

DELAY, DOUBT = "{} stamps late by (ms)", "{} delay known within (ms)"  # keys on /diagnostics
CALIBRATED = 0.01  # seconds of doubt about a camera whose stamps the user vouches for


def delay_values(camera: str, meter: DelayMeter) -> dict[str, str]:
    if meter.doubt >= UNKNOWN:
        return {}
    pairs = (DELAY, meter.delay), (DOUBT, meter.doubt)
    return {key.format(camera): f"{1e3 * value:.0f}" for key, value in pairs}


class CameraDelays:
    """Make each view at its `exposure`, and `note` it with its result. `learn` can wait."""

    def __init__(self, cell: Cell, target: Target) -> None:
        self.meters = {
            name: DelayMeter(target)
            for name, camera in cell.camera.items()
            if camera.measure_delay and cell.has_arm
        }
        self._names, self._in_tip = cell.cameras, cell.estimate_in == "tip"
        self._stamps: dict[int, float] = {}  # each camera's last, as it came
        self._unlearned: list[tuple[DelayMeter, float, View, Estimate | None]] = []

    def set_target(self, target: Target) -> None:
        self._unlearned.clear()
        for meter in self.meters.values():
            meter.set_target(target)

    def exposure(self, camera_index: int, stamp: float) -> float:
        """When a frame was exposed. The `stamp` includes the configured time offset."""
        self._stamps[camera_index] = stamp
        meter = self.meters.get(self._names[camera_index])
        return meter.exposure(stamp) if meter else stamp

    def note(self, views: Sequence[View], estimate: Estimate | None) -> None:
        for view in views:
            if meter := self.meters.get(self._names[view.camera_index]):
                meter.note(stamp := self._stamps[view.camera_index], view)
                self._unlearned.append((meter, stamp, view, estimate))

    def learn(self) -> None:
        for meter, stamp, view, estimate in self._unlearned:
            with suppress(np.linalg.LinAlgError):  # from a plugin's covariance that is none
                meter.learn(stamp, view, estimate)
        self._unlearned.clear()

    def values(self) -> dict[str, str]:
        """What has been measured, for /diagnostics."""
        values: dict[str, str] = {}
        for name, meter in self.meters.items():
            values |= delay_values(name, meter)
        return values

    def doubt(self, rig: Rig, now: float) -> float:
        """The most by which the stamps of a camera that moves relative to the target may be off."""
        doubts = [CALIBRATED]
        for name, meter in self.meters.items():
            try:
                if rig.is_carried(name, now) != self._in_tip:
                    doubts.append(meter.doubt)
            except Unavailable:  # it has given no view, then
                continue
        return max(doubts)
