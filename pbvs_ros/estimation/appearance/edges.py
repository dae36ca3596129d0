"""The edge term: distances from the model's edges to steps of grey across them."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from pbvs_ros.estimation.appearance.crowding import clearances
from pbvs_ros.estimation.appearance.window import Window
from pbvs_ros.geometry.se3 import Array

_STEPS = 4  # the strongest are kept, and each iteration chooses among them
_CLOSE = 1.25  # pixels within which a step confirms an edge
_MERGED = 3.0  # pixels within which two edges blur into one step
_CLEAR = 4.0  # grey levels a pixel at which a step counts half


@dataclass(frozen=True, eq=False)
class Edges:
    """Body `points`, their `normals` in the image, and the steps found along those.

    A step has a `place`, which is `normal · pixel`, and a slope: its `strength`, 0 for none.
    `gaps` are the pixels to the model's next edge.
    """

    points: Array
    normals: Array
    places: Array
    strengths: Array
    gaps: Array
    pinhole: Array
    noise: float
    reach: int

    def equations(self, camera_M_body: Array, cutoff: float, misfit: float) -> tuple[Array, Array]:
        """`[H | b]` with `H · step = b`, and each point's distance from its step.

        Steps beyond `cutoff` pixels are outliers. `misfit` is the error that is not the sensor's.
        """
        system, distances = np.zeros((6, 7)), np.empty(len(self.points))
        _accumulate(
            self.points, self.normals, self.places, self.strengths, self.gaps, camera_M_body,
            self.pinhole, cutoff, misfit, self.noise, system, distances,
        )  # fmt: skip
        return system, distances

    def evidence(self, distances: Array) -> tuple[float, float]:
        """How many points lie on a step beyond those that would by chance, and how many could."""
        weights = np.where(self.gaps < _MERGED, 0.4, 1.0)  # such edges share one step
        strays = weights @ ((self.strengths > 0).sum(axis=1) - (distances < _CLOSE))
        chance = strays * _CLOSE / (self.reach - 1 - _CLOSE)
        hits = weights @ np.clip(2 - distances / (_CLOSE / 1.5), 0, 1)
        return float(hits - chance), float(weights.sum() - chance)


def find_edges(
    samples: Array, window: Window, camera_M_body: Array, noise: float, reach: int
) -> Edges:
    """Look `reach` pixels to either side of the samples that `visible_edges` gave."""
    pixels, normals = project_edges(samples, camera_M_body, window.pinhole)
    places, strengths = np.zeros((2, len(samples), _STEPS))
    inside = np.empty(len(samples), bool)
    least = max(1.0, 0.6 * noise**0.5)
    _find_steps(window.levels[0], pixels, normals, reach, least, places, strengths, inside)
    gaps = clearances(
        samples, pixels, normals, _MERGED * abs(camera_M_body[2, 3]) / window.pinhole[0]
    )
    kept = (part[inside] for part in (samples[:, :3], normals, places, strengths, gaps))
    points, normals, places, strengths, gaps = kept
    return Edges(points, normals, places, strengths, gaps, window.pinhole, noise, reach)


def project_edges(samples: Array, camera_M_body: Array, pinhole: Array) -> tuple[Array, Array]:
    """The samples' pixels, and unit normals to their edges there."""
    rotation = camera_M_body[:3, :3].T
    points, along = samples[:, :3] @ rotation + camera_M_body[:3, 3], samples[:, 3:] @ rotation
    rays = points[:, :2] / np.maximum(points[:, 2:], 1e-6)
    normals = ((along[:, :2] - rays * along[:, 2:]) * pinhole[:2])[:, ::-1] * (1, -1)
    normals /= np.hypot(normals[:, :1], normals[:, 1:]) + 1e-30
    return rays * pinhole[:2] + pinhole[2:], np.ascontiguousarray(normals)


