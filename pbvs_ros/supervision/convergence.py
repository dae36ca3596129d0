"""Deciding, through noise, that the goal has been reached."""

from collections import deque

import numpy as np

from pbvs_ros.config.groups.servoing import ControlSettings
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_HOLD = 0.6  # seconds
_BAND = 4.0  # tolerances that a single estimate may be off


class Convergence:
    """Reached when the error has stayed in a wide band, and its mean is within the tolerances."""

    def __init__(self) -> None:
        self._errors: deque[tuple[float, Array]] = deque()
        self._is_reached = False

    def reset(self) -> None:
        self._errors.clear()
        self._is_reached = False

    def update(self, now: float, error: Array, settings: ControlSettings) -> bool:
        """Add an error, a step of `se3.minus`, and return whether the goal is reached."""
        tolerances = np.array([settings.position_tolerance, settings.angle_tolerance])
        if (se3.magnitudes(error) > _BAND * tolerances).any():
            self.reset()
            return False
        self._errors.append((now, error))
        if now - self._errors[0][0] >= _HOLD:
            self._errors.popleft()
            mean = se3.magnitudes(np.mean([error for _, error in self._errors], axis=0))
            self._is_reached = bool((mean <= tolerances * (2 if self._is_reached else 1)).all())
        return self._is_reached
