"""A bag's images, with their depth."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pbvs_ros.config.intrinsics import Intrinsics
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.estimation.depth.stream import DepthStream
from pbvs_ros.geometry.messages import seconds
from pbvs_ros.recording.bags.placing import PlacingSource
from pbvs_ros.recording.source import Shot
from pbvs_ros.vision.encodings import colour_of_message, decode_message

_IMAGES = ("Image", "CompressedImage")


class BagSource(PlacingSource):
    """A shot for each image of each camera. The bag's types say which images are compressed."""

    def __init__(self, path: Path, cell: Cell) -> None:
        super().__init__(path, cell)
        self._images: dict[str, str] = {}  # camera by topic
        self._infos: dict[str, str] = {}
        self._depth_topics: dict[str, DepthStream] = {}
        self._depths: dict[str, DepthStream] = {}  # by camera
        self._without_depth: Counter[str] = Counter()  # images, by the cause
        self._intrinsics = {name: Intrinsics(cell, name) for name in cell.cameras}
        for name in cell.cameras:
            self._add_camera(name)
            if cell.camera[name].depth_topic:
                self._add_depth(name)
        self.length, self._with_colour = self._bag.counts[next(iter(self._images))], False

    def shots(self, with_colour: bool = False) -> Iterator[Shot]:
        self._with_colour = with_colour
        yield from self._placed([*self._images, *self._infos, *self._depth_topics])
        self.notes += [f"{item.note}." for item in self._intrinsics.values() if item.note]
        for problem, count in self._without_depth.most_common(3):
            self.notes.append(
                f"{count} images were estimated without depth: {problem.rstrip('.')}."
            )

    def _add_camera(self, name: str) -> None:
        field, intrinsics = f"{self._cell.source}: camera.{name}", self._intrinsics[name]
        topic = self._find(f"{field}.image_topic", self._cell.camera[name].image_topic, *_IMAGES)
        if other := self._images.get(topic):
            raise InputError(
                f"{field}.image_topic is also camera.{other}'s, {topic}. Give each camera its own."
            )
        self._images[topic] = name
        if intrinsics.topic:
            topic = self._find(f"{field}.info_topic", intrinsics.topic, "CameraInfo")
            if (info := self._bag.first(topic)) is None:
                raise InputError(f"{self._bag.damage} Name a file in camera.{name}.calibration.")
            self._infos[topic] = name
            intrinsics.receive(info)

    def _add_depth(self, name: str) -> None:
        field = f"{self._cell.source}: camera.{name}.depth_topic"
        topic = self._find(field, self._cell.camera[name].depth_topic, *_IMAGES)
        self._depths[name] = self._depth_topics[topic] = stream = DepthStream(self._cell, name)
        if stream.info_topic:
            topic = self._recorded_as(stream.info_topic, "CameraInfo")
            if self._bag.has(topic, "CameraInfo") and (info := self._bag.first(topic)) is not None:
                stream.receive_info(info)

    def _frames(self, topic: str, message: Any) -> Iterable[Any]:
        if topic in self._images:
            return [(self._images[topic], message)]
        if topic in self._infos:
            self._intrinsics[self._infos[topic]].receive(message)
        else:
            self._depth_topics[topic].receive(message)
        return []

    def _needs_tf(self) -> bool:
        return bool(self._depths) or super()._needs_tf()

    def _shot(self, frame: Any, recorded: float, is_due: bool) -> Shot | None:
        (name, message), depth = frame, None
        index, stamp = self._cell.cameras.index(name), seconds(message.header.stamp) or recorded
        if (depths := self._depths.get(name)) and not (is_due or depths.has_reached(stamp)):
            return None
        self._rig.optical_frames[name] = message.header.frame_id.lstrip("/")
        try:
            exposure = stamp + self._cell.camera[name].time_offset
            pose = self._rig.camera_pose(name, exposure, self._cell.estimate_in == "tip")
            image = decode_message(message)
            camera = self._intrinsics[name].camera(image.shape)
            twist = self._rig.camera_twist(name, exposure)
        except Unavailable as error:
            return Shot(index, stamp, problem=str(error)) if is_due else None
        except InputError as error:
            return Shot(index, stamp, problem=str(error))
        if depths and not (depth := depths.pair(message.header, camera, self._rig, exposure)):
            self._without_depth[depths.problem] += 1
        colour = colour_of_message(message) if self._with_colour else None
        return Shot(index, stamp, image, camera, pose, twist=twist, depth=depth, colour=colour)
