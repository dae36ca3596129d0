"""What a calibration is computed from."""

from dataclasses import dataclass, replace

import numpy as np

from pbvs_ros.calibration import poses
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.pnp import Sighting
from pbvs_ros.geometry.se3 import Array


@dataclass(frozen=True, eq=False)
class Observation:
    """The target in one image. `covariance` is the pose's, for one pixel of noise.

    `sighting` is None where the pose comes from another program.
    """

    name: str
    stamp: float
    camera_M_target: Array
    covariance: Array
    sighting: Sighting | None = None

    @classmethod
    def of(cls, name: str, stamp: float, sighting: Sighting) -> "Observation | None":
        fits = pnp.solve(sighting) if len(sighting) >= 4 else []
        if not fits:
            return None
        fit = fits[0]
        covariance = np.linalg.inv(fit.jacobian.T @ fit.jacobian + 1e-6 * np.eye(6))
        return cls(name, stamp, fit.camera_M_target, covariance, sighting)

    @classmethod
    def of_pose(cls, name: str, stamp: float, camera_M_target: Array) -> "Observation":
        """A pose that is as uncertain as if it came from a square a third as wide as it is far."""
        side = np.linalg.norm(camera_M_target[:3, 3]) / 6
        points = side * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
        square = Sighting(points, np.zeros((4, 2)), np.tile(600 * np.eye(2), (4, 1, 1)))
        _, jacobian = square.linearise(camera_M_target)
        return cls(name, stamp, camera_M_target, np.linalg.inv(jacobian.T @ jacobian + np.eye(6)))

    def error(self, camera_M_target: Array) -> float:
        """The RMS distance of the features from a pose's, in pixels; NaN if there are none."""
        return float("nan") if self.sighting is None else self.sighting.error(camera_M_target)

    def relabelled(self, symmetry: Array) -> "Observation":
        """The same image, had the look-alike pose `camera_M_target @ symmetry` been taken."""
        pose, sighting = self.camera_M_target @ symmetry, self.sighting
        carry = np.eye(6)
        carry[:3, 3:] = -se3.skew(pose[:3, 3] - self.camera_M_target[:3, 3])
        if sighting is not None:
            points = se3.transform(se3.inverse(symmetry), sighting.points)
            sighting = Sighting(points, sighting.rays, sighting.scales, sighting.ids)
        covariance = carry @ self.covariance @ carry.T
        return replace(self, camera_M_target=pose, covariance=covariance, sighting=sighting)


class Views:
    """Observations, each with the arm's pose.

    The camera is rigid on its `parent`, and the target on its `holder`: the tip and the base, or
    for a fixed camera the base and the tip. `rates` are the tip's velocities in the base, as steps
    of `se3.plus` a second, for views taken in motion.
    """

    def __init__(
        self,
        observations: list[Observation],
        base_M_tip: Array,
        is_fixed: bool,
        rates: Array | None = None,
    ) -> None:
        self.observations, self.base_M_tip = observations, base_M_tip
        self.is_fixed, self.rates = is_fixed, rates
        self.camera_M_target = np.array(
            [observation.camera_M_target for observation in observations]
        )
        self.covariances = np.array([observation.covariance for observation in observations])
        self._counts = np.array([len(s.sighting) if s.sighting else 4 for s in observations])
        self.parent_M_holder = base_M_tip if is_fixed else poses.inverse(base_M_tip)

    def __len__(self) -> int:
        return len(self.observations)

    def in_pixels(self, steps: Array) -> Array:
        """The RMS distance by which a small step of each view's pose moves its features."""
        pulls = np.linalg.solve(self.covariances, steps[:, :, None])[:, :, 0]
        return np.sqrt(np.abs((steps * pulls).sum(axis=1)) / self._counts)

    def only(self, keep: Array) -> "Views":
        rows = np.arange(len(self))[keep]
        rates = None if self.rates is None else self.rates[rows]
        return Views(
            [self.observations[i] for i in rows], self.base_M_tip[rows], self.is_fixed, rates
        )
