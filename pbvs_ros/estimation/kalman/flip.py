"""Noticing that a filter follows the wrong one of a flat target's two poses."""

import numpy as np

from pbvs_ros.config.targets.target import Target
from pbvs_ros.estimation.kalman.gating import AMBIGUOUS
from pbvs_ros.geometry import kernels, planar, pnp
from pbvs_ros.geometry import se3_core as core
from pbvs_ros.geometry.jit import floats, short_kernel
from pbvs_ros.geometry.pnp import Fit
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.se3_core import Vector
from pbvs_ros.vision.following import is_turned

_CONVINCING = 2 * AMBIGUOUS  # variances
_EVERY = 4  # frames between looks at the mirror image, while nothing speaks for it
_SAME_POSE = 0.05  # radians within which the mirror image has fallen back to the pose itself


class FlipWatch:
    """Sums, over frames, the evidence for the mirror image of the pose that is being followed.

    A frame's evidence is how much better the mirror image fits, in variances. One noisy frame that
    favours it changes nothing; a run of them does. What a `bias` of so many pixels could explain is
    not counted, because that is the same in every frame and would add up.
    """

    def __init__(self, target: Target, bias: float) -> None:
        normal = planar.plane_normal(target.points, planar.NEARLY_FLAT)
        self._plane = (
            None if normal is None else (tuple(target.centre.tolist()), tuple(normal.tolist()))
        )
        self._allowance = 2 * bias**2
        self._evidence, self._frames = 0.0, -1

    def better_pose(self, fit: Fit, variance: float) -> Fit | None:
        """The mirror image of `fit`, once it is clearly the true pose."""
        self._frames += 1
        is_due = self._evidence > 0 or self._frames % _EVERY == 0
        if not is_due or self._plane is None or len(fit.sighting) < 4:
            return None
        _mirror(
            fit.base_M_target, floats(fit.base_M_camera), *self._plane, guess := np.empty((4, 4))
        )
        mirror = pnp.refine(fit.sighting, guess, fit.base_M_camera)
        if is_turned(mirror.base_M_target, fit.base_M_target, _SAME_POSE):
            advantage = (fit.cost - mirror.cost - self._allowance) / variance
            self._evidence = max(0.0, self._evidence + advantage)
        else:
            self._evidence = 0.0
        if self._evidence < _CONVINCING:
            return None
        self._evidence = 0.0
        return mirror


@short_kernel
def _mirror(pose: Array, camera: Array, centre: Vector, normal: Vector, result: Array) -> None:
    eye = camera[0, 3], camera[1, 3], camera[2, 3]
    kernels.store(core.mirror(kernels.rows_of(pose), centre, normal, eye), result)
