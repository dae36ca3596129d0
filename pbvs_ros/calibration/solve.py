"""From views to a checked calibration."""

from dataclasses import dataclass, replace

import numpy as np

from pbvs_ros.calibration import closed_form, poses, symmetry
from pbvs_ros.calibration.delay import MAX_OFFSET, rough_offset
from pbvs_ros.calibration.poses import Trajectory
from pbvs_ros.calibration.refine import DELAY, SCALE, Solution, refine
from pbvs_ros.calibration.views import Observation, Views
from pbvs_ros.errors import JobError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

MIN_VIEWS = 4
_MIN_TILT = np.radians(3.0)  # RMS, of the tip's axis that moves least
_MIN_MOVING = 15  # views in motion that a time offset needs
_MAX_DELAY_DEVIATION = 0.01  # seconds
_MAX_DISAGREEMENT = 0.05  # of the target's range
_FOLDS = 20
_SURE = 3.0  # deviations from 1 at which the target's scale is applied
_SUSPECT = 2.0  # and at which it widens the mount's uncertainty
_MARGIN = 0.03  # seconds around an exposure for which the arm's poses must be there
_PAIRED = 0.02  # seconds within which a pose was recorded for an image


@dataclass(frozen=True, eq=False)
class Calibration:
    """A camera's mount. Its parent is the base if it `is_fixed`, and else the tip.

    Deviations are standard ones; the mount's are those of a step of `se3.plus`. `scale` is the
    target's size by the arm's motion over its size in the file; the mount allows for it if
    `is_rescaled`. `held_out` has for each view the error of a calibration made without it: in
    pixels, metres and radians.
    """

    parent_M_camera: Array
    is_fixed: bool
    deviations: Array
    scale: float
    scale_deviation: float
    is_rescaled: bool
    time_offset: float | None
    time_deviation: float
    names: list[str]
    held_out: Array
    is_outlier: Array


def solve_stills(
    observations: list[Observation],
    base_M_tip: Array,
    symmetries: list[Array],
    is_fixed: bool = False,
) -> Calibration:
    """Calibrate from views at rest. `is_fixed` decides only where the views do not.

    `symmetries` are the target's, as `symmetry.symmetries` gives them.
    """
    _check_rotation(base_M_tip)
    views, mount = _choose_arrangement(
        symmetry.align(observations, base_M_tip, symmetries), base_M_tip, is_fixed
    )
    return _conclude(views, mount)


def solve_motion(
    observations: list[Observation],
    arm: Trajectory,
    symmetries: list[Array],
    is_fixed: bool = False,
    offset: float = 0.0,
) -> Calibration:
    """Calibrate from images and `base_M_tip` that are only stamped, starting from an `offset`."""
    _check_count(len(observations))
    observations = sorted(observations, key=lambda observation: observation.stamp)
    stamps = np.array([observation.stamp for observation in observations])
    if stamps[0] > arm.stamps[-1] + MAX_OFFSET or stamps[-1] < arm.stamps[0] - MAX_OFFSET:
        raise JobError(
            f"the images are stamped {stamps[0] - arm.stamps[0]:+.1f} s from the arm's poses, and "
            "the two do not overlap. Put the camera and the arm on one clock."
        )
    paired = np.flatnonzero(arm.gaps(stamps) < _PAIRED)
    if arm.covers(stamps + offset, _MARGIN).mean() < 0.3 and len(paired) > 0.7 * len(stamps):
        # The arm's pose was recorded only with each image.
        return solve_stills(
            [observations[i] for i in paired], arm.at(stamps[paired]), symmetries, is_fixed
        )
    configured, offset = offset, rough_offset(observations, arm, offset)
    usable = np.flatnonzero(arm.covers(stamps + offset, _MARGIN))
    _check_count(len(usable), "has the arm's pose around it")
    observations, stamps = [observations[i] for i in usable], stamps[usable]
    if arm.rates(stamps + offset).any(axis=1).sum() < _MIN_MOVING:
        return solve_stills(observations, arm.at(stamps + offset), symmetries, is_fixed)
    _check_rotation(tips := arm.at(stamps + offset))
    views, mount = _choose_arrangement(
        symmetry.align(observations, tips, symmetries), tips, is_fixed
    )
    views, mount, offset = _synchronise(views, arm, mount, offset)
    result = _conclude(views, mount)
    assert result.time_offset is not None
    is_vague = result.time_deviation > _MAX_DELAY_DEVIATION
    if is_vague and abs(offset - configured) < 3 * result.time_deviation:
        return replace(result, time_offset=None)
    return replace(result, time_offset=offset + result.time_offset)


def _synchronise(
    views: Views, arm: Trajectory, mount: Array, offset: float
) -> tuple[Views, Array, float]:
    """The views, mount and offset at which `refine`, which is linear in time, has little to add."""
    stamps, delay = np.array([observation.stamp for observation in views.observations]), 0.0
    for _ in range(5):
        offset += delay
        moments = stamps + offset
        views = Views(views.observations, arm.at(moments), views.is_fixed, arm.rates(moments))
        solution = refine(views, mount, free_scale=True)
        if abs(solution.delay) < 2e-4:
            break
        mount, delay = solution.parent_M_camera, solution.delay
    return views, mount, offset


