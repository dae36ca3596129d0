"""Reading the messages of a ROS 1 or ROS 2 bag, without a ROS installation."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from pbvs_ros.errors import InputError

_SUFFIXES = (".bag", ".mcap", ".db3")


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return (path / "metadata.yaml").exists() or bool(_storage_files(path))
    return path.suffix in _SUFFIXES


class BagReader:
    """`types` and `counts` describe each topic."""

    def __init__(self, path: Path) -> None:
        self.path = path
        is_bare = path.is_dir() and not (path / "metadata.yaml").exists()
        try:
            paths = _storage_files(path) if is_bare else [path]
            self._reader = AnyReader(paths, default_typestore=get_typestore(Stores.ROS2_JAZZY))
            self._reader.open()
        except Exception as error:  # rosbags passes on whatever its storage libraries raise
            raise InputError(f"{path}: cannot be read as a bag ({error}).") from None
        self.types: dict[str, str] = {}
        self.counts: dict[str, int] = {}
        for connection in self._reader.connections:
            topic = _absolute(connection.topic)
            self.types[topic] = connection.msgtype
            self.counts[topic] = self.counts.get(topic, 0) + connection.msgcount

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, float, Any]]:
        """Topic, time of recording and message, in order of that time."""
        wanted = [c for c in self._reader.connections if _absolute(c.topic) in topics]
        try:
            for connection, stamp, data in self._reader.messages(wanted) if wanted else ():
                message = self._reader.deserialize(data, connection.msgtype)
                yield _absolute(connection.topic), stamp * 1e-9, message
        except Exception as error:
            raise InputError(f"{self.path}: is damaged ({error}).") from None

    def first(self, topic: str) -> Any:
        """The topic's first message, or None."""
        return next((message for _, _, message in self.messages([topic])), None)

    def close(self) -> None:
        self._reader.close()


def _storage_files(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if file.suffix in _SUFFIXES)


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")
