"""The part of a pose's error that no filter averages away.

Blur, gamma and the pixel grid put each feature a little off, by the same amount in every frame. On
a large target that hardly matters. On a small flat one, seen head-on, it is degrees of false tilt.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pbvs_ros.config.targets.markers import MarkerTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.estimation.interface import Estimate, View
from pbvs_ros.geometry import se3
from pbvs_ros.geometry import se3_core as core
from pbvs_ros.geometry.se3 import Array

_INDEPENDENT = 12  # features beyond which more of them share the same errors
_REFRESH, _OVERDUE = 0.09, 0.2  # seconds for which a camera's geometry is reused; and at the most
_LIFE = 0.4  # and for which it counts at all
_UNBOUNDED = np.diag(np.repeat([0.05, 0.3], 3) ** -2.0)  # for views that fix no pose by themselves


@dataclass(frozen=True, eq=False)
class _Geometry:
    """What one camera's view tells of the pose, and two errors that are not independent.

    `mirror` is the step to a mirror image that fits too. `swelling` is the pull, as information
    times a step, of markers whose edges all seem a little further out.
    """

    stamp: float
    information: Array
    mirror: Array
    swelling: Array


class PixelBias:
    """Adds the covariance of `bias` pixels on each feature of the latest views.

    `ambiguity` is the part of that which allows for a flat target's mirror image.
    """

    def __init__(self, target: Target, bias: float) -> None:
        self._target, self._bias = target, bias
        self._cameras: dict[int, _Geometry] = {}
        self._covariance, self.ambiguity = np.zeros((12, 12)), np.zeros((12, 12))
        self._latest: tuple[Estimate, Sequence[View]] | None = None

    def widen(self, estimate: Estimate, views: Sequence[View]) -> Estimate:
        """It takes the last geometry, unless `refresh` has not been called for a while."""
        self._latest = estimate, views
        self.refresh(_OVERDUE)
        covariance = estimate.covariance + self._covariance
        return Estimate(estimate.stamp, estimate.base_M_target, estimate.velocity, covariance)

    def refresh(self, age: float = _REFRESH) -> None:
        """Work out anew the geometry of each camera's that is older than `age`."""
        if self._latest is None:
            return
        estimate, views = self._latest
        for view in views:
            last = self._cameras.get(view.camera_index)
            if len(view.features) and not (last and 0 <= view.stamp - last.stamp < age):
                self._cameras[view.camera_index] = self._geometry(view, estimate.base_M_target)
                self._combine(view.stamp)

    def _combine(self, now: float) -> None:
        fresh = [item for item in self._cameras.values() if abs(now - item.stamp) < _LIFE]
        covariance = np.linalg.inv(_UNBOUNDED + sum(item.information for item in fresh))
        swelling = covariance @ sum(item.swelling for item in fresh)
        covariance += swelling[:, None] * swelling
        mirror = fresh[0].mirror * (len(fresh) == 1)  # a second viewpoint tells the two apart
        self.ambiguity[:6, :6] = mirror[:, None] * mirror
        self._covariance[:6, :6] = covariance + self.ambiguity[:6, :6]

    def _geometry(self, view: View, base_M_target: Array) -> _Geometry:
        sighting, target = view.sighting(self._target), self._target
        seen = se3.inverse(view.base_M_camera) @ base_M_target
        bias = self._bias * math.sqrt(max(len(sighting) / _INDEPENDENT, 1.0))
        information, mirror, swelling = np.zeros((6, 6)), np.zeros(6), np.zeros(6)
        if target.normal is not None and len(sighting) >= 4:
            points = sighting.points
            seen, information, mirror = _flat(seen, points, target.normal, bias / view.camera.fx)
        if len(sighting):
            _, jacobian = sighting.linearise(seen)
            information += jacobian.T.dot(jacobian) / bias**2
            if isinstance(target, MarkerTarget) and len(sighting) % 4 == 0:
                corners = sighting.rays.reshape(-1, 4, 2)
                outward = corners - corners.mean(axis=1, keepdims=True)
                outward *= math.sqrt(2) / (np.linalg.norm(outward, axis=2, keepdims=True) + 1e-12)
                swelling = jacobian.T @ outward.ravel() * self._bias / bias**2
        turn = se3.rotate_twice(view.base_M_camera[:3, :3])
        return _Geometry(
            view.stamp, turn.dot(information).dot(turn.T), turn.dot(mirror), turn.dot(swelling)
        )


def _flat(seen: Array, points: Array, normal: Array, bias: float) -> tuple[Array, Array, Array]:
    """For a flat target: the pose at which to linearise, further information, and its mirror.

    Foreshortening grows with the square of the tilt. So the bias, here in radians of a ray, passes
    for a tilt of `blind`, at which the Jacobian would claim much too much. Such a tilt counts as
    none, and is bounded by `blind` in its place. Only perspective tells a tilt's sign.
    """
    count, rows = len(points), seen.tolist()
    offsets = points - (centre := points.sum(axis=0) / count)
    arm = core.rotate(rows, centre.tolist())  # from the target's origin to its centre
    place = [row[3] + part for row, part in zip(rows, arm, strict=False)]
    distance = max(math.hypot(*place), 1e-3)
    size = max(math.sqrt(np.vdot(offsets, offsets) / count) / distance, 1e-4)
    sight, facing = [part / distance for part in place], core.rotate(rows, normal.tolist())
    sine = math.hypot(*(across := _cross(facing, sight)))
    sign = math.copysign(1.0, sum(a * b for a, b in zip(facing, sight, strict=True)))
    tilt, axis = math.asin(min(sine, 1.0)), [sign * part / max(sine, 1e-12) for part in across]
    blind = math.sqrt(2 * bias / size / math.sqrt(count))
    sure = math.sqrt(max(tilt**2 - (2 * blind) ** 2, 0.0))
    information = np.zeros((6, 6))
    information[3:, 3:] = [
        [((i == j) - sight[i] * sight[j]) / blind**2 for j in range(3)] for i in range(3)
    ]
    by_perspective = 2 * bias / size**2 / math.sqrt(count)
    chance = 1 / (1 + math.exp(min(2 * (tilt / by_perspective) ** 2, 50.0)))
    about_centre = (*_cross(arm, axis), *axis)
    untilted = se3.from_rows(core.plus(rows, [(tilt - sure) * part for part in about_centre]))
    return untilted, information, np.multiply(2 * sure * math.sqrt(chance), about_centre)


def _cross(a: Sequence[float], b: Sequence[float]) -> tuple[float, float, float]:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
