"""What the arm has seen on its tour, and what can be made of that."""

from dataclasses import dataclass, field, replace

import numpy as np

from pbvs_ros.calibration import closed_form, symmetry
from pbvs_ros.calibration.lens import Lens, fit_lens
from pbvs_ros.calibration.poses import Motion
from pbvs_ros.calibration.refine import refine
from pbvs_ros.calibration.solve import MIN_VIEWS, Calibration, solve_motion
from pbvs_ros.calibration.views import Sight, Views
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import JobError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.pnp import Sighting
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features

_MAX_SIGHTS, _LENS_VIEWS = 300, 120
_SCATTER = 0.08  # of the board's range; a rough mount that fits worse is none


@dataclass(frozen=True, eq=False)
class Shot:
    stamp: float
    features: Features


@dataclass(frozen=True, eq=False)
class RoughMount:
    """Turns the tip's pose into the board's centre in the camera, and back."""

    parent_M_camera: Array
    holder_M_centre: Array
    is_fixed: bool

    def view(self, base_M_tip: Array) -> Array:
        parent_M_holder = base_M_tip if self.is_fixed else se3.inverse(base_M_tip)
        return np.asarray(
            se3.inverse(self.parent_M_camera) @ parent_M_holder @ self.holder_M_centre
        )

    def tip(self, view: Array) -> Array:
        parent_M_holder = self.parent_M_camera @ view @ se3.inverse(self.holder_M_centre)
        return np.asarray(parent_M_holder if self.is_fixed else se3.inverse(parent_M_holder))


@dataclass
class Observations:
    """`shots` are all images that show the board. `stills` are those at rest, with the tip."""

    target: Target
    camera: Camera
    is_fixed: bool = False
    shots: list[Shot] = field(default_factory=list)
    stills: list[tuple[Shot, Array]] = field(default_factory=list)
    tips: list[tuple[float, Array]] = field(default_factory=list)
    lens: Lens | None = None

    def sight(self, shot: Shot) -> Sight | None:
        points = self.target.points[shot.features.ids]
        sighting = Sighting.of(points, shot.features.pixels, self.camera)
        return Sight.of(f"{shot.stamp:.3f} s", shot.stamp, sighting)

    def rough_mount(self) -> RoughMount:
        """From the stills so far."""
        pairs = [(sight, tip) for shot, tip in self.stills if (sight := self.sight(shot))]
        if len(pairs) < MIN_VIEWS:
            raise JobError(
                "the board was lost in too many of the first turns. Start with it nearer to the "
                "middle of the image, or from further away."
            )
        tips = np.array([tip for _, tip in pairs])
        sights = symmetry.align(
            [sight for sight, _ in pairs], tips, symmetry.symmetries(self.target)
        )
        views = Views(sights, tips, self.is_fixed)
        solution = refine(views, closed_form.first_mount(views))
        distance = np.linalg.norm(se3.transform(sights[0].camera_M_target, self.target.centre))
        if not closed_form.scatter(views, solution.parent_M_camera) < _SCATTER * distance:
            raise JobError(
                "no mount explains the first turns. Check that the board stays put, and that "
                "robot.tip_frame carries the camera. For a fixed camera, with the board on the "
                "tip, set its parent_frame to robot.base_frame."
            )
        holder_M_centre = solution.holder_M_target @ se3.pose(self.target.centre)
        return RoughMount(solution.parent_M_camera, holder_M_centre, self.is_fixed)

    def fit_lens(self, is_rectified: bool) -> Lens:
        """From now on, `camera` is that lens. Stills come first: they have no blur or skew."""
        shots = [shot for shot, _ in self.stills] + _spread(
            self.shots, _LENS_VIEWS - len(self.stills)
        )
        lens = fit_lens([shot.features for shot in shots], self.target, self.camera, is_rectified)
        self.camera, self.lens = lens.camera, lens
        return lens

    def solve(self, offset: float) -> Calibration:
        """The mount and the time offset, starting from the configured `offset`."""
        sights = [sight for shot in _spread(self.shots, _MAX_SIGHTS) if (sight := self.sight(shot))]
        arm = Motion(*(np.array(column) for column in zip(*self.tips, strict=True)))
        result = solve_motion(sights, arm, symmetry.symmetries(self.target), self.is_fixed, offset)
        if self.lens is None:
            return result
        # A wrong focal length moves the camera along its axis, and a wrong centre turns it.
        share, axis = self.lens.deviation / self.camera.fx, np.abs(result.parent_M_camera[:3, 2])
        distance = np.median([sight.camera_M_target[2, 3] for sight in sights])
        added = share * np.concatenate([distance * axis, np.sqrt(1 - axis**2 + 1e-12)])
        return replace(result, deviations=np.hypot(result.deviations, added))


def _spread(shots: list[Shot], count: int) -> list[Shot]:
    return shots[:: len(shots) // max(count, 1) + 1]
