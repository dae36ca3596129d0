"""What is captured on the tour, and the calibration that is solved from it."""

from dataclasses import dataclass, field, replace

import numpy as np

from pbvs_ros.calibration.lens import Lens, fit_lens
from pbvs_ros.calibration.poses import Trajectory
from pbvs_ros.calibration.solve import Calibration, solve_motion
from pbvs_ros.calibration.symmetry import symmetries
from pbvs_ros.calibration.views import Observation
from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.pnp import Sighting
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features

_MOUNT_FRAMES, _LENS_FRAMES = 300, 120  # the most that are used to fit each


@dataclass(frozen=True, eq=False)
class Frame:
    """The board's features in one image."""

    stamp: float
    features: Features


@dataclass
class Capture:
    """`frames` are all that show the board, and `stills` are those that were taken at rest.

    `tips` holds the stamp and `base_M_tip` of the arm's joint states.
    """

    target: Target
    camera: Camera
    frames: list[Frame] = field(default_factory=list)
    stills: list[Frame] = field(default_factory=list)
    tips: list[tuple[float, Array]] = field(default_factory=list)
    lens: Lens | None = None

    def observe(self, frame: Frame) -> Observation | None:
        """The board's pose in a frame, by the present camera model; None if no pose fits."""
        points = self.target.points[frame.features.ids]
        sighting = Sighting.of(points, frame.features.pixels, self.camera)
        return Observation.of(f"{frame.stamp:.3f} s", frame.stamp, sighting)

    def fit_lens(self, is_rectified: bool) -> Lens:
        """Find the intrinsics, which replace `camera`. Every still is used: it has no blur."""
        frames = self.stills + _thinned(self.frames, _LENS_FRAMES - len(self.stills))
        features = [frame.features for frame in frames]
        lens = fit_lens(features, self.target, self.camera, is_rectified)
        self.camera, self.lens = lens.camera, lens
        return lens

    def solve(self, offset: float) -> Calibration:
        """The mount and the time offset, starting from the configured `offset`."""
        observed = list(filter(None, map(self.observe, _thinned(self.frames, _MOUNT_FRAMES))))
        arm = Trajectory(*(np.array(column) for column in zip(*self.tips, strict=True)))
        result = solve_motion(observed, arm, symmetries(self.target), offset=offset)
        if self.lens is None:
            return result
        # The lens's own uncertainty: a wrong focal length moves the camera along its optical axis,
        # and a wrong principal point turns it about the other two.
        share, axis = self.lens.deviation / self.camera.fx, np.abs(result.parent_M_camera[:3, 2])
        distance = np.median([observation.camera_M_target[2, 3] for observation in observed])
        added = share * np.concatenate([distance * axis, np.sqrt(1 - axis**2 + 1e-12)])
        return replace(result, deviations=np.hypot(result.deviations, added))


def _thinned(frames: list[Frame], most: int) -> list[Frame]:
    """At most so many, evenly spaced."""
    return frames[:: len(frames) // max(most, 1) + 1]
