"""The motion that the generator has really commanded, after every limit."""

from typing import NamedTuple

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain


class _Reading(NamedTuple):
    q: Array
    corrections: Array
    pose: Array  # of the tip at `q`


class Odometer:
    """Sums the tip's steps, as `se3.minus` gives them, in the base frame's axes."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._sum = chain, np.zeros(6)
        self.restart()

    def restart(self) -> None:
        """A new stream may begin anywhere."""
        self._last: _Reading | None = None

    def read(self, state: Array, corrections: Array, age: float) -> tuple[float, ...]:
        """The sum and its rate, `age` seconds after the generator had this `state`.

        `corrections` have been added to its positions without being sent.
        """
        chain, q, velocities, last = self._chain, state[0], state[1], self._last
        if last is None:
            self._last = last = _Reading(q, corrections, chain.pose(q))
        before = last.pose
        is_corrected = np.count_nonzero(shift := corrections - last.corrections)
        if is_corrected:
            before = chain.pose(last.q + shift)
        if is_corrected or np.count_nonzero(q - last.q):
            self._last = last = _Reading(q, corrections, chain.pose(q))
            self._sum = self._sum + se3.minus(last.pose, before)
        if not np.count_nonzero(velocities):
            return (*self._sum.tolist(), *[0.0] * 6)
        rate = ((chain.jacobian(q) @ velocities).reshape(2, 3) @ last.pose[:3, :3].T).ravel()
        return (*(self._sum + age * rate).tolist(), *rate.tolist())
