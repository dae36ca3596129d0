"""The Q and R that a Kalman filter uses: the configured ones, or those that it measures."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pbvs_ros.config.groups.sensing import FilterSettings
from pbvs_ros.estimation.interface import Estimate, View
from pbvs_ros.estimation.kalman import motion_model
from pbvs_ros.estimation.kalman.innovation import STEADY, Manoeuvre
from pbvs_ros.estimation.kalman.measurements import Measurement
from pbvs_ros.estimation.kalman.orientation import CHARTS
from pbvs_ros.estimation.kalman.windowed_noise import WindowedNoise
from pbvs_ros.estimation.noise import PixelNoise, ProcessNoise
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.pnp import Sighting


class FixedNoise:
    """Q and R as they are configured.

    `pixels` measures each camera's noise even so, because that sets the tolerance for outliers.
    """

    def __init__(self, settings: FilterSettings) -> None:
        self._settings, self._chart = settings, CHARTS[settings.orientation]
        self.pixels: dict[int, PixelNoise] = defaultdict(lambda: PixelNoise(settings))
        self.reset()

    def reset(self) -> None:
        """Forget how the target moves. The cameras stay as noisy as they were."""
        self._process = ProcessNoise(self._settings)

    def predict(self, state: Estimate, stamp: float, manoeuvre: Manoeuvre = STEADY) -> Estimate:
        """The prior at `stamp`, with Q widened by a `manoeuvre`."""
        linear, angular = self._process.linear + manoeuvre[0], self._process.angular + manoeuvre[1]
        return self._chart.predict(state, stamp, (linear, angular))

    def variance(self, camera_index: int) -> float:
        """R of a pixel coordinate, in px²."""
        return float(self._settings.pixel_noise**2)

    def weigh(
        self, view: View, inliers: Sighting, prior: Estimate, manoeuvre: Manoeuvre
    ) -> Measurement:
        """The inliers with their R. Q stays as it is, whatever `manoeuvre` they show."""
        variance = self.variance(view.camera_index)
        return Measurement(
            view.stamp, view.camera_index, view.base_M_camera, inliers, variance, STEADY
        )

    def learn(self, old: Estimate, new: Estimate) -> None:
        """Adapt Q to one step of the filter."""


class MatchedNoise(FixedNoise):
    """Q by covariance matching, and R from the residuals of each frame's own fit.

    A manoeuvre widens Q in the very frame that shows it.
    """

    def variance(self, camera_index: int) -> float:
        if self._settings.recover:  # otherwise no frame is fitted on its own
            return self.pixels[camera_index].variance
        return super().variance(camera_index)

    def weigh(
        self, view: View, inliers: Sighting, prior: Estimate, manoeuvre: Manoeuvre
    ) -> Measurement:
        index, variance = view.camera_index, self.variance(view.camera_index)
        return Measurement(view.stamp, index, view.base_M_camera, inliers, variance, manoeuvre)

    def learn(self, old: Estimate, new: Estimate) -> None:
        self._process.observe(old, new)


class PrintedNoise(FixedNoise):
    """Q and R by (19)-(28) of Janabi-Sharifi and Marey, as they print them."""

    def reset(self) -> None:
        super().reset()
        self._windowed = WindowedNoise(self._settings)

    def predict(self, state: Estimate, stamp: float, manoeuvre: Manoeuvre = STEADY) -> Estimate:
        coasted = self._coast(state, stamp)
        if stamp == state.stamp:
            return coasted
        density = np.add((self._process.linear, self._process.angular), manoeuvre)
        configured = motion_model.white_acceleration(density, stamp - state.stamp)
        return replace(coasted, covariance=coasted.covariance + self._windowed.process(configured))

    def weigh(
        self, view: View, inliers: Sighting, prior: Estimate, manoeuvre: Manoeuvre
    ) -> Measurement:
        """Each coordinate has a variance of its own, by whose root it is scaled."""
        camera_M_base, ids = se3.inverse(view.base_M_camera), inliers.ids
        innovations, jacobian = inliers.linearise(camera_M_base @ prior.base_M_target)
        jacobian = jacobian @ se3.rotate_twice(camera_M_base[:3, :3])
        known = np.diag(jacobian @ prior.covariance[:6, :6] @ jacobian.T)
        variances = self._windowed.variances(view.camera_index, ids, innovations, known)
        scales = inliers.scales / np.sqrt(variances).reshape(-1, 2, 1)
        scaled = Sighting(inliers.points, inliers.rays, scales, ids)
        return Measurement(view.stamp, view.camera_index, view.base_M_camera, scaled, 1.0, STEADY)

    def learn(self, old: Estimate, new: Estimate) -> None:
        coasted = self._coast(old, new.stamp)
        shift = se3.minus(new.base_M_target, coasted.base_M_target)
        correction = np.concatenate([shift, new.velocity - coasted.velocity])
        self._windowed.observe(correction, coasted.covariance - new.covariance)

    def _coast(self, state: Estimate, stamp: float) -> Estimate:
        return self._chart.predict(state, stamp, (0.0, 0.0))


ADAPTATIONS = {"matched": MatchedNoise, "printed": PrintedNoise}
