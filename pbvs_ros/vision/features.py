"""What a feature tracker finds in one image."""

from dataclasses import dataclass, field

import numpy as np

from pbvs_ros.geometry.se3 import Array


@dataclass(frozen=True, eq=False)
class Features:
    """Ids, which are rows of `Target.points`, and their n×2 pixels in the raw image."""

    ids: Array = field(default_factory=lambda: np.empty(0, np.int64))
    pixels: Array = field(default_factory=lambda: np.empty((0, 2)))

    def __len__(self) -> int:
        return len(self.ids)

    def only(self, keep: Array) -> "Features":
        """Those that a mask or a list of rows picks."""
        return Features(self.ids[keep], self.pixels[keep])
