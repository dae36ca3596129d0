"""The box in which the tip's origin must stay."""

import numpy as np

from pbvs_ros.config.groups.servoing import GuardSettings
from pbvs_ros.geometry.se3 import Array

_APPROACH = 3.0  # 1/s; rate at which the tip closes on a wall
_MARGIN = 0.002  # metres, for the curve of a stop's path


class Workspace:
    """A tip that starts outside may only move inwards."""

    def __init__(self, settings: GuardSettings, start: Array) -> None:
        self._low = np.minimum(np.array(settings.workspace_min) + _MARGIN, start - 1e-6)
        self._high = np.maximum(np.array(settings.workspace_max) - _MARGIN, start + 1e-6)

    def contains(self, place: Array) -> bool:
        return bool((place >= self._low).all() and (place <= self._high).all())

    def share(self, base_M_tip: Array, twist: Array) -> float:
        """How much of the tip's twist is allowed, from 0 to 1."""
        place, velocity = base_M_tip[:3, 3], base_M_tip[:3, :3] @ twist[:3]
        room = np.where(velocity > 0, self._high - place, place - self._low)
        allowed = _APPROACH * np.maximum(room - _MARGIN, 0.0)
        moving = velocity != 0
        return float((allowed[moving] / np.maximum(abs(velocity[moving]), 1e-12)).min(initial=1.0))
