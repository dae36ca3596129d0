"""Live frames, while they wait for the other cameras' of the same moment."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

from pbvs_ros.estimation.observer import SIMULTANEOUS

PATIENCE = 0.15  # seconds that a frame waits for the joint states of its exposure
_SYNCHRONY = 0.3  # seconds for which a whole set of simultaneous images promises another
_PROMISED, _CHANCE = 0.05, 0.008  # seconds that an image waits for company, with and without that


@dataclass(frozen=True, eq=False)
class Arrival:
    camera: str
    message: Any
    exposure: float
    time: float


class FrameQueue:
    """Gives frames out oldest first, in groups of up to `size` that were exposed together."""

    def __init__(self, size: int) -> None:
        self._size, self._last_whole = size, -math.inf
        self._waiting: deque[Arrival] = deque(maxlen=50)

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, arrival: Arrival) -> None:
        self._waiting.append(arrival)

    def next_group(self, now: float) -> list[Arrival]:
        """The oldest group, unless it is worth waiting for. It stays until it is removed."""
        while self._waiting:
            group = self._oldest_group()
            if len(group) == self._size:
                self._last_whole = now
                return group
            are_synchronised = abs(now - self._last_whole) < _SYNCHRONY
            if abs(now - group[0].time) < (_PROMISED if are_synchronised else _CHANCE):
                break
            if not are_synchronised:
                return group
            self._waiting.popleft()  # half of a stereo pair would jolt the estimate
        return []

    def remove(self, group: list[Arrival]) -> None:
        for arrival in group:
            self._waiting.remove(arrival)

    def _oldest_group(self) -> list[Arrival]:
        first = self._waiting[0]
        group = {first.camera: first}
        for other in self._waiting:
            if len(group) < self._size and abs(other.exposure - first.exposure) <= SIMULTANEOUS:
                group.setdefault(other.camera, other)
        return list(group.values())
