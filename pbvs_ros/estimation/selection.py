"""Choosing, over all cameras, the few features that are worth measuring."""

from dataclasses import replace

import numpy as np

from pbvs_ros.config.targets.target import Target
from pbvs_ros.estimation.interface import Estimate, View
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features

_PERIOD = 0.1  # seconds for which a selection stands
_SILENCE = 0.25  # seconds without a view after which a camera is not counted on
_SHUN = 1.0  # seconds for which a feature that was not found is passed over
_MARGIN = 12  # pixels that a feature must be inside the image
_LOYALTY = 1.1  # favours the features in use, so that the choice does not chatter
_VAGUE = np.repeat([0.01, 0.1], 3)  # deviations of the prior pose: the choice must stand alone


class Selector:
    """Greedily takes the visible feature that most shrinks the determinant of the pose covariance.

    A feature is not visible if it is outside the image, hidden by the target itself, or was lately
    asked for and not found, as happens when a camera is covered.
    """

    def __init__(self, target: Target, budget: int) -> None:
        self._target, self._budget = target, budget
        self._views: dict[int, View] = {}
        self._misses: dict[int, Array] = {}  # how many times in a row each feature was not found
        self._missed_at: dict[int, Array] = {}
        self._chosen: dict[int, Array] = {}
        self._chosen_at = -np.inf

    def note(self, view: View) -> None:
        index, count = view.camera_index, len(self._target.points)
        self._views[index] = view
        misses = self._misses.setdefault(index, np.zeros(count, int))
        missed_at = self._missed_at.setdefault(index, np.full(count, -np.inf))
        asked = self._chosen.get(index, np.empty(0, int))
        is_found = np.isin(asked, view.features.ids)
        misses[asked] = np.where(is_found, 0, misses[asked] + 1)
        # A live extractor hears of a new choice a frame late, so one miss means nothing.
        if len(failed := asked[misses[asked] >= 2]):
            is_blind = not len(view.features) and len(failed) > 1
            missed_at[slice(None) if is_blind else failed] = view.stamp
            misses[failed] = 0
            self._chosen_at = -np.inf

    def select(self, estimate: Estimate) -> dict[int, Array]:
        """Feature ids by camera index."""
        if 0 <= estimate.stamp - self._chosen_at < _PERIOD:
            return self._chosen
        views = [v for v in self._views.values() if abs(estimate.stamp - v.stamp) < _SILENCE]
        found = [self._candidates(view, estimate) for view in views]
        if sum(len(ids) for ids, _ in found) < 4:  # too few to count on: look for everything
            self._chosen = {}
            return self._chosen
        cameras = np.repeat([view.camera_index for view in views], [len(ids) for ids, _ in found])
        ids, jacobians = (np.concatenate(parts) for parts in zip(*found, strict=True))
        in_use = [i in self._chosen.get(camera, ()) for camera, i in zip(cameras, ids, strict=True)]
        is_taken = _most_informative(jacobians, np.where(in_use, _LOYALTY, 1.0), self._budget)
        self._chosen = {index: ids[is_taken & (cameras == index)] for index in self._views}
        self._chosen_at = estimate.stamp
        return self._chosen

    def _candidates(self, view: View, estimate: Estimate) -> tuple[Array, Array]:
        """The visible features, and their 2×6 Jacobians in the base frame's axes."""
        camera, camera_M_base = view.camera, se3.inverse(view.base_M_camera)
        pose = camera_M_base @ estimate.base_M_target
        points = se3.transform(pose, self._target.points)
        pixels = camera.project(points)
        limits = np.array([camera.width, camera.height]) - _MARGIN
        usable = ((pixels > _MARGIN) & (pixels < limits)).all(axis=1) & self._target.visible(pose)
        usable &= np.abs(estimate.stamp - self._missed_at[view.camera_index]) > _SHUN
        ids = np.flatnonzero(usable)
        sighting = replace(view, features=Features(ids, pixels[ids])).sighting(self._target)
        _, jacobian = sighting.linearise(pose)
        return sighting.ids, (jacobian @ se3.rotate_twice(camera_M_base[:3, :3])).reshape(-1, 2, 6)


def _most_informative(jacobians: Array, weights: Array, count: int) -> Array:
    """A mask of `count` features, taken one by one by the weighted gain of each."""
    covariance = np.diag(_VAGUE**2)
    is_taken = np.zeros(len(weights), bool)
    for _ in range(min(count, len(weights))):
        spreads = np.eye(2) + jacobians @ covariance @ jacobians.transpose(0, 2, 1)
        best = int((np.linalg.det(spreads) * weights * ~is_taken).argmax())
        cross = covariance @ jacobians[best].T
        covariance = covariance - cross @ np.linalg.solve(spreads[best], cross.T)
        is_taken[best] = True
    return is_taken
