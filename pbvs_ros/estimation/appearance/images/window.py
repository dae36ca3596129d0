"""The object's region of an image, as an ideal pinhole camera would have seen it."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array

LEVELS = 4
NEAR = 0.005  # nothing closer to the camera is drawn, in metres
_WIDEST = 1.8  # the tangent of the widest angle that is used of a distorting lens
_LARGEST = 1000  # pixels across; a larger region is halved
_CHROMA = 0.6 * np.array([[1, -0.5, -0.5], [0, -0.866, 0.866]], np.float32)  # from BGR
_BLUR = cv2.getGaussianKernel(3, 0.7, cv2.CV_32F)


@dataclass(frozen=True, eq=False)
class Window:
    """A pyramid, NaN where the sensor saw nothing, and `[fx, fy, cx, cy]` of its finest level.

    `chroma` holds the two colour differences of the finest level, or nothing for a grey image.
    """

    levels: list[Array]
    pinhole: Array
    chroma: tuple[Array, ...] = ()

    @property
    def channels(self) -> tuple[Array, ...]:
        return self.levels[0], *self.chroma

    @property
    def shape(self) -> tuple[int, int]:
        return self.levels[0].shape


class Lens:
    """Cuts windows from one camera's images, and removes their distortion."""

    def __init__(self, camera: Camera) -> None:
        self.camera = camera
        self._focal = np.array([camera.fx, camera.fy])
        self._centre = (camera.cx, camera.cy)
        self._size = np.array([camera.width, camera.height])
        self._map: Array | None = None
        if camera.model == "equidistant" or any(camera.distortion):
            self._map_rays()

    def cut(
        self, image: Array, corners: Array, margin: float, colour: Array | None = None
    ) -> Window | None:
        """The window around points of the optical frame; None if they are out of sight."""
        if corners[:, 2].max() < NEAR:
            return None
        pixels = corners[:, :2] / np.maximum(corners[:, 2:], NEAR) * self._focal + self._centre
        (us, vs), (width, height) = pixels.T.tolist(), self._size.tolist()
        left, right = int(max(0, min(us) - margin)), int(min(width, max(us) + margin))
        top, bottom = int(max(0, min(vs) - margin)), int(min(height, max(vs) + margin))
        if min(right - left, bottom - top) < 16:
            return None
        box = np.s_[top:bottom, left:right]
        regions = [self._region(image, box)]
        if colour is not None:
            regions += cv2.split(cv2.transform(np.float32(self._region(colour, box)), _CHROMA))
        pinhole = np.array([*self._focal, self._centre[0] - left, self._centre[1] - top], float)
        while max(regions[0].shape) > _LARGEST:
            regions = [cv2.pyrDown(np.asarray(region, np.float32)) for region in regions]
            pinhole = pinhole / 2
        return build_window(regions[0], pinhole, regions[1:])

    def _region(self, image: Array, box: tuple[slice, slice]) -> Array:
        """The part `box` of the undistorted image."""
        if self._map is None:
            return image[box]
        if image.ndim == 3:  # the grey image marks what the sensor did not see
            return cv2.remap(image, self._map[box], None, cv2.INTER_LINEAR)
        grey = image.astype(np.float32)
        return cv2.remap(grey, self._map[box], None, cv2.INTER_LINEAR, borderValue=np.nan)

    def _map_rays(self) -> None:
        """Size a pinhole image that holds the whole view, and map its pixels to the camera's."""
        shares = np.linspace(0, 1, 17)
        grid = np.stack(np.meshgrid(shares, shares), axis=2).reshape(-1, 2) * (self._size - 1)
        rays = np.clip(np.nan_to_num(self.camera.rays(grid)), -_WIDEST, _WIDEST)
        self._centre = tuple(np.ceil(-rays.min(axis=0) * self._focal))
        self._size = np.ceil(rays.max(axis=0) * self._focal + self._centre).astype(int) + 1
        pixels = np.stack(np.meshgrid(*map(np.arange, self._size)), axis=2)
        places = self.camera.pixels((pixels.reshape(-1, 2) - self._centre) / self._focal)
        self._map = places.reshape(pixels.shape).astype(np.float32)


def build_window(region: Array, pinhole: Array, chroma: Sequence[Array] = ()) -> Window:
    """`region` holds bytes or 32-bit floats; the levels, floats."""
    levels = [cv2.sepFilter2D(region, cv2.CV_32F, _BLUR, _BLUR)]
    while len(levels) < LEVELS:
        levels.append(cv2.pyrDown(levels[-1]))
    return Window(levels, pinhole, tuple(cv2.GaussianBlur(c, (5, 5), 1.0) for c in chroma))
