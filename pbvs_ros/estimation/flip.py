"""Noticing that a filter follows the wrong one of a flat target's two poses."""

from pbvs_ros.config.target import Target
from pbvs_ros.estimation.gating import AMBIGUOUS
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.pnp import Fit, Sighting


class FlipWatch:
    """Sums, over frames, the evidence for the mirror image of the pose that is being followed.

    One noisy frame that favours the mirror image changes nothing; a run of them does.
    """

    def __init__(self, target: Target) -> None:
        self._centre = target.centre
        self._normal = pnp.plane_normal(target.points, flatness=0.2)
        self._evidence = 0.0

    def better_pose(self, sighting: Sighting, fit: Fit, variance: float) -> Fit | None:
        """The mirror image of `fit`, once it is clearly the true pose."""
        if self._normal is None or fit.freedom <= 0:
            return None
        if self._evidence == 0 and fit.cost < fit.freedom * variance:
            return None  # nothing to explain
        mirror = pnp.refine(sighting, pnp.mirrored(fit.camera_M_target, self._centre, self._normal))
        if se3.separation(mirror.camera_M_target, fit.camera_M_target)[1] < 0.05:
            self._evidence = 0.0
            return None
        self._evidence = max(0.0, self._evidence + (fit.cost - mirror.cost) / variance)
        if self._evidence < 2 * AMBIGUOUS:
            return None
        self._evidence = 0.0
        return mirror
