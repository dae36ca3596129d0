"""The particle filter: the camera's pose in the frame of one reference view."""

import math

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.estimation.epipolar.algebra import cholesky, displace, invert, offset_between
from pbvs_ros.estimation.epipolar.mode import Mode
from pbvs_ros.estimation.epipolar.odometer import Odometer
from pbvs_ros.estimation.epipolar.particles import Cycle, WhiteNoise, advance
from pbvs_ros.estimation.epipolar.scene import Keyframe, Scene
from pbvs_ros.estimation.epipolar.two_view import breadth, tabulate
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.se3 import Array

_NOISE = (0.05, 2.5)  # least noise of a point, and the misfit at which the scene is lost (px)
_GUESSED_TILT, _MEASURED_TILT = 0.5, 0.02  # deviations of the starting plane's slope
_DRIFT = 0.015  # motion that no command explains, in radians or scene distances a second
_TRACKING_ERROR = 0.3  # error of the arm's motion, as a share of the command
_SURPRISE = 16.0  # squared Mahalanobis distance at which the motion's noise is widened
_LEAP = 0.5  # radians from the prediction beyond which the pose is sought afresh
_GAP = 0.5  # seconds without a view after which the particles say nothing
_LINEAR, _ANGULAR = np.diag([1.0, 1, 1, 0, 0, 0]), np.diag([0.0, 0, 0, 1, 1, 1])


