"""A bag's images, each placed by the joint states and transforms recorded with it."""

from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pbvs_ros.config.intrinsics import Intrinsics
from pbvs_ros.config.names import resolve_topic
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry.messages import add_transforms, read_twist, seconds
from pbvs_ros.kinematics.chain import Chain, load_chain
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.recording.bags.reader import BagReader
from pbvs_ros.recording.source import Shot, Source
from pbvs_ros.vision.encodings import colour_of_message, decode_message

_TWIST = resolve_topic("twist")
_PATIENCE = 0.5  # seconds of recording that an image waits for its joint states


class BagSource(Source):
    def __init__(self, path: Path, cell: Cell) -> None:
        super().__init__(path)
        self._bag, self._cell = BagReader(path), cell
        self._images: dict[str, str] = {}  # camera by topic
        self._infos: dict[str, str] = {}
        self._intrinsics = {name: Intrinsics(cell, name) for name in cell.cameras}
        for name in cell.cameras:
            self._add_camera(name)
        self.length = self._bag.counts[next(iter(self._images))]
        self._joints = resolve_topic(cell.robot.joint_states_topic)
        self.rig = self._rig = Rig(cell, self._chain())
        for _, _, message in self._bag.messages(["/tf_static"]):
            add_transforms(self._rig.tf, message, is_static=True)

    def shots(self, with_colour: bool = False) -> Iterator[Shot]:
        rig, self._with_colour = self._rig, with_colour
        waiting: deque[tuple[str, float, Any]] = deque()
        topics = [*self._images, *self._infos, "/tf", _TWIST, *[self._joints] * bool(rig.chain)]
        for topic, recorded, message in self._bag.messages(topics):
            if topic in self._images:
                waiting.append((self._images[topic], recorded, message))
            elif topic in self._infos:
                self._intrinsics[self._infos[topic]].receive(message)
            elif topic == self._joints:
                stamp = seconds(message.header.stamp) or recorded
                rig.joints.add(stamp, message.name, message.position)
            elif topic == _TWIST:
                rig.twists.add(seconds(message.header.stamp), read_twist(message.twist))
            elif rig.needs_live_tf():
                add_transforms(rig.tf, message, is_static=False)
            while waiting:
                name, since, image = waiting[0]
                shot = self._shot(name, since, image, is_due=recorded > since + _PATIENCE)
                if shot is None:
                    break
                waiting.popleft()
                yield shot
        yield from filter(None, (self._shot(*entry, True) for entry in waiting))
        self.notes += [f"{item.note}." for item in self._intrinsics.values() if item.note]
        self.notes += filter(None, [self._bag.damage])
        self._bag.close()

    def _add_camera(self, name: str) -> None:
        field, intrinsics = f"camera.{name}", self._intrinsics[name]
        topic = self._find(f"{field}.image_topic", self._cell.camera[name].image_topic, "Image")
        if other := self._images.get(topic):
            raise InputError(
                f"{self._cell.source}: {field}.image_topic is also camera.{other}'s, {topic}. "
                "Give each camera its own."
            )
        self._images[topic] = name
        if intrinsics.topic:
            topic = self._find(f"{field}.info_topic", intrinsics.topic, "CameraInfo")
            if (info := self._bag.first(topic)) is None:
                raise InputError(f"{self._bag.damage} Name a file in {field}.calibration.")
            self._infos[topic] = name
            intrinsics.receive(info)

    def _shot(self, name: str, recorded: float, message: Any, is_due: bool) -> Shot | None:
        """The placed image. None if it cannot be placed yet, and may wait."""
        index, stamp = self._cell.cameras.index(name), seconds(message.header.stamp) or recorded
        self._rig.optical_frames[name] = message.header.frame_id.lstrip("/")
        try:
            exposure = stamp + self._cell.camera[name].time_offset
            pose = self._rig.camera_pose(name, exposure, self._cell.estimate_in == "tip")
            image = decode_message(message)
            camera = self._intrinsics[name].camera(image.shape)
            twist = self._rig.camera_twist(name, exposure)
            colour = colour_of_message(message) if self._with_colour else None
            return Shot(index, stamp, image, camera, pose, twist=twist, colour=colour)
        except Unavailable as error:
            return Shot(index, stamp, problem=str(error)) if is_due else None
        except InputError as error:
            return Shot(index, stamp, problem=str(error))

    def _find(self, field: str, name: str, kind: str) -> str:
        bag, topic = self._bag, resolve_topic(name)
        fitting = [other for other in bag.types if bag.has(other, kind)]
        if topic not in fitting:
            listing = ", ".join(fitting or bag.types) or "no topics"
            raise InputError(
                f'{self._cell.source}: {field} "{topic}" has no {kind} messages in {bag.path}. '
                f"The bag has: {listing}."
            )
        return topic

    def _chain(self) -> Chain | None:
        cell, bag = self._cell, self._bag
        if not cell.has_arm:
            return None
        if not bag.has(self._joints, "JointState"):
            self.notes.append(f"The bag has no {self._joints}, so the camera is the fixed frame.")
            return None
        if cell.robot.urdf:
            return load_chain(cell)
        topic = resolve_topic(cell.robot.description_topic)
        if (description := bag.first(topic)) is None:
            raise InputError(
                f"{cell.source}: robot.urdf is missing, and {bag.path} has no {topic}. "
                "Name the URDF file."
            )
        return load_chain(cell, description.data)
