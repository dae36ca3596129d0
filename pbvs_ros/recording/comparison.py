"""Scoring estimators on one recording, where there is no truth."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.estimation import Estimate, View
from pbvs_ros.estimation.detected.flips import undo_flips
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.recording.replay import Result, Status

METRICS = {  # each is better when lower
    "jitter": "jitter (mm)",
    "lag": "lag (ms)",
    "prediction": "prediction error (mm)",
    "lost": "frames not tracked",
    "time": "time a frame (ms)",
    "kinematic": "error against the arm (mm)",
}
Scores = dict[str, dict[str, float]]  # by estimator, and then by metric
_ROUND_ORIGIN = 0.05 * np.vstack([np.eye(3), -np.eye(3)])  # for a target whose shape is unknown
_MIN_TRAVEL = 0.01  # metres or radians by which the camera must move for the arm to be a check


@dataclass(frozen=True, eq=False)
class Track:
    """For each frame, where an estimator puts the target's outermost points in the base frame.

    Points, not poses, so that one distance covers both position and orientation. `predicted` is
    from the frame before, and `single` from this frame's features alone. NaN is no estimate.
    `work` is the seconds that the estimator took.
    """

    stamps: Array
    places: Array
    predicted: Array
    single: Array
    work: Array
    has_arm_moved: bool

    @classmethod
    def of(cls, results: Iterable[Result], target: Target) -> "Track":
        outermost = np.unique([target.points.argmin(axis=0), target.points.argmax(axis=0)])
        probes = _ROUND_ORIGIN if isinstance(target, DetectedTarget) else target.points[outermost]
        nowhere = np.full(probes.shape, np.nan)
        rows: list[tuple[float | Array, ...]] = []
        first_camera, travel = None, 0.0
        last: Estimate | None = None
        for result in results:
            view, estimate = result.view, result.estimate
            if not (view and estimate and result.status is Status.TRACKING):
                rows.append((result.shot.stamp, nowhere, nowhere, nowhere, result.work))
                last = None
                continue
            poses = (
                estimate.pose_at(view.stamp),
                last.pose_at(view.stamp) if last else None,
                _single_frame_pose(view, estimate, result.camera_M_target, target),
            )
            last = estimate
            first_camera = view.base_M_camera if first_camera is None else first_camera
            travel = max(travel, *se3.separation(view.base_M_camera, first_camera))
            places = [nowhere if pose is None else se3.transform(pose, probes) for pose in poses]
            rows.append((result.shot.stamp, *places, result.work))
        stamps, tracked, predicted, single, work = map(np.array, zip(*rows, strict=True))
        return cls(stamps, tracked, predicted, single, work, travel > _MIN_TRAVEL)

    def scores(self) -> dict[str, float]:
        """The `METRICS`; NaN for one that the recording cannot give."""
        places, steps = self.places, np.maximum(np.diff(self.stamps), 1e-6)[:, None, None]
        before, after = steps[:-1], steps[1:]
        between = (after * places[:-2] + before * places[2:]) / (before + after)
        measured = np.where(np.isfinite(self.single), self.single, places)
        return {
            # White noise less the mean of its two neighbours has 1.5 times its own variance.
            "jitter": 1e3 * _rms(places[1:-1] - between) / np.sqrt(1.5),
            "lag": 1e3 * self._lag(before + after),
            "prediction": 1e3 * _rms(self.predicted - measured),
            "lost": float(np.isnan(places[:, 0, 0]).sum()),
            "time": 1e3 * float(np.median(self.work)),
            "kinematic": 1e3 * _rms(places - _middle(places)) if self.has_arm_moved else np.nan,
        }

    def _lag(self, spans: Array) -> float:
        """The delay that best explains how the estimate trails each frame's own pose.

        `spans` are the times between each frame's neighbours. NaN if the motion is lost in noise.
        """
        velocities = (self.single[2:] - self.single[:-2]) / spans
        behind = (self.single - self.places)[1:-1]
        known = np.isfinite(velocities * behind)
        motion = _rms(self.single - _middle(self.single))
        if not (known.any() and motion > 5 * _rms(np.diff(self.single, 2, axis=0))):
            return np.nan
        return float(abs((behind * velocities)[known].sum() / (velocities[known] ** 2).sum()))


def rank(scores: Scores) -> dict[str, float]:
    """Each estimator's mean place over the metrics, best first. Within 5 % is a tie."""
    table = np.array([list(row.values()) for row in scores.values()])
    table = np.nan_to_num(table[:, np.isfinite(table).any(axis=0)], nan=np.inf)
    places = 1 + (1.05 * table[None] + 1e-3 < table[:, None]).sum(axis=1)
    means = zip(scores, places.mean(axis=1).tolist(), strict=True)
    return dict(sorted(means, key=lambda pair: pair[1]))


def _single_frame_pose(
    view: View, estimate: Estimate, camera_M_target: Array | None, target: Target
) -> Array | None:
    """`base_M_target` by this view alone. The estimate only chooses between ambiguous poses."""
    if len(seen := view.sighting(target)) >= 4 and camera_M_target is not None:
        return view.base_M_camera @ pnp.refine(seen, camera_M_target).camera_M_target
    if len(view.detections) == 1:
        detected = view.base_M_camera @ view.detections[0].frame_M_target
        return undo_flips([estimate.base_M_target, detected])[1]
    return None


def _middle(places: Array) -> Array:
    known = places[np.isfinite(places[:, 0, 0])]
    return np.median(known, axis=0) if len(known) else places[0]


def _rms(offsets: Array) -> float:
    squares = (offsets**2).sum(axis=-1)
    return float(np.sqrt(np.nanmean(squares))) if np.isfinite(squares).any() else np.nan
