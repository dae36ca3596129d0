"""The edge term: distances from the model's edges to steps of grey across them.

For a body point X on an edge, the residual r is the pixels from its image to a step, along the
edge's normal. With g the gradient of that pixel coordinate by X, its equation is
`g · v + (X × g) · ω = r`. Its variance is `misfit² + σ² / (4 slope²)`, for an image noise σ. Of the
steps on one line, that with the greatest product of Tukey's weight and its merit is taken.
"""

from dataclasses import dataclass

import numpy as np

from pbvs_ros.estimation.appearance.edges.crowding import clearances
from pbvs_ros.estimation.appearance.edges.kinds import DETAIL, KIND, OUTLINE
from pbvs_ros.estimation.appearance.edges.outline import project_edges
from pbvs_ros.estimation.appearance.edges.regions import favour_boundaries, object_probabilities
from pbvs_ros.estimation.appearance.edges.steps import are_inside, find_steps, sample_lines
from pbvs_ros.estimation.appearance.images.window import Window
from pbvs_ros.estimation.appearance.occlusion import Occlusion
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.kernels import place
from pbvs_ros.geometry.se3 import Array

_CLOSE = 1.25  # pixels within which a step confirms an edge
MERGED = 3.0  # pixels within which two edges blur into one step
_CLEAR = 4.0  # grey levels a pixel at which a step counts half


@dataclass(frozen=True, eq=False)
class Edges:
    """Rows that start with body `points`, their `normals` in the image, and the steps along those.

    A step has a `place`, which is `normal · pixel`, a slope (its `strength`, 0 for none), and a
    `merit` of up to 1. `gaps` are the pixels to the model's next edge. `hidden` is the share of the
    points that were left out, because something hides them.
    """

    points: Array
    normals: Array
    places: Array
    strengths: Array
    merits: Array
    gaps: Array
    pinhole: Array
    noise: float
    reach: int
    hidden: float

    def equations(self, camera_M_body: Array, cutoff: float, misfit: float) -> tuple[Array, Array]:
        """`[H | b]` with `H · step = b`, and each point's distance from its step.

        Steps beyond `cutoff` pixels are outliers. `misfit` is the error that is not the sensor's.
        """
        system, distances = np.zeros((6, 7)), np.empty(len(self.points))
        _accumulate(
            self.points, self.normals, self.places, self.strengths, self.merits, self.gaps,
            camera_M_body, self.pinhole, cutoff, misfit, self.noise, system, distances,
        )  # fmt: skip
        return system, distances

    def tally(self, distances: Array) -> tuple[float, float]:
        """How many points lie on a step beyond those that would by chance, and how many could."""
        hits, strays, total = _tally(self.points, distances, self.strengths, self.gaps)
        chance = strays * _CLOSE / (self.reach - 1 - _CLOSE)
        return hits - chance, total - chance


def find_edges(
    samples: Array,
    window: Window,
    camera_M_body: Array,
    noise: float,
    reach: int,
    occlusion: Occlusion | None,
) -> Edges:
    """Look `reach` pixels to either side of the samples that `visible_edges` gave."""
    pinhole = window.pinhole
    pixels, normals = project_edges(samples, camera_M_body, pinhole)
    lines = sample_lines(window.channels, pixels, normals, reach)
    offsets, strengths = find_steps(lines, noise)
    gaps = clearances(samples, pixels, normals, MERGED * abs(camera_M_body[2, 3]) / pinhole[0])
    kept, hidden = are_inside(lines), 0.0
    if occlusion and kept.any():
        is_hidden = occlusion.hides(pixels)
        hidden = float(is_hidden[kept].mean())
        kept &= ~is_hidden
    merits = strengths / (strengths + _CLEAR)
    if window.chroma:
        is_outline = kept & (samples[:, KIND] == OUTLINE)
        favour_boundaries(object_probabilities(lines, is_outline), is_outline, offsets, merits)
    places = offsets + np.einsum("ij,ij->i", normals, pixels)[:, None]
    parts = [samples, normals, places, strengths, merits, gaps]
    if not kept.all():
        parts = [part.compress(kept, axis=0) for part in parts]
    samples, normals, places, strengths, merits, gaps = parts
    return Edges(samples, normals, places, strengths, merits, gaps, pinhole, noise, reach, hidden)


@kernel
def _tally(
    points: Array, distances: Array, strengths: Array, gaps: Array
) -> tuple[float, float, float]:
    """Weighted counts of the points that lie on a step, of the other steps, and of all points."""
    hits = strays = total = 0.0
    for i in range(len(gaps)):
        if points[i, KIND] == DETAIL:
            continue
        weight = 0.4 if gaps[i] < MERGED else 1.0  # such edges share one step
        others = -1 if distances[i] < _CLOSE else 0
        for k in range(strengths.shape[1]):
            others += strengths[i, k] > 0
        hits += weight * min(max(2 - distances[i] * (1.5 / _CLOSE), 0.0), 1.0)
        strays += weight * others
        total += weight
    return hits, strays, total


@kernel
def _accumulate(
    points: Array,
    normals: Array,
    places: Array,
    strengths: Array,
    merits: Array,
    gaps: Array,
    pose: Array,
    pinhole: Array,
    cutoff: float,
    misfit: float,
    noise: float,
    system: Array,
    distances: Array,
) -> None:
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        a, b, depth = place(pose, x, y, z, 1.0)
        near = 1 / depth
        a, b = a * near, b * near
        nu, nv = normals[i, 0] * pinhole[0], normals[i, 1] * pinhole[1]
        here = nu * a + nv * b + normals[i, 0] * pinhole[2] + normals[i, 1] * pinhole[3]
        best = strength = residual = 0.0
        distances[i] = np.inf
        limit = min(cutoff, max(gaps[i] / 2, 1.0)) if cutoff <= 4 else cutoff  # once it is close
        for k in range(strengths.shape[1]):
            if not (strengths[i, k] > 0 and depth > 0):  # the steps that were found come first
                break
            miss = places[i, k] - here
            distances[i] = min(distances[i], abs(miss))
            if abs(miss) < limit:
                tukey = (1 - (miss / limit) ** 2) ** 2
                weight = tukey * merits[i, k]
                if weight > best:
                    best, strength, residual = weight, strengths[i, k], miss
        if best == 0 or (cutoff > 4 and points[i, KIND] == DETAIL):
            continue
        best *= min(1.0, 0.01 + (gaps[i] / (MERGED + 1)) ** 4)
        weight = best / (misfit**2 + 0.25 * noise / strength**2)
        nu, nv, nz = near * nu, near * nv, -near * (nu * a + nv * b)
        gx = nu * pose[0, 0] + nv * pose[1, 0] + nz * pose[2, 0]
        gy = nu * pose[0, 1] + nv * pose[1, 1] + nz * pose[2, 1]
        gz = nu * pose[0, 2] + nv * pose[1, 2] + nz * pose[2, 2]
        row = (gx, gy, gz, y * gz - z * gy, z * gx - x * gz, x * gy - y * gx, residual)
        for j in range(6):
            for k in range(7):
                system[j, k] += weight * row[j] * row[k]
