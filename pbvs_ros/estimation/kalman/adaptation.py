"""The Q and R that a Kalman filter uses: the configured ones, or those that it measures."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pbvs_ros.config.groups.sensing import FilterSettings
from pbvs_ros.estimation.interface import Estimate, View
from pbvs_ros.estimation.kalman import motion_model
from pbvs_ros.estimation.kalman.orientation import CHARTS
from pbvs_ros.estimation.kalman.windowed_noise import WindowedNoise
from pbvs_ros.estimation.noise import PixelNoise, ProcessNoise, add_step
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.pnp import Sighting
from pbvs_ros.geometry.se3 import Array


class Adaptation:
    """Fixed, matched as in `noise`, or as printed in the paper, as in `windowed_noise`.

    `pixels`, by camera, are measured in any case: they set the tolerance for outliers.
    """

    def __init__(self, settings: FilterSettings, is_adaptive: bool) -> None:
        self._settings = settings
        self.is_matched = is_adaptive and settings.adaptation == "matched"
        self.is_printed = is_adaptive and settings.adaptation == "printed"
        self.pixels: dict[int, PixelNoise] = defaultdict(lambda: PixelNoise(settings))
        self.reset()

    def reset(self) -> None:
        """Forget how the target moves. The cameras stay as noisy as they were."""
        self.process = ProcessNoise(self._settings)
        self._windowed = WindowedNoise(self._settings)

    def process_covariance(self, interval: float, manoeuvre: Array | float) -> Array:
        """Q, with the extra densities of a `manoeuvre`."""
        noise = motion_model.white_acceleration(self.process.density + manoeuvre, interval)
        return self._windowed.process(noise) if self.is_printed and interval > 0 else noise

    def variance(self, view: View) -> float:
        """R of a pixel coordinate."""
        if self.is_matched and self._settings.recover:
            return self.pixels[view.camera_index].variance
        return self._settings.pixel_noise**2

    def whiten(self, view: View, sighting: Sighting, prior: Estimate) -> Sighting:
        """`sighting` with its residuals in standard deviations, and no longer in pixels."""
        if not self.is_printed:
            return replace(sighting, scales=sighting.scales / np.sqrt(self.variance(view)))
        camera_M_base = se3.inverse(view.base_M_camera)
        innovations, jacobian = sighting.linearise(camera_M_base @ prior.base_M_target)
        jacobian = jacobian @ se3.rotate_twice(camera_M_base[:3, :3])
        known = np.diag(jacobian @ prior.covariance[:6, :6] @ jacobian.T)
        variances = self._windowed.variances(view.camera_index, sighting.ids, innovations, known)
        return replace(sighting, scales=sighting.scales / np.sqrt(variances).reshape(-1, 2, 1))

    def learn(self, old: Estimate, new: Estimate) -> None:
        """Adapt Q to one step of the filter."""
        if self.is_matched:
            state, interval = self.process.state, float(new.stamp - old.stamp)
            add_step(state, old.velocity, new.velocity, old.covariance, new.covariance, interval)
        elif self.is_printed:
            coasted, _ = motion_model.coast(old, new.stamp, CHARTS[self._settings.orientation])
            shift = se3.minus(new.base_M_target, coasted.base_M_target)
            correction = np.concatenate([shift, new.velocity - coasted.velocity])
            self._windowed.observe(correction, coasted.covariance - new.covariance)
