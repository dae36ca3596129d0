"""How much better the mesh explains an image's edges than clutter would, as a log likelihood ratio.

Clutter is not noise: it is full of long straight lines, and of corners where they cross. So a line
counts by the root of its length, a step counts for less among others like it, and a line that runs
on past the mesh's corner counts against the mesh.
"""

import math
from dataclasses import dataclass

import numpy as np

from pbvs_ros.estimation.appearance.edges import regions
from pbvs_ros.estimation.appearance.edges.kinds import DETAIL, KIND, LENGTH, OUTLINE
from pbvs_ros.estimation.appearance.edges.outline import project_edges
from pbvs_ros.estimation.appearance.edges.steps import find_steps, sample_lines
from pbvs_ros.estimation.appearance.edges.term import MERGED, Edges
from pbvs_ros.estimation.appearance.images.window import Window
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array

_REACH = 12  # pixels to either side, over which the chance of a step is measured
_CHANCE = 2.4 / (2 * _REACH - 2)  # that one step on such a line is close enough to confirm
_PIECE = 10.0  # pixels of a curved edge that count as one observation
_CLUTTERS_SEPARATION = 0.35  # of colours, across an outline that was fitted to clutter
_SIMPLE = 30.0  # confirmed pieces, above which a figure is too intricate to be met by chance
_BEYOND_A_PANEL = 2.0  # evidence that a quadrilateral must leave unexplained
_OVERSHOOT = 2.5  # against the mesh, for each line that runs on
_BEYOND = np.array([7.0, 10.0, 13.0, 16.0])  # pixels past a line's end at which it is looked for


@dataclass(frozen=True, eq=False)
class EdgeEvidence:
    """`confirmed` is the share of the edges on a step. `is_flat` says that those which are make a
    quadrilateral or another simple flat figure, which a label or a panel would show too.

    `outline` has a row for each point of the outline: the body point, its pixel and its normal.
    """

    total: float
    confirmed: float
    is_flat: bool
    outline: Array


def weigh_edges(edges: Edges, window: Window, seen: Array, camera_M_body: Array) -> EdgeEvidence:
    """`seen` is the rendering that the `edges` came from."""
    is_broad = edges.points[:, KIND] != DETAIL
    samples, gaps = edges.points[is_broad], edges.gaps[is_broad]
    if len(samples) < 10:
        return EdgeEvidence(0.0, 0.0, False, np.empty((0, 7)))
    pixels, normals = project_edges(samples, camera_M_body, window.pinhole)
    lines = sample_lines(window.channels, pixels, normals, _REACH)
    offsets, strengths = find_steps(lines, edges.noise)
    misses = np.where(strengths > 0, np.abs(offsets), np.inf)
    strength = strengths[np.arange(len(misses)), misses.argmin(axis=1)]
    hits = np.clip(2 - misses.min(axis=1) / 0.8, 0, 1)
    rivals = np.minimum(strengths / np.maximum(strength, 1e-9)[:, None], 1).sum(axis=1)

    lengths = np.ascontiguousarray(samples[:, LENGTH])
    runs, straightness, ends = _straight_runs(pixels, normals, lengths, hits)
    weights = lengths / np.sqrt(_PIECE * np.maximum(runs, _PIECE)) * np.where(gaps < MERGED, 0.5, 1)
    is_outline = samples[:, KIND] == OUTLINE
    expected = np.where(is_outline, 0.55 + 0.3 * straightness, 0.4 + 0.2 * straightness)
    for_it = np.log(expected / (_CHANCE * np.maximum(rivals, 1)))
    against = np.log((1 - expected) / (1 - 2 * _CHANCE))
    ratios = weights * (hits * for_it + (1 - hits) * against)
    total = ratios.sum()

    if is_outline.any():
        separation = regions.separation(regions.object_probabilities(lines, is_outline)[is_outline])
        total += weights[is_outline].sum() * (separation - _CLUTTERS_SEPARATION)
    if (at := np.flatnonzero(ends)).size:
        ways = ends[at, None] * normals[at, ::-1] * (-1, 1)
        total -= _OVERSHOOT * _overshoots(window, seen, pixels[at], ways, strength[at], edges.noise)
    support = weights * hits
    outline = np.column_stack([samples[:, :3], pixels, normals])[is_outline]
    is_flat = support.sum() < _SIMPLE and (
        _beyond_four_lines(pixels, normals, ratios) < _BEYOND_A_PANEL
        or _is_coplanar(samples[:, :3], support)
    )
    return EdgeEvidence(float(total), float(support.sum() / weights.sum()), is_flat, outline)


