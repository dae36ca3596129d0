"""One camera's model, from its calibration file or from its `camera_info` messages."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pbvs_ros.config.camera_file import load_camera
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry.camera import Camera, camera_from_matrix, rectified_camera


class Intrinsics:
    """The file wins. `topic` is the one to listen to, and is empty if there is a file."""

    def __init__(self, cell: Cell, name: str) -> None:
        settings = cell.camera[name]
        self._field = f"camera.{name}.calibration"
        self._source = settings.calibration or settings.camera_info_topic
        self.topic = "" if settings.calibration else self._source
        self.note = ""  # a doubt that the user should hear of
        self._camera: Camera | None = None
        self._problem, self._is_rectified = "", settings.is_rectified
        if settings.calibration:
            try:
                self._camera = load_camera(Path(settings.calibration), self._is_rectified)
            except InputError as error:
                raise InputError(f"{cell.source}: {self._field}: {error}") from None

    def receive(self, info: Any) -> None:
        """Take a `CameraInfo`, from rclpy or from a ROS 1 or ROS 2 bag."""
        matrix, distortion, projection = (
            (info.k, info.d, info.p) if hasattr(info, "k") else (info.K, info.D, info.P)
        )
        try:
            if self._is_rectified:
                whole = rectified_camera(info.width, info.height, projection)
            else:
                whole = camera_from_matrix(
                    info.width, info.height, matrix, distortion, info.distortion_model
                )
            camera, self._problem = _cropped(whole, info), ""
            if camera != self._camera:  # the old one keeps what it has worked out
                self._camera = camera
        except InputError as error:
            self._camera, self._problem = None, f"{self._source}: {error}"

    def camera(self, image_shape: tuple[int, ...] | None = None) -> Camera:
        """The model, checked against the size of an image."""
        if self._problem:
            raise InputError(self._problem)
        if (camera := self._camera) is None:
            raise Unavailable(f"no camera_info on {self.topic}: publish it, or set {self._field}")
        if image_shape and image_shape[:2] != (camera.height, camera.width):
            height, width = image_shape[:2]
            sizes = f"{self._source} is for {camera.width}×{camera.height} images"
            sizes += f", but they are {width}×{height}"
            if abs(camera.height * width / camera.width - height) > 1:
                raise InputError(f"{sizes}, of another shape. Calibrate the camera at that size.")
            self.note = f"{sizes}: it is scaled, which is wrong if they are cropped"
            return camera.resized(width, height)
        return camera


def _cropped(camera: Camera, info: Any) -> Camera:
    """The camera of the region of interest, after binning."""
    roi, x, y = info.roi, max(info.binning_x, 1), max(info.binning_y, 1)
    return replace(
        camera,
        width=(roi.width or camera.width) // x,
        height=(roi.height or camera.height) // y,
        fx=camera.fx / x,
        fy=camera.fy / y,
        cx=(camera.cx - roi.x_offset + 0.5) / x - 0.5,
        cy=(camera.cy - roi.y_offset + 0.5) / y - 0.5,
    )