@njit(cache=True, nogil=True, error_model="numpy")
def _bilinear(image: Array, u: float, v: float) -> float:
    if not (0 <= u < image.shape[1] - 1 and 0 <= v < image.shape[0] - 1):
        return np.nan
    i, j, one = np.uint64(v), np.uint64(u), np.uint64(1)
    upper = image[i, j] + (u - j) * (image[i, j + one] - image[i, j])
    lower = image[i + one, j] + (u - j) * (image[i + one, j + one] - image[i + one, j])
    return upper + (v - i) * (lower - upper)


@njit(cache=True, nogil=True, error_model="numpy")
def _find_steps(
    image: Array,
    pixels: Array,
    normals: Array,
    reach: int,
    least: float,
    places: Array,
    strengths: Array,
    inside: Array,
) -> None:
    size = 2 * reach + 3
    profile, tilt = np.empty(size), np.empty(size)
    for i in range(len(pixels)):
        nu, nv = normals[i, 0], normals[i, 1]
        for k in range(size):
            u, v = pixels[i, 0] + (k - reach - 1) * nu, pixels[i, 1] + (k - reach - 1) * nv
            before, after = _bilinear(image, u - nv, v + nu), _bilinear(image, u + nv, v - nu)
            profile[k], tilt[k] = (before + after) / 2, (after - before) / 2
        inside[i] = np.isfinite(profile[reach - 1] + profile[reach + 3])
        for k in range(2, size - 2):
            slope = (profile[k + 1] - profile[k - 1]) / 2
            if not abs(slope) > max(least, 2.2 * abs(tilt[k])):  # faint, or another way round
                continue
            low = (profile[k] - profile[k - 2]) / (2 * slope)
            high = (profile[k + 2] - profile[k]) / (2 * slope)
            if not (low < 1 and high <= 1):
                continue
            weakest = 0
            for j in range(1, _STEPS):
                if strengths[i, j] < strengths[i, weakest]:
                    weakest = j
            if abs(slope) > strengths[i, weakest]:
                low, high = np.log(max(low, 0.1)), np.log(max(high, 0.1))  # a Gaussian's peak
                offset = k - reach - 1 + (low - high) / (2 * (low + high))
                places[i, weakest] = nu * pixels[i, 0] + nv * pixels[i, 1] + offset
                strengths[i, weakest] = abs(slope)


@njit(cache=True, nogil=True, error_model="numpy")
def _accumulate(
    points: Array,
    normals: Array,
    places: Array,
    strengths: Array,
    gaps: Array,
    pose: Array,
    pinhole: Array,
    cutoff: float,
    misfit: float,
    noise: float,
    system: Array,
    distances: Array,
) -> None:
    row = np.empty(7)
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        depth = pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z + pose[2, 3]
        a = (pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z + pose[0, 3]) / depth
        b = (pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z + pose[1, 3]) / depth
        nu, nv = normals[i, 0] * pinhole[0], normals[i, 1] * pinhole[1]
        place = nu * a + nv * b + normals[i, 0] * pinhole[2] + normals[i, 1] * pinhole[3]
        best, strength, distances[i] = 0.0, 0.0, np.inf
        limit = min(cutoff, max(gaps[i] / 2, 1.0)) if cutoff <= 4 else cutoff  # once it is close
        for k in range(_STEPS):
            miss = places[i, k] - place
            if strengths[i, k] > 0 and depth > 0:
                distances[i] = min(distances[i], abs(miss))
                tukey = max(0.0, 1 - (miss / limit) ** 2) ** 2
                weight = tukey * strengths[i, k] / (strengths[i, k] + _CLEAR)
                if weight > best:
                    best, strength, row[6] = weight, strengths[i, k], miss
        if best == 0:
            continue
        best *= min(1.0, 0.01 + (gaps[i] / (_MERGED + 1)) ** 4)
        weight = best / (misfit**2 + 0.25 * noise / strength**2)
        for k in range(3):
            row[k] = (
                nu * (pose[0, k] - a * pose[2, k]) + nv * (pose[1, k] - b * pose[2, k])
            ) / depth
        row[3], row[4] = y * row[2] - z * row[1], z * row[0] - x * row[2]
        row[5] = x * row[1] - y * row[0]
        for j in range(6):
            for k in range(7):
                system[j, k] += weight * row[j] * row[k]
