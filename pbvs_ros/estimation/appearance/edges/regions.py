"""The colours inside the outline against those outside it, as in Stoiber et al.'s SRT3D.

Both histograms come from the present image, along the lines that cross the outline. Nothing is
remembered, so a wrong pose cannot teach the colours that would confirm it later.
"""

import numpy as np

from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array

_BINS, _WIDTH = 18, 15.0  # for each channel; grey levels
_BAND = (2, 4, 6)  # pixels from the outline at which the histograms are filled


@kernel
def object_probabilities(lines: Array, is_outline: Array) -> Array:
    """For each pixel of the lines of `sample_lines`, how likely its colour is to be the object's.

    It is one half on the lines that do not cross the outline. The others run outwards.
    """
    channels, count, _, size = lines.shape
    histograms = np.zeros((2, _BINS**channels), np.float32)
    places = np.empty((count, size, channels), np.float32)
    for p in range(count):
        for c in range(channels if is_outline[p] else 0):
            for k in range(size):
                place = (lines[c, p, 0, k] + lines[c, p, 1, k]) / (2 * _WIDTH) + (c > 0) * _BINS / 2
                places[p, k, c] = min(place, _BINS - 1.01) if place > 0 else 0.0
        for k in range(2 * len(_BAND) if is_outline[p] else 0):
            side = k % 2
            at = size // 2 + (2 * side - 1) * _BAND[k // 2]
            for corner in range(2**channels):  # shared between the bins around it
                index, weight = 0, 1.0
                for c in range(channels):
                    low, is_upper = int(places[p, at, c]), corner >> c & 1
                    index = index * _BINS + low + is_upper
                    weight *= places[p, at, c] - low if is_upper else low + 1 - places[p, at, c]
                histograms[side, index] += weight
    probabilities = np.full((count, size), 0.5)
    for p in range(count):
        for k in range(size if is_outline[p] else 0):
            index = 0
            for c in range(channels):
                index = index * _BINS + int(places[p, k, c] + 0.5)
            inside, outside = histograms[0, index], histograms[1, index]
            probabilities[p, k] = (inside + 0.5) / (inside + outside + 1)
    return probabilities


def separation(probabilities: Array) -> float:
    """From 0, if the colours on the two sides of these lines' middles are alike, to 1."""
    middle, band = probabilities.shape[1] // 2, np.array(_BAND)
    return float(np.mean(probabilities[:, middle - band] - probabilities[:, middle + band]))


@kernel
def favour_boundaries(
    probabilities: Array, is_outline: Array, offsets: Array, merits: Array
) -> None:
    """Lower the `merits` of steps that do not lead from the object's colours to the others.

    Such are shadows, shading and print. `offsets` are the steps' pixels from the lines' middles.
    """
    last = probabilities.shape[1] - 1
    for p in range(len(merits)):
        for j in range(merits.shape[1] if is_outline[p] else 0):
            at = int(last / 2 + offsets[p, j] + 0.5)
            fall = 0.0
            for k in (2, 3):
                fall += probabilities[p, max(at - k, 0)] - probabilities[p, min(at + k, last)]
            merits[p, j] *= min(max(0.3 + 0.6 * fall, 0.05), 1.0)
