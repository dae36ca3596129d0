"""Q and R adapted as Janabi-Sharifi and Marey print it, (19)-(20) and (24)-(28)."""

import math
from collections import defaultdict, deque
from functools import partial

import numpy as np

from pbvs_ros.config.groups.sensing import FilterSettings
from pbvs_ros.geometry.se3 import Array

_MIN_VARIANCE = 1e-4  # px²


def fading(step: int, eta: int) -> float:
    """The weight (28) of what `step` samples say, against the values that the filter began with."""
    return math.prod(max(step - k, 0) / step for k in range(1, eta + 1))


class WindowedNoise:
    """Sample covariances over a window, less what the filter's own covariance explains.

    The paper updates them by recursions; summing the window gives the same values. R is diagonal.
    Q is a full matrix for one step, made positive semi-definite through its eigenvalues.
    """

    def __init__(self, settings: FilterSettings) -> None:
        self._settings = settings
        self._innovations: dict[tuple[int, int], deque[Array]] = defaultdict(
            partial(deque, maxlen=settings.window)
        )
        self._steps: deque[tuple[Array, Array]] = deque(maxlen=settings.window)
        self._count = 0

    def variances(self, camera: int, ids: Array, innovations: Array, explained: Array) -> Array:
        """R's diagonal, given this frame's innovations and the diagonal of `H P⁻ Hᵀ`."""
        start = self._settings.pixel_noise**2.0
        weight = fading(self._count + 1, self._settings.fading)
        variances = np.full((len(ids), 2), start)
        pairs = np.stack([innovations, explained]).reshape(2, -1, 2)
        for row, feature in enumerate(ids.tolist()):
            (samples := self._innovations[camera, feature]).append(pairs[:, row])
            if len(samples) > 2:
                history = np.array(samples)
                measured = np.abs(history[:, 0].var(axis=0, ddof=1) - history[:, 1].mean(axis=0))
                variances[row] += weight * (measured - start)
        return np.maximum(variances.ravel(), _MIN_VARIANCE)

    def observe(self, correction: Array, removed: Array) -> None:
        """Add a step's `x⁺ − A x` and `A P Aᵀ − P⁺`."""
        self._steps.append((correction, removed))
        self._count += 1

    def process(self, start: Array) -> Array:
        """Q, which moves from `start` to the measured one as samples gather."""
        if len(self._steps) < 3:
            return start
        corrections, removed = (np.array(part) for part in zip(*self._steps, strict=True))
        values, vectors = np.linalg.eigh(np.cov(corrections.T) - removed.mean(axis=0))
        measured = (vectors * np.abs(values)) @ vectors.T
        return start + fading(self._count, self._settings.fading) * (measured - start)
