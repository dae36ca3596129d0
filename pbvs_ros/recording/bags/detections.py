"""A bag's poses from somebody else's detector."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.recording.bags.placing import PlacingSource
from pbvs_ros.recording.source import Shot
from pbvs_ros.vision.detections import TYPES, DetectionReader, Detections


class DetectionSource(PlacingSource):
    """A shot for each of the detector's messages, whose frame stands in for the camera's."""

    def __init__(self, path: Path, cell: Cell, target: DetectedTarget) -> None:
        super().__init__(path, cell)
        self._target, kinds = target, ("TFMessage",) if target.frame else TYPES
        self._topic = self._find(f"{cell.target}: topic", target.topic, *kinds)
        self.length = None if target.frame else self._bag.counts[self._topic]
        self._reader = DetectionReader(target)
        self._others: set[str] = set()  # frames on /tf

    def shots(self, with_colour: bool = False) -> Iterator[Shot]:
        count = 0
        for shot in self._placed([self._topic]):
            count += 1
            yield shot
        if self._target.frame and not count:
            raise InputError(
                f'{self._cell.target}: frame "{self._target.frame}" is not on /tf in {self.path}. '
                f"The bag has: {', '.join(sorted(self._others))}."
            )

    def _needs_tf(self) -> bool:
        return True

    def _frames(self, topic: str, message: Any) -> Iterable[Detections]:
        self._others.update(item.child_frame_id for item in getattr(message, "transforms", ()))
        try:
            return list(self._reader.read(message, self._rig.tf))
        except InputError as error:
            raise InputError(f"{self._cell.target}: {error}.") from None

    def _shot(self, frame: Detections, recorded: float, is_due: bool) -> Shot | None:
        stamp, cell = frame.stamp or recorded, self._cell
        if not (frame.candidates or frame.frame):
            return Shot(0, stamp, detections=frame)
        try:
            exposure = stamp + cell.camera[cell.cameras[0]].time_offset
            pose = self._rig.detector_pose(frame.frame, exposure, cell.estimate_in == "tip")
        except Unavailable as error:
            return Shot(0, stamp, problem=str(error)) if is_due else None
        return Shot(0, stamp, base_M_camera=pose, detections=frame)
