"""From the light of a scene to a mono8 image: lens, shutter, noise, gamma and compression."""

import cv2
import numpy as np

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.scenario import Optics

Window = tuple[slice, slice]  # rows and columns
_PLAIN = 110.0  # grey level outside the window


class Sensor:
    def __init__(self, optics: Optics, rays: Array, random: np.random.Generator) -> None:
        self._optics, self._random = optics, random
        squares = (rays[:-1, :-1] ** 2).sum(axis=2)
        self._vignette = ((1 + squares) ** -0.7).astype(np.float32)
        self._grain = optics.noise * random.standard_normal(3 * squares.size, np.float32)

    def expose(self, light: Array, window: Window, drift: Array | None = None) -> Array:
        """`drift` is the homography by which the scene moves while the rows are read out."""
        optics, part = self._optics, light[window] * self._vignette[window]
        image = np.full(light.shape, _PLAIN, np.uint8)
        if not part.size:
            return image
        if drift is not None:
            part = _roll(part, window, drift, len(light))
        if optics.blur:
            part = cv2.GaussianBlur(part, (0, 0), optics.blur)
        if optics.gamma != 1:
            part = 255 * cv2.pow(np.maximum(part, 0) / 255, 1 / optics.gamma)
        start = self._random.integers(2 * light.size)
        part = cv2.convertScaleAbs(
            part + self._grain[start : start + part.size].reshape(part.shape)
        )
        if optics.jpeg:
            _, data = cv2.imencode(".jpg", part, [cv2.IMWRITE_JPEG_QUALITY, optics.jpeg])
            part = np.asarray(cv2.imdecode(data, cv2.IMREAD_GRAYSCALE))
        image[window] = part
        return image


def _roll(part: Array, window: Window, drift: Array, height: int) -> Array:
    """Each row shows the scene at its own time, from the top down."""
    rows, columns = (np.arange(span.start, span.stop, dtype=np.float32) for span in window)
    u, v = columns[None, :], rows[:, None]
    x, y, w = (a * u + (b * v + c) for a, b, c in drift.tolist())
    share = v / height - 0.5
    maps = u - columns[0] - share * (x / w - u), v - rows[0] - share * (y / w - v)
    return cv2.remap(part, *maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