def _overshoots(
    window: Window, seen: Array, ends: Array, ways: Array, strengths: Array, noise: float
) -> int:
    """How many lines go on, about as strongly and off the object, from their `ends`."""
    pixels = (ends[:, None] + _BEYOND[:, None] * ways[:, None]).reshape(-1, 2)
    normals = np.repeat(ways[:, ::-1] * (-1, 1), len(_BEYOND), axis=0)
    offsets, found = find_steps(sample_lines(window.channels, pixels, normals, 4), noise)
    least = 0.4 * np.repeat(strengths, len(_BEYOND))[:, None]
    goes_on = ((found > least) & (np.abs(offsets) < 1.5)).any(axis=1)
    columns, rows = np.rint(pixels).astype(np.int64).T
    goes_on &= seen.take(np.ravel_multi_index((rows, columns), seen.shape, mode="clip")) < 0
    return int(np.count_nonzero(goes_on.reshape(len(ends), -1).mean(axis=1) > 0.7))


def _beyond_four_lines(pixels: Array, normals: Array, ratios: Array) -> float:
    """The evidence that is left when a quadrilateral has explained what it can.

    Missing edges count half, since a faint crease is common.
    """
    offsets = normals @ pixels.T - (normals * pixels).sum(axis=1, keepdims=True)
    on_line = (np.abs(offsets) < MERGED) & (np.abs(normals @ normals.T) > 0.98)
    left = ratios.copy()
    for _ in range(4):
        left[on_line[(on_line @ left).argmax()]] = 0
    return float(np.maximum(left, left / 2).sum())


def _is_coplanar(points: Array, weights: Array) -> bool:
    """Whether nine tenths of the points lie in one plane."""
    kept = weights + 1e-9
    for _ in range(4):
        offsets = points - kept @ points / kept.sum()
        spreads, axes = np.linalg.eigh((kept * offsets.T) @ offsets / kept.sum())
        heights = np.abs(offsets @ axes[:, 0]) / math.sqrt(spreads[2] + 1e-30)
        kept = weights / (1 + (heights / 0.1) ** 2) + 1e-9
    return bool(weights @ (heights > 0.15) < 0.1 * weights.sum())


@kernel
def _straight_runs(
    pixels: Array, normals: Array, lengths: Array, hits: Array
) -> tuple[Array, Array, Array]:
    """For each point: the length of all the edges on its tangent; how straight its own edge is,
    from 0 to 1; and, if it ends a confirmed line, the sign of the way out along the tangent.
    """
    count = len(pixels)
    runs, straightness, ends = np.zeros(count), np.zeros(count), np.zeros(count)
    for i in range(count):
        nu, nv = normals[i, 0], normals[i, 1]
        radius = max(14.0, 2.5 * lengths[i])
        near = confirmed = ahead = behind = 0.0
        for j in range(count):
            du, dv = pixels[j, 0] - pixels[i, 0], pixels[j, 1] - pixels[i, 1]
            if abs(du * nu + dv * nv) > 1.5 or abs(nu * normals[j, 0] + nv * normals[j, 1]) < 0.99:
                continue
            runs[i] += lengths[j]
            confirmed += lengths[j] * hits[j]
            along = dv * nu - du * nv
            if abs(along) < radius:
                near += lengths[j] / radius
                ahead += along > 0.5
                behind += along < -0.5
        straightness[i] = min(max(1.17 * near - 1, 0.0), 1.0)
        if runs[i] > 25 and near > 0.8 and confirmed > 0.5 * runs[i] and hits[i] > 0:
            ends[i] = 1.0 if ahead == 0 else -1.0 if behind == 0 else 0.0
    return runs, straightness, ends
