"""A tf tree that needs no ROS, so that live nodes and replay resolve frames alike."""

from collections.abc import Iterator

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.timeline import Timeline

_LIFE, _SLOW_LIFE = 0.5, 3.0  # seconds that a transform outlives its stamp: least, and most


class TransformTree:
    """Each frame's parent, and its pose there over time.

    If it `expires`, a transform that is not static and has stopped coming no longer joins frames.
    """

    def __init__(self, expires: bool = False) -> None:
        self._expires = expires
        self._edges: dict[str, tuple[str, Timeline[Array]]] = {}
        self._static: set[str] = set()

    def add(self, parent: str, child: str, parent_M_child: Array, stamp: float | None) -> None:
        """Record a transform; a static one has no stamp."""
        if stamp is None or child not in self._edges or self._edges[child][0] != parent:
            self._edges[child] = parent, Timeline()
        self._edges[child][1].add(stamp or 0.0, parent_M_child)
        (self._static.add if stamp is None else self._static.discard)(child)

    def has_parent(self, frame: str) -> bool:
        return frame in self._edges

    def has_expired(self, frame: str, stamp: float) -> bool:
        """Whether the frame's transform was last sent over three of its intervals before."""
        if not self._expires or frame in self._static or frame not in self._edges:
            return False
        stamps = self._edges[frame][1].stamps
        interval = stamps[-1] - stamps[-2] if len(stamps) > 1 else _SLOW_LIFE
        return stamp - stamps[-1] > min(max(3 * interval, _LIFE), _SLOW_LIFE)

    def static_ancestors(self, frame: str) -> list[str]:
        """`frame` and the frames above it, as far as static transforms lead."""
        frames = [frame]
        while frame in self._static and (frame := self._edges[frame][0]) not in frames:
            frames.append(frame)
        return frames

    def ancestors(self, frame: str, stamp: float) -> Iterator[tuple[str, Array]]:
        """`frame` and each frame above it, with the pose of `frame` there at `stamp`."""
        above_M_frame = np.eye(4)
        visited = set()
        while frame not in visited:
            yield frame, above_M_frame
            visited.add(frame)
            if frame in self._edges and not self.has_expired(frame, stamp):
                frame, poses = self._edges[frame]
                before, after, fraction = poses.around(stamp)
                if fraction:
                    before = se3.plus(before, fraction * se3.minus(after, before))
                above_M_frame = before @ above_M_frame
