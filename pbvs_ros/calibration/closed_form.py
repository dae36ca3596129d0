"""A first mount, from closed-form solutions of the hand-eye equation."""

import cv2
import numpy as np

from pbvs_ros.calibration import poses
from pbvs_ros.calibration.views import Views
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

METHODS = ("TSAI", "PARK", "HORAUD", "ANDREFF", "DANIILIDIS")
_MAX_VIEWS = 30  # the methods take every pair of views
_DRAWS = 30


def opencv_mount(views: Views, method: str) -> Array | None:
    """`parent_M_camera` by one of `METHODS`; None if it fails, or this OpenCV has none."""
    arm, seen = poses.inverse(views.parent_M_holder), views.camera_M_target
    parts = []  # the arm's rotations and places, and then the target's
    for stack in (arm, seen):
        parts += [list(stack[:, :3, :3].copy()), list(stack[:, :3, 3].copy())]
    try:
        flag = getattr(cv2, f"CALIB_HAND_EYE_{method}")
        rotation, place = cv2.calibrateHandEye(*parts, method=flag)
    except (cv2.error, AttributeError):
        return None
    is_good = np.isfinite(rotation).all() and np.isfinite(place).all()
    is_good = is_good and abs(np.linalg.det(rotation) - 1) < 1e-3
    return se3.compose(rotation, place.ravel()) if is_good else None


def linear_mount(views: Views) -> Array:
    """`parent_M_camera` from `X·B = A·Y` by linear least squares: rotations, and then places."""
    arm, seen = views.parent_M_holder, views.camera_M_target
    products = np.einsum("nik,njl->ijkl", arm[:, :3, :3], seen[:, :3, :3]).reshape(9, 9)
    rough = np.linalg.svd(products)[0][:, 0].reshape(3, 3)
    rotation = poses.nearest_rotation(rough * np.sign(np.linalg.det(rough)))
    system = np.concatenate([np.tile(np.eye(3), (len(arm), 1, 1)), -arm[:, :3, :3]], axis=2)
    known = arm[:, :3, 3] - seen[:, :3, 3] @ rotation.T
    places = np.linalg.lstsq(system.reshape(-1, 6), known.ravel(), rcond=None)[0]
    return se3.compose(rotation, places[:3])


def target_poses(views: Views, parent_M_camera: Array) -> Array:
    """`holder_M_target` by each view. With the right mount, they are all the same."""
    return poses.inverse(views.parent_M_holder) @ parent_M_camera @ views.camera_M_target


def disagreements(views: Views, parent_M_camera: Array) -> Array:
    """How far each view puts the target from their mean, in metres; a turn counts at its range."""
    targets = target_poses(views, parent_M_camera)
    gaps = poses.minus(targets, poses.mean(targets)[None])
    gaps[:, 3:] *= np.median(np.linalg.norm(views.camera_M_target[:, :3, 3], axis=1))
    return np.asarray(np.linalg.norm(gaps, axis=1))


def scatter(views: Views, parent_M_camera: Array) -> float:
    """The median of the `disagreements`."""
    return float(np.median(disagreements(views, parent_M_camera)))


def first_mount(views: Views) -> Array:
    """The closed form that most views agree with. Draws of a few views get past bad ones."""
    some = views.only(np.unique(np.linspace(0, len(views) - 1, _MAX_VIEWS).astype(int)))
    mounts = [linear_mount(views), *(opencv_mount(some, method) for method in METHODS)]
    random = np.random.default_rng(0)
    if len(some) > 6:
        draws = (random.permutation(len(some))[:4] for _ in range(_DRAWS))
        mounts += [linear_mount(some.only(draw)) for draw in draws]
    return min((m for m in mounts if m is not None), key=lambda mount: scatter(some, mount))