class ParticleFilter:
    """Follows the points on the reference view's `rays` (n×2). It is told nothing of their shape.

    Their inverse depths start at `plane · (x, y, 1)`. If that `is_metric`, it sets the scale;
    otherwise the commanded motion does. `is_revised` says that the last pose holds a correction of
    the depths as well as a motion.
    """

    def __init__(
        self, rays: Array, plane: Array, is_metric: bool, focal: float, cell: Cell
    ) -> None:
        self._scene = Scene(rays, plane, _MEASURED_TILT if is_metric else _GUESSED_TILT)
        self._odometer = Odometer(cell.epipolar.lag)
        self._is_metric = is_metric
        self._white = WhiteNoise(cell.epipolar.particles)
        self._least, self._tolerance = ((pixels / focal) ** 2 for pixels in _NOISE)
        self._variance = max((cell.filter.pixel_noise / focal) ** 2, self._least)
        self._particles = np.zeros((12, cell.epipolar.particles))
        self._centre = np.eye(4)  # the pose from which the particles are offsets
        self._mean = np.zeros(12)
        self._spread = np.zeros((6, 6))
        self._extra_noise = np.zeros((6, 6))  # noise of the motion, added after a surprise
        self._stamp = -np.inf
        self.is_revised = True

    @property
    def reference_M_camera(self) -> Array:
        pose = self._pose
        pose[:3, 3] *= self._odometer.scale
        return pose

    @property
    def covariance(self) -> Array:
        """Of the camera's pose, in its own axes, given the depths and the scale."""
        units = np.repeat([self._odometer.scale, 1.0], 3)
        return self._spread * np.outer(units, units)

    @property
    def ambiguity(self) -> float:
        """The angle between this pose and the furthest that a rival shape of the scene gives."""
        return self._scene.ambiguity(self._pose)

    @property
    def points(self) -> Array:
        """The triangulated points, in metres in the reference view."""
        return self._scene.points * self._odometer.scale

    def update(self, stamp: float, seen: Array, twist: Array | None) -> bool:
        """Take in the points' present rays, NaN for those unseen. False if they give no pose."""
        seen = np.ascontiguousarray(seen, float)  # any other layout would be compiled anew
        if not breadth(seen) >= self._tolerance:
            return False  # too few, or all on one line
        interval = float(stamp - self._stamp)
        self.is_revised = False
        try:
            mode = self._follow(interval, seen, twist) if 0 <= interval < _GAP else None
            if (mode := mode or self._acquire(seen)) is None:
                return False
            if self._scene.is_new(self._pose, mode.resolution, self._variance):
                self._triangulate(seen)
        except np.linalg.LinAlgError:  # the reference's own points fix no pose
            return False
        self._stamp = stamp
        return True

    @property
    def _pose(self) -> Array:
        return displace(self._centre, self._mean)

    def _follow(self, interval: float, seen: Array, twist: Array | None) -> Mode | None:
        """Move the particles by the command, weigh them by the image, and resample."""
        pose, scene = self._pose, self._scene
        step = self._odometer.step(twist, interval, pose[:3, :3])
        predicted = displace(pose, step + interval * self._mean[6:])
        noise = self._motion_noise(step, interval)
        self._extra_noise *= 0.8
        covariance = noise + self._extra_noise + self._spread
        # The prediction holds the fit loosely, unless the image then pulls hard against it.
        mode = scene.locate(predicted, seen, self._variance, invert(_SURPRISE * covariance))
        if mode is None or mode.covariance.dot(mode.gradient).dot(mode.gradient) > _SURPRISE:
            mode = scene.locate(predicted, seen, self._variance)
        if mode is None or mode.variance > min(self._tolerance, 100 * self._variance):
            return None
        miss = offset_between(mode.pose, predicted)
        if math.hypot(*miss[3:].tolist()) > _LEAP:
            return None
        if invert(covariance + mode.covariance).dot(miss).dot(miss) > _SURPRISE:
            self._extra_noise += 10 * np.outer(miss, miss) + np.diag(0.1 * miss**2)
        self._mean, self._spread = self._advance(
            mode, seen, step, interval, noise + self._extra_noise
        )
        self._centre = mode.pose
        weight = min(0.3, 0.015 * (2 * len(mode.inliers) - 6))
        variance = self._variance + weight * (mode.variance - self._variance)
        self._variance = max(variance, self._least)
        return mode

    def _motion_noise(self, step: Array, interval: float) -> Array:
        """The covariance of the camera's motion about the commanded `step`."""
        drift = _DRIFT * max(interval, 1e-3)
        numbers = step.tolist()
        linear = drift / self._scene.nearness + _TRACKING_ERROR * math.hypot(*numbers[:3])
        angular = drift + _TRACKING_ERROR * math.hypot(*numbers[3:])
        return linear**2 * _LINEAR + angular**2 * _ANGULAR

    def _advance(
        self, mode: Mode, seen: Array, step: Array, interval: float, noise: Array
    ) -> tuple[Array, Array]:
        """The particles' mean about the `mode`, and their covariance, after one cycle.

        Each is drawn where its own motion and the linearised likelihood agree. Drawn from the
        motion alone, hardly one in a thousand would come within a pixel's noise.
        """
        precision = invert(noise)
        spread = invert(precision + mode.information)
        rays, rho = self._scene.rays, self._scene.inverse_depths
        points, epipole = tabulate(mode.pose, rays, rho, seen, mode.inliers, mode.discounts)
        cycle = Cycle(
            bridge=offset_between(mode.pose, self._centre),
            step=step,
            interval=interval,
            gain=spread.dot(precision),
            bias=spread.dot(mode.gradient),
            root=cholesky(spread),
            precision=precision,
            points=points,
            epipole=epipole,
            sharpness=1 / self._variance,
        )
        mean, scatter = advance(self._particles, cycle, *self._white.draw())
        return mean, scatter + 0.01 * spread

    def _acquire(self, seen: Array) -> Mode | None:
        """Find the pose with no help from the motion, and start the particles there."""
        self._odometer.interrupt()
        scene, variance = self._scene, self._variance
        mode = scene.relocate(self._pose, seen, variance)
        if mode is None or mode.variance > 4 * variance:
            view = Keyframe(mode.pose if mode else np.eye(4), seen, self._odometer.reading)
            if not scene.learn(view, variance, self._tolerance):
                return None
            mode = scene.locate(view.pose, seen, variance)
        if mode is None or mode.variance > self._tolerance:
            return None
        self._centre = mode.pose
        self._mean = np.zeros(12)
        self._spread = mode.covariance
        noise, _ = self._white.draw()
        self._particles[:6] = cholesky(self._spread) @ noise
        self._particles[6:] = 0.0
        self._variance = max(variance, mode.variance)
        self.is_revised = True
        return mode

    def _triangulate(self, seen: Array) -> None:
        """Make this view a keyframe. The particles follow its corrected pose."""
        view = Keyframe(self._pose, seen, self._odometer.reading)
        scene = self._scene
        if scene.learn(view, self._variance, self._tolerance):
            self._centre = view.pose @ se3.inverse(displace(np.eye(4), self._mean))
            self.is_revised = True
            if not self._is_metric:
                self._odometer.calibrate([(v.reading, v.pose[:3, 3]) for v in scene.views])


def compile_kernels() -> None:
    """Compile, or load from the cache, all that a filter calls, so that no frame waits for it."""
    pnp.compile_kernels()
    rays = 0.2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    example = ParticleFilter(rays, np.array([0.0, 0.0, 1.0]), True, 500.0, Cell())
    for stamp in (0.0, 0.1):
        example.update(stamp, rays, None)
