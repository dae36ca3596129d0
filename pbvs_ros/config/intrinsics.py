"""One camera's model, from its calibration file or from its `camera_info` messages."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pbvs_ros.config.camera_file import cropped, read_camera
from pbvs_ros.config.files import errors_in
from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError, Unavailable
from pbvs_ros.geometry.camera import Camera, camera_from_matrix, rectified_camera

_OFF_CENTRE = 0.1  # of half the image; more may be a calibration for another size


class Intrinsics:
    """A calibration file wins. `topic` is the `camera_info` to listen to, or empty with a file."""

    def __init__(self, cell: Cell, name: str) -> None:
        settings = cell.camera[name]
        self._field = f"camera.{name}.calibration"
        self._source = settings.calibration or settings.camera_info_topic
        self.topic = "" if settings.calibration else self._source
        self.note = ""  # a doubt that the user should hear of
        self._camera: Camera | None = None
        self._has_size = True
        self._problem, self._is_rectified = "", settings.is_rectified
        if settings.calibration:
            with errors_in(f"{cell.source}: {self._field}"):
                names = name, settings.image_topic
                self._camera, self._has_size = read_camera(
                    Path(settings.calibration), self._is_rectified, names
                )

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
            region = info.roi.x_offset, info.roi.y_offset, info.roi.width, info.roi.height
            camera, self._problem = cropped(whole, region, (info.binning_x, info.binning_y)), ""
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
        if image_shape and not self._has_size:
            camera = self._adopt(camera, *image_shape[:2])
        if image_shape and image_shape[:2] != (camera.height, camera.width):
            height, width = image_shape[:2]
            sizes = f"{self._source} is for {camera.width}×{camera.height} images"
            sizes += f", but they are {width}×{height}"
            if abs(camera.height * width / camera.width - height) > 1:
                raise InputError(f"{sizes}, of another shape. Calibrate the camera at that size.")
            self.note = f"{sizes}: it is scaled, which is wrong if they are cropped"
            return camera.resized(width, height)
        return camera

    def _adopt(self, camera: Camera, height: int, width: int) -> Camera:
        """Give the first image's size to a camera whose file has none, if its centre allows."""
        if max(abs(camera.width / width - 1), abs(camera.height / height - 1)) > _OFF_CENTRE:
            raise InputError(
                f"{self._source} gives no image size, and its principal point is far from the "
                f"middle of these {width}×{height} images. Add image_width and image_height."
            )
        self.note = f"{self._source} gives no image size: it is taken to be for {width}×{height}"
        self._camera, self._has_size = replace(camera, width=width, height=height), True
        return self._camera
