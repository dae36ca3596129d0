"""All that speaks for and against a fit: its edges, its colours, its texture and the depth."""

from dataclasses import dataclass

import numpy as np

from pbvs_ros.estimation.appearance.align import Fit, Term
from pbvs_ros.estimation.appearance.depth.term import tolerance
from pbvs_ros.estimation.appearance.finding.edge_evidence import weigh_edges
from pbvs_ros.geometry.se3 import Array

ENOUGH = 14.0  # to find an object. The best fits to clutter reach about half of this.
_OUTSIDE = 8.0  # pixels beyond the outline, clear of a depth sensor's blur


@dataclass(frozen=True)
class Evidence:
    """`total` is a log likelihood ratio against clutter, to which the depth gave `depth`.
    `independent` is what remains of it without a learned template.

    `confirmed` is the share of the edges that show. `is_flat` says that a flat figure would look
    the same. `is_contradicted` says that the depth is not the mesh's.
    """

    total: float
    independent: float
    depth: float
    confirmed: float
    is_flat: bool
    is_contradicted: bool


def weigh(fit: Fit) -> Evidence:
    """The best camera's evidence and what the others add. The object may be hidden from those."""
    parts = sorted((_weigh(term, fit.pose) for term in fit.terms), key=lambda part: -part.total)
    best, others = parts[0], [part for part in parts[1:] if part.total > 0]
    is_seen_through = any(term.is_seen_through for term in fit.terms)
    return Evidence(
        best.total + sum(part.total for part in others),
        best.independent + sum(max(part.independent, 0) for part in others),
        max(part.depth for part in parts),
        best.confirmed,
        best.is_flat and not any(part.total > ENOUGH / 2 for part in others),
        best.is_contradicted or is_seen_through,
    )


def _weigh(term: Term, pose: Array) -> Evidence:
    """One camera's evidence: the sum of what its edges, its patches and its depth give."""
    roi, found = term.roi, term.measurement
    edges = weigh_edges(found.edges, roi.window, found.seen, roi.camera_M_base @ pose)
    texture = 0.25 * max(term.matched - 0.2 * term.patches, 0.0)
    if not term.is_rendered:  # it shows only that the image is like an earlier one
        texture = min(texture, ENOUGH / 2)
    shape, clear = _depth(term, pose, edges.outline)
    depth = 20 * (shape - 0.5) * (min(clear / 0.6, 1.0) if shape > 0.5 else 1.0)
    is_buried = term.depth is not None and term.depth.nearer > 2 * term.depth.met + 0.1
    is_flat = edges.is_flat and clear < 0.5 and not (term.is_rendered and texture > ENOUGH / 2)
    total = edges.total + texture + depth
    independent = total if term.is_rendered else total - texture
    return Evidence(total, independent, depth, edges.confirmed, is_flat, is_buried)


def _depth(term: Term, pose: Array, outline: Array) -> tuple[float, float]:
    """How well the measured surface has the mesh's shape, from 0 to 1, and the share of the outline
    beyond which it falls away. A wall has the shape of a box's face, but does not end with it.
    """
    roi, surface = term.roi, term.measurement.surface
    if surface is None or term.depth is None or term.depth.measured < 0.3 or not len(outline):
        return 0.5, 0.0
    camera_M_body = roi.camera_M_base @ pose
    limit = tolerance(abs(camera_M_body[2, 3]))
    gaps = surface.image.gaps(surface.points, pose)
    gaps = gaps[gaps > -limit]  # neither in a hole nor hidden
    if len(gaps) < 10:
        return 0.5, 0.0
    bias = np.clip(np.median(gaps), -limit, limit)
    shape = np.mean(1 / (1 + ((gaps - bias) / (0.4 * limit)) ** 4))
    resolved = min(roi.model.radius / (3 * limit), 1.0) ** 2  # from afar, all shapes fit
    across = outline[:, 5:] * _OUTSIDE / roi.pixels_per_metre(pose)
    beyond = surface.image.gaps(outline[:, :3] + across @ camera_M_body[:2, :3], pose)
    clear = np.count_nonzero(beyond - bias > 0.6 * limit) + 0.5 * np.count_nonzero(np.isnan(beyond))
    return 0.5 + resolved * (shape - 0.5), resolved * clear / len(beyond)
