"""Reading a bag in order, and placing each frame by the joint states and transforms around it."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pbvs_ros.config.names import resolve_topic
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError
from pbvs_ros.geometry.messages import add_transforms, read_twist, seconds
from pbvs_ros.kinematics.chain import Chain, load_chain
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.recording.bags.reader import BagReader
from pbvs_ros.recording.source import Shot, Source

_MAX_WAIT = 0.5  # seconds of recording that a frame waits for its joint states and its depth


class PlacingSource(Source):
    """A bag's frames, each with the pose of its camera in the base frame at the exposure.

    A frame is recorded before the joint states that follow its exposure, so it waits for them,
    as it does in the live nodes.
    """

    def __init__(self, path: Path, cell: Cell) -> None:
        super().__init__(path)
        self._bag, self._cell = BagReader(path), cell
        self._joints = self._recorded_as(cell.robot.joint_states_topic, "JointState")
        self.rig = self._rig = Rig(cell, self._chain())
        for _, _, message in self._bag.messages(["/tf_static"]):
            add_transforms(self._rig.tf, message, is_static=True)

    @abstractmethod
    def _frames(self, topic: str, message: Any) -> Iterable[Any]:
        """Take a message of one of the source's own topics, and give the frames that it holds."""

    @abstractmethod
    def _shot(self, frame: Any, recorded: float, is_due: bool) -> Shot | None:
        """The placed frame. None if it cannot be placed yet, unless it `is_due`."""

    def _needs_tf(self) -> bool:
        return self._rig.needs_live_tf()

    def _placed(self, own: list[str]) -> Iterator[Shot]:
        """The shots of the messages on the source's `own` topics, in their order."""
        rig = self._rig
        waiting: deque[tuple[Any, float]] = deque()
        twists = self._recorded_as("twist", "TwistStamped")
        topics = [*own, "/tf", twists]
        if rig.chain:
            topics.append(self._joints)
        for topic, recorded, message in self._bag.messages(topics):
            if topic == "/tf" and self._needs_tf():
                add_transforms(rig.tf, message, is_static=False)
            if topic in own:
                waiting.extend((frame, recorded) for frame in self._frames(topic, message))
            elif topic == self._joints:
                stamp = seconds(message.header.stamp) or recorded
                rig.joints.add(stamp, message.name, message.position)
            elif topic == twists and self._bag.has(topic, "TwistStamped"):
                rig.twists.add(seconds(message.header.stamp), read_twist(message.twist))
            yield from self._release(waiting, recorded)
        yield from self._release(waiting, math.inf)
        if self._bag.damage:
            self.notes.append(self._bag.damage)
        self._bag.close()

    def _release(self, waiting: deque[tuple[Any, float]], now: float) -> Iterator[Shot]:
        """Take from the front of the queue the frames that can be placed, or can wait no longer."""
        while waiting:
            frame, recorded = waiting[0]
            if not (shot := self._shot(frame, recorded, is_due=now > recorded + _MAX_WAIT)):
                return
            waiting.popleft()
            yield shot

    def _recorded_as(self, name: str, *kinds: str) -> str:
        """The bag's name for a topic, which may be in another namespace or be compressed."""
        fitting = self._bag.topics(kinds)
        for spelling in (name, f"{name}/compressed", f"{name}/compressedDepth"):
            if (topic := resolve_topic(spelling)) in fitting:
                return topic
            elsewhere = [other for other in fitting if other.endswith(f"/{spelling}")]
            if len(elsewhere) == 1:
                return elsewhere[0]
        return resolve_topic(name)

    def _find(self, field: str, name: str, *kinds: str) -> str:
        """The same, for a topic that must be there. `field` is the parameter that names it."""
        bag, topic = self._bag, self._recorded_as(name, *kinds)
        fitting = bag.topics(kinds)
        if topic not in fitting:
            listing = ", ".join(fitting or bag.types) or "no topics"
            names = " or ".join(kind.rpartition("/")[2] for kind in kinds)
            raise InputError(
                f'{field} "{topic}" has no {names} messages in {bag.path}. The bag has: {listing}.'
            )
        return topic

    def _chain(self) -> Chain | None:
        cell, bag = self._cell, self._bag
        if not cell.has_arm:
            return None
        if not bag.has(self._joints, "JointState"):
            self.notes.append(
                f"The bag has no JointState on {self._joints}, so the camera is the fixed frame."
            )
            return None
        if cell.robot.urdf:
            return load_chain(cell)
        topic = self._recorded_as(cell.robot.description_topic, "String")
        if not bag.has(topic, "String") or (description := bag.first(topic)) is None:
            raise InputError(
                f"{cell.source}: robot.urdf is missing, and {bag.path} has no {topic}. "
                "Name the URDF file."
            )
        return load_chain(cell, description.data)
