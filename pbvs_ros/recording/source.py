"""What replay reads: any recording, as a stream of placed images."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array


@dataclass(frozen=True, eq=False)
class Shot:
    """One image. `stamp` is the recording's; `problem` says why `image` or the rest is missing."""

    camera_index: int
    stamp: float
    image: Array | None = None
    camera: Camera | None = None
    base_M_camera: Array | None = None
    problem: str = ""
    twist: Array | None = None


class Source(ABC):
    """`length` counts the first camera's images, if known. `notes` are for the user."""

    length: int | None = None

    def __init__(self) -> None:
        self.notes: list[str] = []

    @abstractmethod
    def shots(self) -> Iterator[Shot]:
        """The images, in the order in which they were recorded."""
