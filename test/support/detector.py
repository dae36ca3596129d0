"""A detector with the flaws of real ones. It owes nothing to pbvs_ros."""

from dataclasses import dataclass

import numpy as np

from support.outside_arm import matrix


@dataclass(frozen=True)
class Flaws:
    """The noise is that of each axis. Outliers, flips and gaps are shares of the poses."""

    rate: float = 4.0
    delay: float = 0.3
    metres: float = 0.002
    degrees: float = 1.0
    outliers: float = 0.05
    flips: float = 0.0
    gaps: float = 0.0
    is_stamped_on_arrival: bool = False

    def spoil(self, pose, random):
        """What the detector makes of a true pose; None if it misses it."""
        shift = random.normal(0, self.metres, 3)
        turn = random.normal(0, np.radians(self.degrees), 3)
        if random.random() < self.outliers:  # from 2 to 30 cm, and from 10° to 150°
            size = 15 ** random.random()
            shift, turn = (size * k * _direction(random) for k in (0.02, np.radians(10)))
        result = matrix(pose[:3, 3] + shift, turn) @ matrix(-pose[:3, 3]) @ pose
        if random.random() < self.flips:
            result = result @ matrix(rotvec=(0, 0, np.pi))
        return None if random.random() < self.gaps else result


def _direction(random):
    vector = random.normal(size=3)
    return vector / np.linalg.norm(vector)
