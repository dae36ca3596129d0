"""What has been triangulated so far, and the views that it rests on."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pbvs_ros.estimation.epipolar.mode import Mode, find_mode
from pbvs_ros.estimation.epipolar.odometer import Reading
from pbvs_ros.estimation.epipolar.rivals import deep_seeds, flat_seeds, is_known, survivors
from pbvs_ros.estimation.epipolar.triangulation import DepthPrior, Structure, adjust
from pbvs_ros.estimation.epipolar.two_view import MANY_POINTS
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.se3 import Array

_VIEWS = 8
_CLEAR = 10.0  # least distance between two views, in standard deviations
_BASELINE = 0.02  # and as a share of the scene's distance
_SETTLING = 5  # views in each of which other shapes are looked for in any case
_STRAINED = 2.0  # prior cost for each point, beyond which a scene is deeper than its prior
_FLAT, _DEEP = 0.2, 1.0  # the reliefs that a scene may have


@dataclass(eq=False)
class Keyframe:
    """A view that the depths rest on, and the odometer's reading when it was taken."""

    pose: Array
    seen: Array
    reading: Reading


class Scene:
    """The points on the reference view's `rays` (n×2), at first taken to lie on `plane`.

    Each shape that explains the views is kept, and adjusted to every new one, until ruled out.
    The depths and the views' poses are those of the likeliest.
    """

    def __init__(self, rays: Array, plane: Array, tilt: float) -> None:
        self.rays = np.ones((len(rays), 3))
        self.rays[:, :2] = rays
        self._flat, self._deep = (DepthPrior(self.rays, plane, tilt, r) for r in (_FLAT, _DEEP))
        self.nearness = self._flat.nearness
        self.inverse_depths = self._flat.mean
        self._variances = self._flat.variances
        self._rivals: list[Structure] = []
        self.views: list[Keyframe] = []

    @property
    def points(self) -> Array:
        return self.rays / self.inverse_depths[:, None]

    def locate(
        self, guess: Array, seen: Array, variance: float, prior_precision: Array | None = None
    ) -> Mode | None:
        """`find_mode`, with the present depths."""
        depths = self.inverse_depths, self._variances
        return find_mode(guess, self.rays, depths, seen, variance, prior_precision)

    def relocate(self, last: Array, seen: Array, variance: float) -> Mode | None:
        """The best pose from anywhere; of those that fit alike, the one nearest to the `last`."""
        known = np.isfinite(seen[:, 0])
        scales = np.tile(np.eye(2) / variance**0.5, (known.sum(), 1, 1))
        fits = pnp.solve(pnp.Sighting(self.points[known], seen[known], scales))
        guesses = [last, *(se3.inverse(fit.camera_M_target) for fit in fits)]
        modes = [mode for guess in guesses if (mode := self.locate(guess, seen, variance))]
        least = max(variance, min((mode.variance for mode in modes), default=0.0))
        alike = [mode for mode in modes if mode.variance < 3 * least]
        return min(alike, key=lambda mode: se3.separation(mode.pose, last)[1], default=None)

    def is_new(self, pose: Array, resolution: Array, variance: float) -> bool:
        """Whether a view from here adds a baseline that is well beyond the noise.

        `resolution` rests on a ray's `variance`, which wrong depths swell when views are needed.
        """
        is_measured = self._rivals and len(self.rays) >= MANY_POINTS
        noise = self._rivals[0].misfit if is_measured else variance
        clear = _CLEAR**2 * min(1.0, 2 * noise / variance)
        places = [np.zeros(3), *(view.pose[:3, 3] for view in self.views)]
        gaps = (place - pose[:3, 3] for place in reversed(places))  # the newest is often nearest
        return all(
            math.hypot(*gap.tolist()) * self.nearness > _BASELINE
            and gap.dot(resolution).dot(gap) > clear
            for gap in gaps
        )

    def ambiguity(self, pose: Array) -> float:
        """The angle by which the rivals differ over a camera that the likeliest puts at `pose`."""
        if len(self._rivals) < 2:
            return 0.0
        return max(se3.separation(self._carry(pose, each), pose)[1] for each in self._rivals[1:])

    def learn(self, view: Keyframe, variance: float, tolerance: float) -> bool:
        """Triangulate again with this view, and correct its pose. False if it does not fit."""
        views = [*self.views, view]
        structures = self._explain(view, np.array([each.seen for each in views]), variance)
        least = min(each.misfit for each in structures)
        noise = least if structures[0].freedom > 20 else max(least, variance)
        rivals = survivors(structures, max(noise, variance / 100), self._flat)
        if not rivals[0].misfit < tolerance:
            return False
        self.inverse_depths, self._variances = rivals[0].inverse_depths, rivals[0].variances
        for each, pose in zip(views, rivals[0].poses, strict=True):
            each.pose = pose
        kept = _thin(rivals[0].poses)
        self.views = [views[index] for index in kept]
        self._rivals = [replace(each, poses=each.poses[kept]) for each in rivals]
        return True

    def _explain(self, view: Keyframe, seen: Array, variance: float) -> list[Structure]:
        """Each rival with one more view; and afresh, what that view and the reference suggest."""
        structures: list[Structure] = []
        is_many = np.isfinite(view.seen[:, 0]).sum() >= MANY_POINTS

        def attempt(poses: list[Array], rho: Array, prior: DepthPrior) -> None:
            # So many points measure their own noise. The filter's holds its error of the depths.
            floor = variance / 100 if is_many else variance
            structures.append(adjust(self.rays, seen, np.array(poses), rho, prior, floor))

        def attempt_if_new(pose: Array, rho: Array, prior: DepthPrior) -> None:
            if not is_known(rho, structures) or min(s.misfit for s in structures) > 4 * variance:
                earlier = [self._pose_given(each.pose, each.seen, rho) for each in self.views]
                attempt([*earlier, pose], rho, prior)

        for each in self._rivals:
            attempt([*each.poses, self._carry(view.pose, each)], each.inverse_depths, each.prior)
        if not structures:
            attempt([view.pose], self.inverse_depths, self._flat)
        first = structures[0]
        for pose, rho in flat_seeds(self.rays, view.seen, self.nearness):
            attempt_if_new(pose, rho, self._flat)
        if is_many and not self._is_settled(first):
            other = self._flat if first.prior is self._deep else self._deep
            attempt(list(first.poses), first.inverse_depths, other)
            rotation = first.poses[-1, :3, :3]
            for pose, rho in deep_seeds(self.rays, view.seen, rotation, self.nearness):
                attempt_if_new(pose, rho, self._deep)
        return structures

    def _is_settled(self, structure: Structure) -> bool:
        """Whether one shape has stood through several views, and fits the newest as well."""
        if len(self.views) < _SETTLING or len(self._rivals) > 1:
            return False
        is_strained = structure.prior_cost > _STRAINED * len(self.rays)
        return structure.misfit < 1.5 * self._rivals[0].misfit and not is_strained

    def _carry(self, pose: Array, rival: Structure) -> Array:
        """Where a rival has the camera that the likeliest has at `pose`, by the nearest view."""
        ours, theirs = (np.array([np.eye(4), *each.poses]) for each in (self._rivals[0], rival))
        nearest = np.linalg.norm(ours[:, :3, 3] - pose[:3, 3], axis=1).argmin()
        carried = theirs[nearest] @ se3.inverse(ours[nearest]) @ pose
        # Made orthonormal again, or its rounding error would triple with each view.
        return se3.pose(carried[:3, 3], se3.quaternion(carried))

    def _pose_given(self, guess: Array, seen: Array, inverse_depths: Array) -> Array:
        """A view's pose, were these depths exact."""
        depths = inverse_depths, np.zeros_like(inverse_depths)
        mode = find_mode(guess, self.rays, depths, seen, 1e-5)
        return mode.pose if mode else guess


def _thin(poses: Array) -> list[int]:
    """The views to keep: all but the one that adds least baseline, which is never the newest."""
    if len(poses) <= _VIEWS:
        return list(range(len(poses)))
    places = np.vstack([poses[:, :3, 3], np.zeros(3)])
    gaps = np.sort(np.linalg.norm(places[:-2, None] - places, axis=2), axis=1)
    spare = gaps[:, 1:3].sum(axis=1).argmin()
    return [index for index in range(len(poses)) if index != spare]
