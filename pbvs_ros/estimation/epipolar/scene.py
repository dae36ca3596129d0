"""What has been triangulated so far, and the views that it rests on."""

import math
from dataclasses import dataclass

import numpy as np

from pbvs_ros.estimation.epipolar.mode import Mode, find_mode
from pbvs_ros.estimation.epipolar.odometer import Reading
from pbvs_ros.estimation.epipolar.triangulation import DepthPrior, Structure, adjust, decompose
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.se3 import Array

_VIEWS = 8
_CLEAR = 10.0  # least distance between two views, in standard deviations
_BASELINE = 0.02  # and as a share of the scene's distance


@dataclass(eq=False)
class KeyView:
    pose: Array
    seen: Array
    reading: Reading


class Scene:
    """The points on the reference view's `rays` (n×2), at first taken to lie on `plane`."""

    def __init__(self, rays: Array, plane: Array, tilt: float) -> None:
        self.rays = np.ones((len(rays), 3))
        self.rays[:, :2] = rays
        self._prior = DepthPrior(self.rays, plane, tilt)
        self.nearness = self._prior.nearness
        self.inverse_depths = self._prior.mean
        self._variances = self._prior.variances
        self.views: list[KeyView] = []

    @property
    def points(self) -> Array:
        return self.rays / self.inverse_depths[:, None]

    def locate(
        self, guess: Array, seen: Array, variance: float, tether: Array | None = None
    ) -> Mode | None:
        depths = self.inverse_depths, self._variances
        return find_mode(guess, self.rays, depths, seen, variance, tether)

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

    def is_new(self, pose: Array, resolution: Array) -> bool:
        """Whether a view from here adds a baseline that is well beyond the noise."""
        places = [np.zeros(3), *(view.pose[:3, 3] for view in self.views)]
        gaps = (place - pose[:3, 3] for place in reversed(places))  # the newest is often nearest
        return all(
            math.hypot(*gap.tolist()) * self.nearness > _BASELINE
            and gap.dot(resolution).dot(gap) > _CLEAR**2
            for gap in gaps
        )

    def learn(self, view: KeyView, variance: float, tolerance: float) -> bool:
        """Triangulate again with this view, and correct its pose. False if it does not fit.

        A flat scene has a twin that explains any two views as well. It is tried each time, so a
        wrong choice lasts only until a third view shows it up.
        """
        views = [*self.views, view]
        seen, poses = np.array([v.seen for v in views]), np.array([v.pose for v in views])
        rivals = [adjust(self.rays, seen, poses, self.inverse_depths, self._prior, variance)]
        for pose, rho in decompose(self.rays, view.seen, self.nearness):
            is_other = np.std(rho - rivals[0].inverse_depths) > 0.05 * self.nearness
            if is_other or rivals[0].misfit > 4 * variance:
                poses = np.array([*(self._pose_given(each, rho) for each in self.views), pose])
                rivals.append(adjust(self.rays, seen, poses, rho, self._prior, variance))
        best = _choose(rivals, variance)
        if not best.misfit < tolerance:
            return False
        self.inverse_depths = best.inverse_depths
        self._variances = best.variances
        for each, pose in zip(views, best.poses, strict=True):
            each.pose = pose
        self.views = _thin(views)
        return True

    def _pose_given(self, view: KeyView, inverse_depths: Array) -> Array:
        depths = inverse_depths, np.zeros_like(inverse_depths)
        return (find_mode(view.pose, self.rays, depths, view.seen, 1e-5) or view).pose


def _choose(rivals: list[Structure], variance: float) -> Structure:
    """The one that fits clearly best; of those that fit alike, the nearest to the prior."""
    least = max(variance, min(rival.misfit for rival in rivals))
    limit = least * (1.2 + 4 * (2 / rivals[0].freedom) ** 0.5)
    alike = [rival for rival in rivals if not rival.misfit > limit]
    return min(alike, key=lambda rival: rival.surprise)


def _thin(views: list[KeyView]) -> list[KeyView]:
    """Drop the view that adds least baseline, but never the newest."""
    if len(views) <= _VIEWS:
        return views
    places = np.array([*(view.pose[:3, 3] for view in views), np.zeros(3)])
    gaps = np.sort(np.linalg.norm(places[:-2, None] - places, axis=2), axis=1)
    spare = views[int(gaps[:, 1:3].sum(axis=1).argmin())]
    return [view for view in views if view is not spare]
