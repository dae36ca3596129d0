"""A camera's noise variance, measured as it runs: (8) of Nammoto et al."""

import numpy as np

from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array

_FLOOR = 0.5  # grey levels squared: compression hides noise, but does not remove its effect


class ImageNoise:
    """Half the mean square difference of successive frames, on a grid of their pixels.

    (8) assumes a still scene. So pixels that changed much are left out, and the result is capped
    by the same measure between neighbouring pixels, which motion does not raise.
    """

    def __init__(self) -> None:
        self.variance = _FLOOR
        self._previous: Array | None = None

    def observe(self, image: Array) -> None:
        stride = max(2, max(image.shape) // 32)
        grid = image[:-1:stride, :-1:stride].astype(np.float32)
        variance = _half_mean_square(grid - image[1::stride, 1::stride])
        if self._previous is None or self._previous.shape != grid.shape:
            self.variance = variance
        else:
            variance = min(variance, _half_mean_square(grid - self._previous))
            self.variance += 0.3 * (variance - self.variance)
        self._previous = grid


@kernel
def _half_mean_square(differences: Array) -> float:
    """About their mean, and without the outliers, which each pass cuts more closely."""
    centre, variance = 0.0, np.inf
    for _ in range(5):
        count, total, square = 1e-9, 0.0, 0.0
        for value in differences.flat:
            if (value - centre) ** 2 <= 9 * variance + 1:
                count += 1
                total += value
                square += value * value
        centre = total / count
        variance = square / count - centre**2
    return max(_FLOOR, variance / 2)
