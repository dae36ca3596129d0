"""A hand-eye calibration from a few stills, good enough to plan the next view with."""

from dataclasses import dataclass

import numpy as np

from pbvs_ros.calibration import closed_form, symmetry
from pbvs_ros.calibration.poses import angles_between
from pbvs_ros.calibration.refine import refine
from pbvs_ros.calibration.solve import MIN_VIEWS
from pbvs_ros.calibration.views import Observation, Views
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import JobError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

# The stills' mean disagreement, as a share of the distance to the board: after the small turns, and
# after larger moves, over which a lens that is only guessed misleads more.
_FIRST_MISFIT, _LATER_MISFIT = 0.06, 0.25
_MIN_TURN = np.radians(1.2)  # RMS, about the axis of the tip that has turned least


@dataclass(frozen=True, eq=False)
class RoughMount:
    """Converts between `base_M_tip` and a view: the pose of the board's centre in the camera.

    The camera's parent and the board's holder are as in `Views`.
    """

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


def fit_rough_mount(
    stills: list[tuple[Observation, Array]], target: Target, last: RoughMount | None
) -> RoughMount:
    """From observations at rest, each with `base_M_tip`, starting from the `last` result.

    The first fit also decides whether the camera is on the arm or fixed. It raises a `JobError`
    unless the stills pin a mount down, since the arm is about to make large moves by it.
    """
    tips = np.array([tip for _, tip in stills])
    if len(stills) < MIN_VIEWS or _least_turn(tips) < _MIN_TURN:
        raise JobError(
            "the arm could not make its first small turns with the board in view. Start with the "
            "board nearer to the middle of the image, and the arm clear of obstacles, joint "
            "limits and singularities."
        )
    observed = symmetry.align([seen for seen, _ in stills], tips, symmetry.symmetries(target))
    fits = []
    for is_fixed in [last.is_fixed] if last else [False, True]:
        views = Views(observed, tips, is_fixed)
        fit = refine(views, last.parent_M_camera if last else closed_form.linear_mount(views))
        # Not the median: the wrong arrangement fits the turns about two of the three axes exactly.
        fits.append((closed_form.disagreements(views, fit.parent_M_camera).mean(), is_fixed, fit))
    misfit, is_fixed, solution = min(fits, key=lambda entry: entry[0])
    distance = np.linalg.norm(se3.transform(observed[0].camera_M_target, target.centre))
    allowed = distance * (_LATER_MISFIT if last else _FIRST_MISFIT)
    # The largest turn, since a lens that is only guessed can hide a small tilt.
    seen_turn = angles_between(views.camera_M_target, views.camera_M_target[0]).max()
    if not (misfit < allowed and seen_turn > _MIN_TURN):
        raise JobError(
            "the images do not follow the arm's motion. Either the camera or the board must be "
            "rigid on robot.tip_frame, and the other must stay put. Check that, and that the "
            "image topic is this camera's."
        )
    holder_M_centre = solution.holder_M_target @ se3.pose(target.centre)
    return RoughMount(solution.parent_M_camera, holder_M_centre, is_fixed)


def _least_turn(poses: Array) -> float:
    """The RMS angle by which poses turn about the axis about which they turn least."""
    turns = np.array([se3.minus(pose, poses[0])[3:] for pose in poses])
    return float(np.sqrt(abs(np.linalg.eigvalsh(np.cov(turns.T, bias=True))[0])))
