"""Reading another program's poses of the target, whether they come from rclpy or from a bag."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.messages import read_pose, seconds
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.transform_tree import TransformTree

TYPES = (
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/PointStamped",
    "vision_msgs/msg/Detection3DArray",
)
TYPE_NAMES = ", ".join(kind.rpartition("/")[2] for kind in TYPES)
_FARTHEST = 50.0  # metres
_UNKNOWN_TURN = 3.0  # rad² about every axis, which says that the orientation was not measured


@dataclass(frozen=True, eq=False)
class Detection:
    """One pose. `covariances` are those of its position and its orientation, where given."""

    frame_M_target: Array
    has_orientation: bool = True
    covariances: tuple[Array | None, Array | None] = (None, None)


@dataclass(frozen=True, eq=False)
class Detections:
    """What may be the target in one message, the surest first; or else what was `seen`."""

    header: Any
    candidates: tuple[Detection, ...] = ()
    seen: str = ""

    @property
    def stamp(self) -> float:
        return seconds(self.header.stamp)

    @property
    def frame(self) -> str:
        return str(self.header.frame_id.lstrip("/"))


class DetectionReader:
    """Passes over poses that are sent again with their old stamp, as relays to tf often do."""

    def __init__(self, target: DetectedTarget) -> None:
        self._target, self._stamp = target, math.nan

    def read(self, message: Any, tree: TransformTree) -> Iterator[Detections]:
        for detections in _read(message, self._target, tree):
            if detections.stamp != self._stamp or not detections.stamp:
                self._stamp = detections.stamp
                yield detections


def _read(message: Any, target: DetectedTarget, tree: TransformTree) -> list[Detections]:
    """Those of a message of any of the `TYPES`, or of a `TFMessage`, which mostly has none."""
    if hasattr(message, "transforms"):
        return list(_from_tf(message, target, tree))
    if hasattr(message, "detections"):
        return [_from_array(message, target)]
    if target.class_id or target.id:
        raise InputError(
            f"{target.topic} has one pose a message, so no class_id or id can be chosen from it"
        )
    if hasattr(message, "point"):
        return [_checked(message.header, [_detection(message.point, None)])]
    return [_checked(message.header, [_from_pose(message.pose, target)])]


def _from_tf(message: Any, target: DetectedTarget, tree: TransformTree) -> Iterator[Detections]:
    """The target's frame may also hang, by static transforms, from the one that is detected."""
    moving = tree.static_ancestors(target.frame)[-1]
    for item in message.transforms:
        if item.child_frame_id.lstrip("/") == moving:
            pose = read_pose(item.transform.translation, item.transform.rotation)
            pose = pose @ dict(tree.ancestors(target.frame, 0.0))[moving]
            if target.position_only:
                pose = se3.pose(pose[:3, 3])
            yield _checked(item.header, [Detection(pose, not target.position_only)])


def _from_array(message: Any, target: DetectedTarget) -> Detections:
    header, scored, others = message.header, [], set()
    for item in message.detections:
        results = sorted(item.results, key=lambda result: -_hypothesis(result)[1])
        class_id, score = _hypothesis(results[0]) if results else ("", 0.0)
        id = str(getattr(item, "id", ""))
        if target.class_id not in ("", class_id) or target.id not in ("", id or class_id):
            others.add(" ".join(filter(None, [class_id, id and f"with id {id}"])))
            continue
        # Some detectors give only a box, and some only fill in the header of each detection.
        has_pose = results and any(_xyz(results[0].pose.pose.position))
        scored.append(
            (score, _from_pose(results[0].pose if has_pose else item.bbox.center, target))
        )
        if not (header.frame_id and seconds(header.stamp)) and seconds(item.header.stamp):
            header = item.header
    if not scored:
        names = ", ".join(sorted(others - {""})[:8])
        return Detections(header, seen=f"the detector reports {names or 'nothing that fits'}")
    return _checked(header, [item for _, item in sorted(scored, key=lambda pair: -pair[0])])


def _hypothesis(result: Any) -> tuple[str, float]:
    """The class and its score. Before Humble, they were fields of the result itself."""
    if hasattr(result, "hypothesis"):
        return str(result.hypothesis.class_id), result.hypothesis.score
    return str(result.id), result.score


def _from_pose(pose: Any, target: DetectedTarget) -> Detection:
    """Of a `Pose` or a `PoseWithCovariance`."""
    covariance = np.zeros((6, 6))
    if hasattr(pose, "covariance"):
        pose, covariance = pose.pose, np.reshape(pose.covariance, (6, 6))
    is_turned = not (target.position_only or covariance.diagonal()[3:].min() > _UNKNOWN_TURN)
    halves = _usable(covariance[:3, :3]), _usable(covariance[3:, 3:])
    return _detection(pose.position, pose.orientation if is_turned else None, halves)


def _detection(
    position: Any, orientation: Any, covariances: tuple[Array | None, Array | None] = (None, None)
) -> Detection:
    if orientation is None:
        return Detection(se3.pose(_xyz(position)), False, (covariances[0], None))
    return Detection(read_pose(position, orientation), True, covariances)


def _usable(covariance: Array) -> Array | None:
    """None for the zeros or the -1 by which ROS says "unknown", and for any other that is none."""
    if not (np.abs(covariance) < 1e12).all():
        return None
    covariance = (covariance + covariance.T) / 2
    return covariance if np.linalg.eigvalsh(covariance)[0] > 0 else None


def _checked(header: Any, candidates: list[Detection]) -> Detections:
    """Many detectors send zeros, or NaN, when they have found nothing."""
    distances = [math.hypot(*item.frame_M_target[:3, 3]) for item in candidates]
    good = (item for item, far in zip(candidates, distances, strict=True) if 0 < far < _FARTHEST)
    if kept := tuple(good):
        return Detections(header, kept)
    if distances[0] >= _FARTHEST:
        return Detections(
            header, seen=f"the detector's pose is {distances[0]:.0f} away, so not in metres"
        )
    return Detections(
        header, seen="the detector's pose is zero or not finite, or its quaternion is"
    )


def _xyz(point: Any) -> tuple[float, float, float]:
    return point.x, point.y, point.z
