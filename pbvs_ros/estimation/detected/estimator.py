"""The estimator of a detected target: its poses, placed in the base frame, gated and filtered."""

import math

import numpy as np

from pbvs_ros.estimation.detected.flips import Flips
from pbvs_ros.estimation.detected.models import ADAPTIVE, ORIENTATION, POSITION, Sample
from pbvs_ros.estimation.detected.scatter import Scatter
from pbvs_ros.estimation.detected.track import Track
from pbvs_ros.estimation.interface import NO_ORIENTATION, Estimate, Estimator, Setup, View
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.detections import Detection

_MISCALIBRATION = 0.02  # share of the camera's motion by which a still target may seem to move
_STEADY = 1.5  # seconds after which a steady speed of the camera is taken for granted
_ASIDE = 0.1  # share of a wrong stamp's variance that is across the camera's motion
_LEAST_AGILITY = 1e-4


class DetectionFilter(Estimator):
    """`adaptive` weighs several models of the motion; without it, the configured one is used.

    Unless `filtered`, each pose that passes the gate is given as it came. `stamp_doubt` is how
    wrong the stamps may be, in seconds. `taken` is the last pose that was used, with its noise.
    """

    takes_detections = True

    def __init__(self, setup: Setup, adaptive: bool = True, filtered: bool = True) -> None:
        settings = setup.cell.filter
        fixed = settings.linear_noise, settings.angular_noise / ORIENTATION.unit
        self._agilities = [
            ADAPTIVE if adaptive else np.array([max(q, _LEAST_AGILITY)]) for q in fixed
        ]
        self._patience, self._is_filtered = settings.coast, filtered
        self._scatters = Scatter(POSITION), Scatter(ORIENTATION)
        self.stamp_doubt = 0.0
        self.taken: Detection | None = None
        self.reset()

    @property
    def noise(self) -> tuple[float, float]:
        """The measured standard deviations on an axis, in metres and radians."""
        linear, angular = (math.sqrt(scatter.variances.mean()) for scatter in self._scatters)
        return linear, angular * ORIENTATION.unit

    def reset(self) -> None:
        self._tracks = [Track(POSITION, self._agilities[0], self._patience)]
        self._forget_orientation()
        self._flips = Flips()
        self._scatters[0].forget_poses()
        self._last: View | None = None
        self._steady = np.zeros(6)

    def correct(self, view: View) -> Estimate | None:
        if not view.detections:
            return None
        detection = self._choose(view)
        pose = view.base_M_camera @ detection.frame_M_target
        if detection.has_orientation:
            pose = self._unflipped(pose, view.stamp)
        tracks = self._tracks[: 1 + detection.has_orientation]
        samples, noises = self._samples(view, detection, pose)
        pairs = [(track, track.test(sample)) for track, sample in zip(tracks, samples, strict=True)]
        # Where one half is a lone outlier, the other is not to be trusted either.
        if any(trial.prior and not (trial.fits or track.surprises) for track, trial in pairs):
            pairs = [(track, trial) for track, trial in pairs if not trial.fits]
        else:  # a run of surprises counts, since the noise may have grown
            for scatter in self._scatters[: len(tracks)]:
                scatter.add(view.stamp, pose, view.base_M_camera[:3, :3])
        taken = sum(track.take(trial) for track, trial in pairs)
        if taken < len(tracks) or (detection.has_orientation and not self._flips.is_settled):
            return None
        seen = se3.inverse(view.base_M_camera) @ pose
        self.taken = Detection(seen, detection.has_orientation, (noises[0], noises[1]))
        return self._estimate(samples)

    def _samples(
        self, view: View, detection: Detection, pose: Array
    ) -> tuple[list[Sample], list[Array | None]]:
        """Each half of the pose that was measured; and the detector's noise, in its own frame."""
        velocity, change = self._camera_motion(view, detection)
        samples, axes = [], view.base_M_camera[:3, :3]
        noises: list[Array | None] = [None, None]
        for index, half in enumerate([POSITION, ORIENTATION][: 1 + detection.has_orientation]):
            scatter, claimed = self._scatters[index], detection.covariances[index]
            noise = scatter.covariance(None if claimed is None else claimed / half.unit**2)
            noises[index] = noise * half.unit**2
            slip = self.stamp_doubt / 2 * change[half.rows] / half.unit
            noise = axes @ noise @ axes.T + np.outer(slip, slip) + _ASIDE * slip @ slip * np.eye(3)
            wander = _MISCALIBRATION * math.hypot(*velocity[half.rows]) / half.unit
            samples.append(Sample(view.stamp, pose, noise, wander))
        return samples, noises

    def _choose(self, view: View) -> Detection:
        """Of several that may be the target, the one that is being followed; or else the surest."""
        if not view.detections[1:]:
            return view.detections[0]
        if (expected := self._tracks[0].likeliest_pose(view.stamp)) is None:
            return view.detections[0]
        place = (se3.inverse(view.base_M_camera) @ expected)[:3, 3]
        return min(view.detections, key=lambda item: math.dist(item.frame_M_target[:3, 3], place))

    def _unflipped(self, pose: Array, stamp: float) -> Array:
        if (expected := self._tracks[1].likeliest_pose(stamp)) is None:
            self._flips = Flips()
            return pose
        if (undone := self._flips.undone(pose, expected)) is not None:
            return undone
        self._forget_orientation()
        return pose

    def _forget_orientation(self) -> None:
        self._tracks[1:] = [Track(ORIENTATION, self._agilities[1], self._patience)]
        self._scatters[1].forget_poses()

    def _camera_motion(self, view: View, detection: Detection) -> tuple[Array, Array]:
        """The velocity at which the camera carries the pose along, and how much of that is new.

        A wrong mount makes a still target seem to move with the first. A wrong stamp displaces it,
        by an amount that changes with the second.
        """
        last, self._last, velocity = self._last, view, np.zeros(6)
        if last and (interval := view.stamp - last.stamp) > 0:
            now, before = (v.base_M_camera @ detection.frame_M_target for v in (view, last))
            velocity = se3.minus(now, before) / interval
            self._steady -= (velocity - self._steady) * math.expm1(-interval / _STEADY)
        return velocity, velocity - self._steady

    def _estimate(self, samples: list[Sample]) -> Estimate:
        pose, velocity = np.eye(4), np.zeros(6)
        covariance = np.diag(np.tile(np.repeat([0.0, NO_ORIENTATION], 3), 2))
        for track, sample in zip(self._tracks, samples, strict=False):
            assert track.models is not None
            half, (state, spread) = track.half, track.models.belief()
            own = half.plus(track.models.anchor, state[:3])
            if not self._is_filtered:
                own, spread = sample.pose, spread * np.kron(np.eye(2), np.ones((3, 3)))
                spread[:3, :3] = sample.noise
            columns = slice(3, 4) if half is POSITION else slice(0, 3)
            pose[:3, columns], velocity[half.rows] = own[:3, columns], state[3:] * half.unit
            rows = np.r_[half.rows, half.rows] + np.repeat([0, 6], 3)
            covariance[np.ix_(rows, rows)] = spread * half.unit**2
        return Estimate(samples[0].stamp, pose, velocity, covariance)
