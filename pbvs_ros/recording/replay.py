"""The nodes' tracker and estimator, run over a recording."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

import numpy as np

from pbvs_ros.config.goal import starting_goal
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target import Target
from pbvs_ros.errors import InputError
from pbvs_ros.estimation import Setup, View
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.recording.bag_reader import is_bag
from pbvs_ros.recording.footage import IMAGE_SUFFIXES, ImageFolder, Video
from pbvs_ros.recording.source import Shot, Source
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.trackers import create_tracker

CSV_HEADER = "stamp,status,x,y,z,qx,qy,qz,qw,features,error_px"


class Status(str, Enum):
    TRACKING = "tracking"
    PREDICTED = "predicted"
    LOST = "lost"


@dataclass(frozen=True, eq=False)
class Result:
    """One image of the first camera. `error` is the features' RMS distance from the pose's."""

    shot: Shot
    status: Status
    features: Features
    camera_M_target: Array | None = None
    error: float | None = None

    def csv_row(self) -> str:
        pose = self.camera_M_target
        numbers = [] if pose is None else [*pose[:3, 3], *se3.quaternion(pose)]
        cells = [f"{number:.9f}" for number in numbers] or [""] * 7
        error = "" if self.error is None else f"{self.error:.3f}"
        return ",".join(
            [f"{self.shot.stamp:.6f}", self.status.value, *cells, str(len(self.features)), error]
        )


def open_source(path: Path, cell: Cell, fps: float | None = None) -> Source:
    """The recording at `path`: a bag, a folder of images, one image or a video."""
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: does not exist or cannot be read. Check the path.")
    if is_bag(path):
        from pbvs_ros.recording.bag_source import BagSource

        return BagSource(path, cell)
    if path.is_dir() or path.suffix.lower() in IMAGE_SUFFIXES:
        return ImageFolder(path, cell, fps)
    return Video(path, cell, fps)


def replay(source: Source, cell: Cell, target: Target) -> Iterator[Result]:
    """One result for each image of the first camera."""
    observer = Observer(Setup(target, cell))
    trackers = [create_tracker(target, cell) for _ in cell.cameras]
    trackers[0].goal = starting_goal(cell.goal)[0]
    for shot in source.shots():
        result = Result(shot, Status.LOST, Features())
        if shot.image is not None and shot.camera and shot.base_M_camera is not None:
            index = shot.camera_index
            stamp = shot.stamp + cell.camera[cell.cameras[index]].time_offset
            expected = observer.expected(stamp, shot.base_M_camera)
            features = trackers[index].track(shot.image, stamp, shot.camera, expected)
            view = View(stamp, features, shot.camera, shot.base_M_camera, index)
            is_seen = observer.observe(view) is not None
            pose = observer.expected(stamp, shot.base_M_camera)
            status = (
                Status.TRACKING if is_seen else Status.LOST if pose is None else Status.PREDICTED
            )
            result = Result(shot, status, features, pose, _error(view, target, pose))
        if shot.camera_index == 0:
            yield result


def _error(view: View, target: Target, camera_M_target: Array | None) -> float | None:
    if camera_M_target is None or not view.features:
        return None
    residuals, _ = view.sighting(target).linearise(camera_M_target)
    return float(np.sqrt(2 * np.mean(residuals**2)))