def _choose_arrangement(
    observations: list[Observation], base_M_tip: Array, is_fixed: bool
) -> tuple[Views, Array]:
    """The views for a camera on the arm or beside it, whichever they show, and a first mount."""
    options = []
    for fixed, benefit in ((is_fixed, 1.5), (not is_fixed, 1.0)):
        views = Views(observations, base_M_tip, fixed)
        mount = closed_form.first_mount(views)
        options.append((closed_form.scatter(views, mount) / benefit, views, mount))
    return min(options, key=lambda option: option[0])[1:]


def _conclude(views: Views, mount: Array) -> Calibration:
    """Refine with the target's size free, and keep that size only if it surely differs."""
    scaled = refine(views, mount, free_scale=True)
    _check_agreement(views, scaled)
    excess, scale_deviation = abs(scaled.scale - 1), scaled.covariance[SCALE, SCALE] ** 0.5
    if len(views) <= _FOLDS or excess > _SUSPECT * scale_deviation:  # else it cannot matter
        held_out, deviations = _assess(views, scaled, free_scale=True)
        scale_deviation = deviations[SCALE]
    is_rescaled = bool(excess > max(_SURE * scale_deviation, 0.001))
    solution = scaled
    if not is_rescaled:
        solution = refine(views, mount)
        held_out, deviations = _assess(views, solution, free_scale=False)
        if excess > _SUSPECT * scale_deviation:  # either mount may be the right one
            gap = se3.minus(scaled.parent_M_camera, solution.parent_M_camera)
            deviations[:6] = np.hypot(deviations[:6], gap / 2)
    _check_rotation(views.base_M_tip[~solution.is_outlier])
    return Calibration(
        solution.parent_M_camera,
        views.is_fixed,
        deviations[:6],
        scaled.scale,
        scale_deviation,
        is_rescaled,
        None if views.rates is None else solution.delay,
        deviations[DELAY],
        [observation.name for observation in views.observations],
        held_out,
        solution.is_outlier,
    )


def _assess(views: Views, solution: Solution, free_scale: bool) -> tuple[Array, Array]:
    """Each view's held-out errors, and the deviations of the unknowns as they are reported."""
    held_out, spread = _cross_validate(views, solution, free_scale)
    # Errors that neighbouring views share make the model's own covariance too small.
    return held_out, np.maximum(np.sqrt(solution.covariance.diagonal()), spread)


def _cross_validate(views: Views, whole: Solution, free_scale: bool) -> tuple[Array, Array]:
    """Each view's held-out errors, and the jackknife's deviations of the unknowns.

    One view is left out at a time, or of many, one run of neighbours.
    """
    rows, errors, steps = np.arange(len(views)), [], []
    for fold in np.array_split(rows, len(views) if len(views) <= _FOLDS else _FOLDS // 2):
        part = refine(
            views.only(np.setdiff1d(rows, fold)), whole.parent_M_camera, free_scale, whole.noise
        )
        held = views.only(fold)
        for observation, pose in zip(held.observations, part.predicted(held), strict=True):
            errors.append(
                [observation.error(pose), *se3.separation(pose, observation.camera_M_target)]
            )
        step = se3.minus(part.parent_M_camera, whole.parent_M_camera)
        steps.append([*step, *np.zeros(6), part.scale, part.delay])
    return np.array(errors), np.std(steps, axis=0) * np.sqrt(len(steps) - 1)


def _check_count(count: int, what: str = "shows the target") -> None:
    if count < MIN_VIEWS:
        raise JobError(
            f"too few views: {count}, counting each that {what}. At least {MIN_VIEWS} different "
            "ones are needed, and 15 are better."
        )


def _check_rotation(base_M_tip: Array) -> None:
    """The mount cannot be found along an axis of the tip that never changes its direction."""
    _check_count(len(base_M_tip))
    swings = base_M_tip[:, :3, :3] - base_M_tip[:, :3, :3].mean(axis=0)
    squares, axes = np.linalg.eigh(np.einsum("nij,nik->jk", swings, swings) / len(swings))
    tilts = np.sqrt(np.abs(squares))
    if tilts[2] < _MIN_TILT:
        raise JobError(
            f"too little rotation: the tip turns by only {np.degrees(tilts[2]):.1f}° RMS. Add "
            "views that are turned by 20° or more about each of the tip's x, y and z axes."
        )
    if tilts[0] < _MIN_TILT:
        still = int(np.abs(axes[:, 0]).argmax())
        first, second = (name for name in "xyz" if name != "xyz"[still])
        raise JobError(
            f"too little rotation: the tip turns about one axis only, near its {'xyz'[still]} "
            f"axis, which tilts by {np.degrees(tilts[0]):.1f}° RMS. Add views that are turned by "
            f"20° or more about the tip's {first} and {second} axes."
        )


def _check_agreement(views: Views, solution: Solution) -> None:
    gaps = poses.minus(solution.predicted(views), views.camera_M_target)
    ranges = np.linalg.norm(views.camera_M_target[:, :3, 3], axis=1)
    distances, angles = np.linalg.norm(gaps.reshape(-1, 2, 3), axis=2).T
    is_bad = (distances > _MAX_DISAGREEMENT * ranges) | (angles > 3 * _MAX_DISAGREEMENT)
    if not is_bad.mean() < 0.4:
        raise JobError(
            f"no mount explains these views: they disagree by {1e3 * np.median(distances):.0f} mm "
            f"and {np.degrees(np.median(angles)):.1f}°. Check that each pose belongs to its image, "
            "is in metres with its quaternion in the order x, y, z, w, and that the target "
            "stayed put."
        )
