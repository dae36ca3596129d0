"""The space that the tour keeps to, which is what the user is asked to clear."""

import math
from dataclasses import dataclass

import numpy as np

from pbvs_ros.calibration.auto.rough_mount import RoughMount
from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

MAX_TRAVEL, MAX_TURN = 0.30, math.radians(60)  # of the tip, from its start
MAX_DESCENT = 0.15  # metres towards the board's plane, and never more than half the way


@dataclass(frozen=True, eq=False)
class Envelope:
    """`home` is `base_M_tip` at the start, and `min_distance` is `guard.min_distance`.

    The board usually lies on a table that the collision guard has not been told of, so its plane
    is kept away from as well.
    """

    home: Array
    mount: RoughMount
    target: Target
    min_distance: float

    def usage(self, base_M_tip: Array) -> float:
        """The largest share of any of the limits that this pose of the tip takes up."""
        travel, turn = se3.separation(base_M_tip, self.home)
        points = se3.transform(self.mount.view(base_M_tip), self.target.points - self.target.centre)
        nearness = self.min_distance / np.linalg.norm(points, axis=1).min()
        shares = [travel / MAX_TRAVEL, turn / MAX_TURN, nearness]
        for start, height in zip(self._heights(self.home), self._heights(base_M_tip), strict=True):
            shares.append(np.sign(start) * (start - height) / min(MAX_DESCENT, abs(start) / 2))
        return float(max(shares))

    def _heights(self, base_M_tip: Array) -> list[float]:
        """Of the camera and the tip, along the board's normal. None if the arm holds the board."""
        if self.mount.is_fixed or self.target.normal is None:
            return []
        centre_M_camera = se3.inverse(self.mount.view(base_M_tip))
        centre_M_tip = centre_M_camera @ se3.inverse(self.mount.parent_M_camera)
        return [float(pose[:3, 3] @ self.target.normal) for pose in (centre_M_camera, centre_M_tip)]
