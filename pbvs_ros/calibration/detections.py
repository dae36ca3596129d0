"""Observations from the poses that somebody else's detector left in a bag."""

from pathlib import Path

from pbvs_ros.calibration.views import Observation
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.errors import InputError
from pbvs_ros.estimation.detected.flips import undo_flips
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.recording.bags.detections import DetectionSource

_NEW_VIEW = 0.002  # metres or radians by which a pose must change to count as another view


def detected_observations(
    path: Path, cell: Cell, target: DetectedTarget, most: int
) -> list[Observation]:
    """`cell` has no arm, and only the camera that is being calibrated."""
    stamps: list[float] = []
    poses: list[Array] = []
    for shot in DetectionSource(path, cell, target).shots():
        if not (shot.detections and (found := shot.detections.candidates)):
            continue
        if found[1:] or not found[0].has_orientation:
            fault = "several poses" if found[1:] else "no orientation"
            raise InputError(
                f"{cell.target}: the detector gives {fault} at {shot.stamp:.3f} s, and calibrating "
                "needs the whole pose of one object."
            )
        if not poses or max(se3.separation(found[0].frame_M_target, poses[-1])) > _NEW_VIEW:
            stamps.append(shot.stamp)
            poses.append(found[0].frame_M_target)
    pairs = list(zip(stamps, undo_flips(poses), strict=True))[:: len(poses) // most + 1]
    return [Observation.of_pose(f"{stamp:.3f} s", stamp, pose) for stamp, pose in pairs]
