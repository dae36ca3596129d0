"""Measuring how late a camera's stamps are, from the arm's own motion.

With a wrong delay, a target seems to jump whenever the camera changes speed. So for each candidate
delay, the last frames' own poses of the target are placed in the base frame, and a parabola is
fitted through them. The true delay leaves the least misfit, whether or not the target moves.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from pbvs_ros.config.targets.target import Target
from pbvs_ros.estimation.interface import Estimate, View
from pbvs_ros.estimation.timing import delay_fit
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.jit import floats
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.detections import Detection

UNKNOWN = 0.2  # seconds of doubt about a camera that has not been measured
_STEP = 0.005
_EARLIEST, _LATEST, _SLOW_LATEST = -0.07, 0.4, 0.7  # candidates; a detector's may be later
_LEAST = 0.009  # seconds; a shorter delay is left alone, so that stamps still match the images'
_SPACING, _SPAN, _FRAMES = 0.025, 0.7, 8  # a window's least spacing, and its least length
_EVERY, _GAP = 0.1, 0.35  # seconds between fits; and without a frame, after which they start anew
_SLOW_GAP = 1.5
_MOTION = 0.001  # change of the camera's pose in a window that is worth a fit
_VAGUE, _SHARP = 0.08, 0.01  # standard deviations of a fit that is useless, and that is good
_OUTLIER, _PLAUSIBLE = 12.0, 3.0  # log-likelihoods: the most that a window tells; and a near miss
_SLEW = 0.6  # of the correction, in seconds a second; stamps must keep their order


@dataclass(frozen=True, eq=False)
class _Sight:
    stamp: float  # as it came
    camera_M_centre: Array
    information: Array  # in the base frame's axes


class DelayMeter:
    """One camera's. `delay` is the best guess, and `doubt` how far off that may be, in seconds.

    One that `is_slow` is for a detector, and is given the camera's poses apart from its frames.
    """

    def __init__(self, target: Target, is_slow: bool = False) -> None:
        self.delay, self.doubt = 0.0, UNKNOWN
        latest, self._gap = (_SLOW_LATEST, _SLOW_GAP) if is_slow else (_LATEST, _GAP)
        self._delays = _STEP * np.arange(round(_EARLIEST / _STEP), round(latest / _STEP) + 1)
        self._evidence = -np.abs(self._delays)  # a log-likelihood; ties go to no delay
        self._stamp, self._correction = -math.inf, 0.0  # of the last frame
        self._poses: deque[tuple[float, Array]] = deque(maxlen=200 if is_slow else 70)
        self._sights: deque[_Sight] = deque(maxlen=50)
        self._fitted = -math.inf
        self.set_target(target)
        delay_fit.compile_kernels()

    def set_target(self, target: Target) -> None:
        """Go on with another target. What is known of the delay is kept."""
        self._target, self._centre = target, se3.pose(target.centre)
        self._sights.clear()

    def exposure(self, stamp: float) -> float:
        """When the frame with this stamp was really exposed."""
        reach = _SLEW * abs(stamp - self._stamp)
        return stamp - min(max(self.delay, self._correction - reach), self._correction + reach)

    def note(self, stamp: float, view: View) -> None:
        """Take the view that was made of that frame, at its `exposure`."""
        if abs(stamp - self._stamp) > self._gap:
            self._poses.clear()
            self._sights.clear()
        self._stamp, self._correction = stamp, stamp - view.stamp

    def learn(self, stamp: float, view: View, estimate: Estimate | None) -> None:
        """Take the same again, with what it gave, once there is time."""
        if not self._target.has_scale or (
            self._poses and view.stamp < self._poses[-1][0] + _SPACING
        ):
            return
        self.add_pose(view.stamp, view.base_M_camera)
        if estimate and (sight := self._sight(stamp, view, estimate)):
            self._sights.append(sight)
        self._fit(stamp)

    def add_pose(self, time: float, base_M_camera: Array) -> None:
        self._poses.append((time, base_M_camera[:3].ravel()))

    def learn_detection(self, stamp: float, detection: Detection, base_M_camera: Array) -> None:
        """Take a detector's pose that is no outlier, with its noise."""
        if not self._poses or (self._sights and stamp < self._sights[-1].stamp + _SPACING):
            return
        information, turn = np.zeros((6, 6)), se3.rotate_twice(base_M_camera[:3, :3])
        for first, covariance in zip((0, 3), detection.covariances, strict=True):
            if covariance is not None:
                information[first : first + 3, first : first + 3] = np.linalg.inv(covariance)
        self._sights.append(_Sight(stamp, detection.frame_M_target, turn @ information @ turn.T))
        self._fit(stamp)

    def _fit(self, stamp: float) -> None:
        if abs(stamp - self._fitted) >= _EVERY and (window := self._window()):
            share = min(abs(stamp - self._fitted) / (window[-1].stamp - window[0].stamp), 0.3)
            self._fitted = stamp
            self._weigh(window, 2 * share)

    def _sight(self, stamp: float, view: View, estimate: Estimate) -> _Sight | None:
        """The frame's own pose: one Gauss-Newton step undoes the filter's smoothing."""
        pose, camera = estimate.pose_at(view.stamp), floats(view.base_M_camera)
        if view.image is not None and not len(view.features):  # an estimator that reads images
            information = floats(np.linalg.inv(estimate.covariance[:6, :6] + 1e-12 * np.eye(6)))
        else:
            table, information = view.sighting(self._target).table, np.empty((6, 6))
            if len(table) < 4 or not delay_fit.unsmooth(table, camera, pose, information):
                return None
        delay_fit.move_to_centre(pose, floats(self._target.centre), information)
        return _Sight(stamp, se3.inverse(camera).dot(pose).dot(self._centre), information)

    def _window(self) -> list[_Sight]:
        """The newest sights whose camera is known for every candidate, if it moved meanwhile."""
        latest = self._poses[-1][0] + self._delays.item(0)
        known = [sight for sight in self._sights if sight.stamp <= latest]
        if len(known) < _FRAMES:
            return []
        count = max(sum(sight.stamp > known[-1].stamp - _SPAN for sight in known), _FRAMES)
        since = known[-count].stamp - self.delay - self.doubt
        poses = [pose for time, pose in self._poses if time > since]
        return known[-count:] if len(poses) > 3 and np.ptp(poses, axis=0).max() > _MOTION else []

    def _weigh(self, window: list[_Sight], weight: float) -> None:
        residuals = self._misfits(window)
        costs = np.einsum("dni,dni->d", residuals, residuals)
        winner, count = int(costs.argmin()), len(window)
        least, changes = costs.item(winner), residuals[winner, 1:] - residuals[winner, :-1]
        # Misfit that is smooth from frame to frame is the model's, and does not average out.
        white = min(float(np.vdot(changes, changes)) / 2, least)
        variance = (white + (least - white) * count / 2) / (3 * (count - 3)) + 1e-12
        surprise = (costs - least) / (2 * variance)
        deviation = _STEP * np.count_nonzero(surprise < 0.5) / 2
        if deviation > _VAGUE or surprise.max() < _PLAUSIBLE:
            return
        # Neighbours share in the fit, since the true delay lies between the candidates.
        surprise = np.minimum(surprise, 0.5 * ((self._delays - self._delays[winner]) / _STEP) ** 2)
        self._evidence *= 1 - 0.1 * weight * min((_SHARP / deviation) ** 2, 1.0)
        self._evidence -= weight * np.minimum(surprise, _OUTLIER)
        plausible = self._delays[self._evidence > self._evidence.max() - _PLAUSIBLE]
        delay = float(self._delays[self._evidence.argmax()])
        is_shown = abs(delay) > _LEAST and np.abs(plausible).min() > _STEP / 2
        self.delay = delay if is_shown else 0.0
        doubt = float(np.abs(plausible - self.delay).max()) + _STEP
        is_beyond = plausible[0] == self._delays[0] or plausible[-1] == self._delays[-1]
        self.doubt = UNKNOWN if is_beyond else min(doubt, UNKNOWN)

    def _misfits(self, window: list[_Sight]) -> Array:
        """For each candidate and each sight, the target's whitened step from the parabola."""
        stamps = np.array([sight.stamp for sight in window])
        times, poses = (floats(column) for column in zip(*self._poses, strict=True))
        sights = floats([sight.camera_M_centre for sight in window])
        moments = stamps - stamps[0] - self._delays[:, None]
        steps = delay_fit.place_sights(times - stamps[0], poses, moments, sights)
        basis = np.linalg.qr(np.vander(stamps - stamps[len(window) // 2], 3))[0]
        information = np.mean([sight.information for sight in window], axis=0)
        root = np.linalg.cholesky(information + 1e-6 * np.diag(information.diagonal() + 1))
        return np.asarray((steps - basis @ (basis.T @ steps)) @ root)
