"""The motion that the generator has really commanded, after every limit."""

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain


class Odometer:
    """Sums the tip's steps, as `se3.minus` gives them, in the base frame's axes."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._sum = chain, np.zeros(6)
        self._last: Array | None = None

    def restart(self) -> None:
        """A new stream may begin anywhere."""
        self._last = None

    def read(self, state: Array, corrections: Array, age: float) -> tuple[float, ...]:
        """The sum and its rate, `age` seconds after the generator had this `state`.

        `corrections` have been added to its positions without being sent.
        """
        chain, (q, velocities) = self._chain, state[:2]
        sent, last = q - corrections, self._last
        self._last, pose = sent, chain.pose(q)
        if last is not None:
            self._sum = self._sum + se3.minus(pose, chain.pose(last + corrections))
        rate = ((chain.jacobian(q) @ velocities).reshape(2, 3) @ pose[:3, :3].T).ravel()
        return (*(self._sum + age * rate).tolist(), *rate.tolist())
