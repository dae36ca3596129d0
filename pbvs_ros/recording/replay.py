"""The nodes' tracker and estimator, run over a recording."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError
from pbvs_ros.estimation import Estimate, Setup, View
from pbvs_ros.estimation.detected.pace import Pace
from pbvs_ros.estimation.observer import SIMULTANEOUS, Observer
from pbvs_ros.estimation.perception import Perception
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.recording.bags.detections import DetectionSource
from pbvs_ros.recording.bags.reader import is_bag
from pbvs_ros.recording.bags.source import BagSource
from pbvs_ros.recording.depth_folder import WithDepth
from pbvs_ros.recording.source import Shot, Source, check_readable
from pbvs_ros.recording.video_source import open_images
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.overlay import draw_overlay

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
    view: View | None = None
    estimate: Estimate | None = None
    work: float = 0.0  # seconds that the estimator took
    seen: str = ""  # what was there, if the target was not

    def overlay(self, target: Target) -> Array:
        """The image in RGB, with what was found drawn on it."""
        shot = self.shot
        assert shot.image is not None and shot.camera is not None
        return draw_overlay(shot.image, shot.camera, target, self.features, self.camera_M_target)

    def csv_row(self) -> str:
        pose = self.camera_M_target
        numbers = [] if pose is None else [*pose[:3, 3], *se3.quaternion(pose)]
        cells = [f"{number:.9f}" for number in numbers] or [""] * 7
        error = "" if self.error is None else f"{self.error:.3f}"
        stamp, count = f"{self.shot.stamp:.6f}", str(len(self.features))
        return ",".join([stamp, self.status.value, *cells, count, error])


def open_source(
    path: Path,
    cell: Cell,
    fps: float | None = None,
    depth: Path | None = None,
    target: Target | None = None,
) -> Source:
    """The recording at `path`: a bag, a folder of images, one image or a video.

    `depth` is a folder of depth images for any of them but a bag. Of a detected `target`, the
    recording is a bag with the detector's poses.
    """
    if fps is not None and not 0 < fps < 1e5:
        raise InputError(f"--fps is {fps}. Give a positive frame rate.")
    check_readable(path)
    if isinstance(target, DetectedTarget) and not is_bag(path):
        raise InputError(f"{path}: is not a bag, so it has no poses for {cell.target}. Give a bag.")
    if is_bag(path):
        if depth:
            raise InputError(
                f"--depth is for images and videos. For {path}, set camera.NAME.depth_topic."
            )
        if isinstance(target, DetectedTarget):
            return DetectionSource(path, cell, target)
        return BagSource(path, cell)
    images = open_images(path, cell, fps)
    return WithDepth(images, depth) if depth else images


def replay(source: Source, cell: Cell, target: Target) -> Iterator[Result]:
    """One result for each image of the first camera. It is `tracking` if any camera gave a pose.

    It ends with an `InputError` if none of those images could be used.
    """
    usable, first_problem = 0, ""
    estimate = _from_detections if isinstance(target, DetectedTarget) else _from_images
    for result in estimate(source, Setup(target, cell)):
        if result.shot.problem:
            first_problem = first_problem or result.shot.problem
        else:
            usable += 1
        yield result
    if not usable:
        if_empty = " ".join([f"{source.path}: holds no images.", *source.notes])
        raise InputError(first_problem or if_empty)


def _from_images(source: Source, setup: Setup) -> Iterator[Result]:
    perception, cell = Perception(setup), setup.cell
    is_seen = False  # by any camera, since the first camera's last image
    with_colour = perception.observer.estimator.needs_colour
    for shots in _simultaneous(source.shots(with_colour), len(cell.cameras)):
        views = [view for shot in shots if (view := _view(shot, cell))]
        views, estimate = perception.see(views) if views else ([], None)
        is_seen = is_seen or estimate is not None
        if first := next((shot for shot in shots if shot.camera_index == 0), None):
            if first.problem:
                yield Result(first, Status.LOST, Features())
            else:
                yield _result(first, views[0], perception, is_seen)
            is_seen = False


def _from_detections(source: Source, setup: Setup) -> Iterator[Result]:
    """The target is predicted for as long as it would be live."""
    observer, pace, cell = Observer(setup), Pace(setup.cell), setup.cell
    base_M_frame, offset = None, cell.camera[cell.cameras[0]].time_offset
    for shot in source.shots():
        pace.hear(stamp := shot.stamp + offset)
        view, estimate, seen = None, None, shot.detections.seen if shot.detections else ""
        if shot.detections and shot.base_M_camera is not None:
            base_M_frame = shot.base_M_camera
            view = View.of_detections(stamp, shot.detections.candidates, base_M_frame)
            if view.detections:
                pace.take(estimate := observer.observe(view), stamp)
        if base_M_frame is None or observer.estimate is None or not pace.is_current(stamp):
            yield Result(shot, Status.LOST, Features(), seen=seen)
            continue
        pose = se3.inverse(base_M_frame) @ observer.estimate.pose_at(stamp)
        status = Status.TRACKING if estimate else Status.PREDICTED
        yield Result(shot, status, Features(), pose, None, view, observer.estimate, observer.work)


def _result(shot: Shot, view: View, perception: Perception, is_seen: bool) -> Result:
    observer, seen = perception.observer, "" if is_seen else perception.seen
    pose = observer.expected(view.stamp, view.base_M_camera)
    status, error = Status.LOST, None
    if pose is not None:
        status = Status.TRACKING if is_seen else Status.PREDICTED
        error = view.sighting(observer.target).error(pose) if view.features else None
    return Result(
        shot, status, view.features, pose, error, view, observer.estimate, observer.work, seen
    )


def _simultaneous(shots: Iterable[Shot], cameras: int) -> Iterator[list[Shot]]:
    """The shots in groups that were taken together, with at most one of each camera."""
    group: list[Shot] = []
    for shot in shots:
        is_repeat = any(shot.camera_index == other.camera_index for other in group)
        if group and (is_repeat or abs(shot.stamp - group[0].stamp) > SIMULTANEOUS):
            yield group
            group = []
        group.append(shot)
        if len(group) == cameras:
            yield group
            group = []
    if group:
        yield group


def _view(shot: Shot, cell: Cell) -> View | None:
    if shot.camera is None or shot.base_M_camera is None:
        return None
    index = shot.camera_index
    stamp = shot.stamp + cell.camera[cell.cameras[index]].time_offset
    contents = shot.image, shot.twist, shot.depth, shot.colour
    return View(stamp, Features(), shot.camera, shot.base_M_camera, index, *contents)
