"""A camera's intrinsics from views of a board, by OpenCV."""

from dataclasses import dataclass

import cv2
import numpy as np
import yaml

from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError, JobError
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.vision.features import Features

MARK = "# Written by `pbvs calibrate`."
_LEAST_POINTS = 12
_WORST_ERROR, _WORST_DEVIATION = 1.5, 0.01  # pixels RMS; and of the focal length, as a share


@dataclass(frozen=True, eq=False)
class Lens:
    """`error` is the RMS of the fit, and `deviation` that of the focal length; both in pixels."""

    camera: Camera
    distortion: list[float]
    error: float
    deviation: float

    def __str__(self) -> str:
        camera = self.camera
        return (
            f"focal length {camera.fx:.1f} ± {self.deviation:.1f} px, centre {camera.cx:.1f}, "
            f"{camera.cy:.1f}; fits within {self.error:.2f} px RMS"
        )

    def text(self, name: str) -> str:
        """The file that ROS's camera drivers read."""
        camera = self.camera
        rows = np.array([[camera.fx, 0, camera.cx, 0], [0, camera.fy, camera.cy, 0], [0, 0, 1, 0]])
        matrices = {
            "camera_matrix": rows[:, :3],
            "distortion_coefficients": np.array([self.distortion]),
            "rectification_matrix": np.eye(3),
            "projection_matrix": rows,
        }
        content = {"image_width": camera.width, "image_height": camera.height, "camera_name": name}
        content |= {"distortion_model": "plumb_bob"} | {
            key: {"rows": len(m), "cols": m.shape[1], "data": m.ravel().round(8).tolist()}
            for key, m in matrices.items()
        }
        return f"{MARK}\n" + yaml.safe_dump(content, sort_keys=False, default_flow_style=None)


def check_board(target: Target) -> None:
    if len(target.points) < _LEAST_POINTS:
        raise InputError(
            f"a lens needs a board of {_LEAST_POINTS} points or more, and the target has "
            f"{len(target.points)}. Print one with `pbvs target charuco`."
        )


def guessed_camera(shape: tuple[int, ...]) -> Camera:
    """An ordinary lens, of 60° across, to start from."""
    height, width = shape[:2]
    return Camera(width, height, 0.87 * width, 0.87 * width, (width - 1) / 2, (height - 1) / 2)


def fit_lens(views: list[Features], target: Target, start: Camera, is_rectified: bool) -> Lens:
    """Fit a pinhole with two radial and two tangential terms, or with none if it `is_rectified`."""
    views = [view for view in views if len(view) >= _LEAST_POINTS]
    flags = cv2.CALIB_USE_INTRINSIC_GUESS | cv2.CALIB_FIX_K3 | cv2.CALIB_USE_LU  # SVD is slower
    if is_rectified:
        flags |= cv2.CALIB_FIX_K1 | cv2.CALIB_FIX_K2 | cv2.CALIB_ZERO_TANGENT_DIST
    try:
        error, matrix, terms, _, _, deviations, *_ = cv2.calibrateCameraExtended(
            [target.points[view.ids].astype(np.float32) for view in views],
            [view.pixels.astype(np.float32) for view in views],
            (start.width, start.height),
            np.array([[start.fx, 0, start.cx], [0, start.fy, start.cy], [0, 0, 1.0]]),
            np.zeros(5),
            flags=flags,
        )
    except cv2.error:
        raise JobError("too few views show enough of the board to fit a lens.") from None
    (fx, _, cx), (_, fy, cy), _ = matrix.tolist()
    deviation, distortion = float(deviations.ravel()[0]), terms.ravel().tolist()
    if not (error < _WORST_ERROR and deviation < _WORST_DEVIATION * fx):
        raise JobError(
            f"the lens fits only within {error:.1f} px, with a focal length of {fx:.0f} ± "
            f"{deviation:.0f} px. Use a larger, flat board. A fisheye needs another tool."
        )
    camera = Camera(start.width, start.height, fx, fy, cx, cy, tuple(distortion))
    return Lens(camera, distortion, float(error), deviation)
