"""Reading the messages of a ROS 1 or ROS 2 bag, without a ROS installation."""

import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from pbvs_ros.config.files import natural_order, read_yaml
from pbvs_ros.errors import InputError
from pbvs_ros.recording.bags import salvage
from pbvs_ros.recording.bags.vision_types import VISION_MSGS

_SUFFIXES = (".bag", ".mcap", ".db3", ".mcap.zstd", ".db3.zstd")


@cache
def ros2_types() -> Typestore:
    """The message types for writing, and for reading bags that do not define their own."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, fields in VISION_MSGS.items():
        store.register(get_types_from_msg(fields.replace("; ", "\n"), f"vision_msgs/msg/{name}"))
    return store


@cache
def _ros1_types() -> Typestore:
    store = get_typestore(Stores.ROS1_NOETIC)
    definition = "geometry_msgs/TransformStamped[] transforms"
    store.register(get_types_from_msg(definition, "tf2_msgs/msg/TFMessage"))
    return store


def is_bag(path: Path) -> bool:
    return bool(_storage_files(path))


class BagReader:
    """`types` and `counts` describe each topic. `damage` says what could not be read.

    A whole bag is read through its index. Any other is read file by file, as far as each goes.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.damage = path, ""
        self.types: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        self._store = ros2_types()
        self._reader: AnyReader | None = None
        try:
            if path.is_dir():
                read_yaml(path / "metadata.yaml")  # within limits, which rosbags' parser lacks
            reader = AnyReader([path], default_typestore=self._store)
            reader.open()
            if next(reader.messages(), None) is None:  # the metadata may not match the files
                reader.close()
                raise ValueError("it holds no messages")
        except Exception as error:  # rosbags passes on whatever its storage libraries raise
            self._open_files(error)
            return
        self._reader = reader
        for connection in reader.connections:
            self.types[_absolute(connection.topic)] = connection.msgtype
            self.counts[_absolute(connection.topic)] += connection.msgcount

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, float, Any]]:
        """Topic, time of recording and message, in order of that time."""
        if not any(self.counts[topic] for topic in topics):
            return
        for topic, kind, stamp, data in self._serialised(topics):
            try:
                if self._reader:
                    message = self._reader.deserialize(data, kind)
                elif self._is_ros1:
                    message = self._store.deserialize_ros1(data, kind)
                else:
                    message = self._store.deserialize_cdr(data, kind)
            except Exception as error:
                damage = f"{self.path}: a message on {topic} cannot be decoded ({error})."
                self.damage = self.damage or damage
            else:
                yield topic, stamp * 1e-9, message

    def has(self, topic: str, kind: str) -> bool:
        """Whether the topic has messages of this type, such as `JointState` or its full name."""
        return self.counts[topic] > 0 and f"/{self.types[topic]}".endswith(f"/{kind}")

    def topics(self, kinds: Collection[str]) -> list[str]:
        """Those that have messages of any of these kinds."""
        return [topic for topic in self.types if any(self.has(topic, kind) for kind in kinds)]

    def first(self, topic: str) -> Any:
        """The topic's first message, or None."""
        return next((message for _, _, message in self.messages([topic])), None)

    def close(self) -> None:
        if self._reader:
            self._reader.close()
        self._reader = None

    def _serialised(self, topics: Collection[str]) -> Iterator[salvage.Record]:
        if (reader := self._reader) is None:
            yield from (record for record in self._records() if record[0] in topics)
            return
        try:
            wanted = [c for c in reader.connections if _absolute(c.topic) in topics]
            for connection, stamp, data in reader.messages(wanted):
                yield _absolute(connection.topic), connection.msgtype, stamp, data
        except Exception as error:
            self._note_damage(self.path, error)

    def _open_files(self, cause: Exception) -> None:
        self._files = _storage_files(self.path)
        self._is_ros1 = any(file.suffix == ".bag" for file in self._files)
        if self._is_ros1:
            self._store = _ros1_types()
        self._unpacked = tempfile.TemporaryDirectory(prefix="pbvs_")
        for topic, kind, _, _ in self._records():
            self.types[topic] = kind
            self.counts[topic] += 1
        if not self.counts:
            raise InputError(f"{self.path}: cannot be read as a bag ({cause}).")

    def _records(self) -> Iterator[salvage.Record]:
        for index, file in enumerate(self._files):
            try:
                if file.suffix == ".zstd":
                    self._files[index] = salvage.unpack(file, Path(self._unpacked.name))
                for topic, kind, stamp, data in salvage.read_records(self._files[index]):
                    yield _absolute(topic), kind, stamp, data
            except Exception as error:
                self._note_damage(file, error)

    def _note_damage(self, path: Path, error: Exception) -> None:
        cause = str(error) or type(error).__name__
        damage = f"{path} is damaged or cut short ({cause}), and was read up to there."
        self.damage = self.damage or damage


def _storage_files(path: Path) -> list[Path]:
    files = path.iterdir() if path.is_dir() else [path]
    return sorted((file for file in files if file.name.endswith(_SUFFIXES)), key=natural_order)


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")
