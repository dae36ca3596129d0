"""A servo law: the classic image-based one, which moves each point straight across the image."""

import numpy as np

from pbvs_ros.control.law import ServoLaw
from pbvs_ros.geometry import se3


class ImageBased(ServoLaw):
    """`twist = −L⁺ (s − s*)`, where `s` is where the target's points are in the image."""

    def twist(self, camera_M_target, camera_M_goal):
        points = se3.transform(camera_M_target, self.target.points)
        wanted = se3.transform(camera_M_goal, self.target.points)
        error = points[:, :2] / points[:, 2:] - wanted[:, :2] / wanted[:, 2:]
        rows = []  # the interaction matrix L
        for x, y, z in points:
            u, v = x / z, y / z
            rows.append([-1 / z, 0, u / z, u * v, -1 - u * u, v])
            rows.append([0, -1 / z, v / z, 1 + v * v, -u * v, -u])
        cutoff = self.settings.get("cutoff", 1e-6)  # weaker directions than this are left alone
        return -np.linalg.lstsq(np.array(rows), error.ravel(), rcond=cutoff)[0]
