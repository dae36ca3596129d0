"""Writing a rosbag2 in MCAP, without a ROS installation."""

from enum import Enum
from pathlib import Path
from typing import Any

import cv2
from rosbags import interfaces
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from pbvs_ros.errors import InputError
from pbvs_ros.recording.bags.reader import ros2_types
from pbvs_ros.vision.encodings import colour_of_message, decode_message

_IMAGE, _COMPRESSED_IMAGE = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
_JPEG_QUALITY = 95
_NEVER = interfaces.QosTime(0, 0)
_LATCHED = interfaces.Qos(
    interfaces.QosHistory.KEEP_LAST,
    100,
    interfaces.QosReliability.RELIABLE,
    interfaces.QosDurability.TRANSIENT_LOCAL,
    _NEVER,
    _NEVER,
    interfaces.QosLiveliness.AUTOMATIC,
    _NEVER,
    False,
)


class Compression(Enum):
    """Both kinds compress each MCAP chunk with Zstandard, which `ros2 bag` reads as it is.

    That is lossless, and so gains little on a camera's noise. `JPEG` also stores the cameras'
    images as `CompressedImage` messages. Depth always stays exact.
    """

    NONE = "none"
    ZSTD = "zstd"
    JPEG = "jpeg"


def compressed_topic(topic: str) -> str:
    """Where image_transport has the JPEG images of a topic."""
    return f"{topic.removesuffix('/compressed')}/compressed"


class BagWriter:
    """A context that writes serialised messages to a new folder."""

    def __init__(self, folder: Path, compression: Compression = Compression.NONE) -> None:
        if folder.exists():
            raise InputError(f"{folder}: exists already. Record into a new folder.")
        self._writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
        if compression is not Compression.NONE:
            self._writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        self._compression, self._types = compression, ros2_types()
        self._connections: dict[str, interfaces.Connection] = {}
        self._to_jpeg: set[str] = set()

    def __enter__(self) -> "BagWriter":
        self._writer.open()
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.close()

    def add_topic(self, topic: str, kind: str, is_latched: bool = False) -> None:
        """Declare a topic. `ros2 bag play` offers a latched one to late subscribers too."""
        profiles = [_LATCHED] if is_latched else []
        self._connections[topic] = self._writer.add_connection(
            topic, kind, typestore=self._types, offered_qos_profiles=profiles
        )

    def add_camera(self, topic: str, kind: str) -> None:
        """Declare a camera's images. With JPEG, they are stored under `compressed_topic`."""
        if self._compression is not Compression.JPEG:
            self.add_topic(topic, kind)
            return
        self.add_topic(stored := compressed_topic(topic), _COMPRESSED_IMAGE)
        self._connections[topic] = self._connections[stored]
        if kind == _IMAGE:
            self._to_jpeg.add(topic)

    def write(self, topic: str, stamp: float, data: bytes) -> None:
        """Raises `InputError` for an image that cannot be made a JPEG."""
        if topic in self._to_jpeg:
            data = self._jpeg(self._types.deserialize_cdr(data, _IMAGE))
        self._writer.write(self._connections[topic], round(stamp * 1e9), data)

    def flush(self) -> None:
        """Hand all messages to the operating system, so that they outlast a killed process."""
        storage: Any = self._writer.storage
        if storage.chunk.msgs:
            storage.close_chunk()
        storage.bio.flush()

    def _jpeg(self, image: Any) -> bytes:
        pixels = colour_of_message(image)
        pixels = decode_message(image) if pixels is None else pixels
        encoding = "mono8" if pixels.ndim == 2 else "bgr8"
        file = cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1].ravel()
        fields = image.header, f"{encoding}; jpeg compressed {encoding}", file
        message = self._types.types[_COMPRESSED_IMAGE](*fields)
        return bytes(self._types.serialize_cdr(message, _COMPRESSED_IMAGE))
