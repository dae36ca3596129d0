"""An estimator: each frame by itself, through OpenCV's SQPnP."""

import cv2
import numpy as np

from pbvs_ros.estimation import Estimate, Estimator, Setup, View
from pbvs_ros.geometry import se3


class Sqpnp(Estimator):
    def __init__(self, setup: Setup) -> None:
        self._target = setup.target

    def correct(self, view: View) -> Estimate | None:
        seen = view.sighting(self._target)  # model points, and their undistorted rays
        if len(seen) < 4:
            return None
        _, turn, shift = cv2.solvePnP(
            seen.points, seen.rays, np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP
        )
        camera_M_target = se3.compose(se3.exp_rotation(turn.ravel()), shift.ravel())
        base_M_target = view.base_M_camera @ camera_M_target
        return Estimate(view.stamp, base_M_target, np.zeros(6), 1e-6 * np.eye(12))

    def reset(self) -> None:
        pass
