"""Gauss-Newton on one cost over all cameras: (5) to (7) of Nammoto et al., with an edge term.

Every residual is divided by its variance, which holds its camera's noise variance. For two
cameras whose errors are all the sensor's, those are the weights (7).
"""

from collections.abc import Callable, Iterable, Sequence, Sized
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from pbvs_ros.estimation.appearance.depth.term import Agreement
from pbvs_ros.estimation.appearance.descent import descend, marginalise
from pbvs_ros.estimation.appearance.images.window import LEVELS
from pbvs_ros.estimation.appearance.model import Model
from pbvs_ros.estimation.appearance.patches.template import Template
from pbvs_ros.estimation.appearance.roi import Measurement, Roi
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
Source = tuple[Roi, Measurement, Template | None]

_SAMPLES = 400  # points on the edges, for each camera
# Pixels searched to either side of an edge, and the cutoffs of the first iterations.
_WIDE = (12, (12.0, 12.0, 8.0, 6.0, 4.0))
_NARROW = (7, (4.0,))
_LEAST_MISFIT = 0.1  # pixels


@dataclass(frozen=True, eq=False)
class Term:
    """One camera's part of a fit: its `[H | b]`, and how well it agrees.

    `confirmed` of `samples` edge points lie on a step, beyond chance. `matched` of `patches` match.
    `distances` are those of the measurement's edge points from their steps.
    """

    roi: Roi
    template: Template | None
    measurement: Measurement
    system: Array
    distances: Array
    depth: Agreement | None
    confirmed: float
    samples: float
    matched: int
    patches: int

    @property
    def support(self) -> float:
        """The share of the edge points that lie on a step. A handful cannot make it high."""
        return self.confirmed / max(self.samples, 20)

    @property
    def likeness(self) -> float:
        """The share of the template's patches that match."""
        return self.matched / max(self.patches, 20)

    @property
    def is_at_depth(self) -> bool:
        """Whether the depth sensor measured most of the visible surface where the fit has it."""
        return self.depth is not None and self.depth.met > 0.5

    @property
    def is_seen_through(self) -> bool:
        """Whether the depth sensor sees what the object would hide."""
        return self.depth is not None and self.depth.farther > 0.1 + 0.25 * self.depth.met

    @property
    def is_rendered(self) -> bool:
        """Whether the template is the mesh's texture, and so owes nothing to an earlier fit."""
        return self.template is not None and self.template.pose_covariance is None


@dataclass(frozen=True, eq=False)
class Fit:
    """`base_M_body`, and the covariance of a step from it if all residuals are independent."""

    pose: Array
    covariance: Array
    terms: list[Term]

    @property
    def support(self) -> float:
        return sum(t.confirmed for t in self.terms) / max(sum(t.samples for t in self.terms), 20)

    @property
    def likeness(self) -> float:
        return sum(t.matched for t in self.terms) / max(sum(t.patches for t in self.terms), 20)

    @property
    def hidden(self) -> float:
        """The share of the edges that is hidden in the camera with the clearest view."""
        return min(term.measurement.edges.hidden for term in self.terms)


class Aligner:
    """Fits `base_M_body` to the images. `each` maps a function over the cameras."""

    def __init__(self, model: Model, each: Mapper) -> None:
        self._each = each
        self._cost = 1.5 * model.cost + 1
        self._lever = 0.7 * model.radius
        # What no image fixes, such as a cylinder's spin, is uncertain by a radius or a radian.
        self._weak_prior = np.diag(np.repeat([model.radius**-2, 1.0], 3))

    def cost(self, cameras: Sized) -> float:
        """The nominal milliseconds of a fit from a close start."""
        return self._cost * len(cameras)

    def follow(
        self, rois: Sequence[Roi], templates: Sequence[Template | None], start: Array
    ) -> Array | None:
        """The pose by the templates alone, from coarse to fine; None if they do not match."""
        pose = start
        scale = rois[0].pixels_per_metre(start)
        is_matched = False
        for level in range(LEVELS - 1, -1, -1):
            pairs = [
                (roi, patches)
                for roi, template in zip(rois, templates, strict=True)
                for patches in (template.levels if template else ())
                if patches.level == level
            ]
            if not pairs or (level == 0 and is_matched):  # `fit` takes the finest level
                continue
            trial, pixels = pose, scale / 2**level
            for cutoff in (3.0, 2.0, 1.5, 1.0, 1.0, 1.0):
                parts = [roi.compare(patches, trial, cutoff) for roi, patches in pairs]
                system, matched, inside = map(_total, zip(*parts, strict=True))
                trial, _, motion = descend(system, 2 * pixels**2, self._lever, trial)
                if motion * pixels < 0.3:
                    break
            is_matched = matched >= max(5, 0.3 * inside)
            pose = trial if is_matched else pose
        return pose if is_matched else None

    def fit(
        self,
        rois: Sequence[Roi],
        templates: Sequence[Template | None],
        start: Array,
        is_close: bool,
        samples: int = _SAMPLES,
    ) -> Fit:
        """The pose by edges and templates together, from a start that `is_close` or is not."""
        pose = start
        scale = max(roi.pixels_per_metre(start) for roi in rois)
        for attempt in range(3):  # the mesh is drawn again if the pose has moved far
            reach, cutoffs = _NARROW if is_close or attempt else _WIDE
            measure = partial(_measure, pose=pose, count=samples, reach=reach, is_close=is_close)
            sources = list(self._each(measure, list(zip(rois, templates, strict=True))))
            total = np.zeros(6)
            for cutoff in cutoffs:
                system = _total(_equations(each, pose, cutoff, cutoff / 4)[0] for each in sources)
                pose, step, _ = descend(system, (2 * scale / cutoff) ** 2, self._lever, pose)
                total += step
            distance, angle = se3.magnitudes(total)
            if (distance + angle * self._lever) * scale < 5:
                break
        return self._converge(sources, pose, scale)

    def fit_geometry(
        self, rois: Sequence[Roi], start: Array, is_close: bool, samples: int = _SAMPLES
    ) -> Fit:
        """As `fit`, by the edges and the depth alone."""
        return self.fit(rois, [None] * len(rois), start, is_close, samples)

    def _converge(self, sources: Sequence[Source], pose: Array, scale: float) -> Fit:
        """Iterate to the end, with each camera's misfit measured from its residuals."""
        misfits = [0.5] * len(sources)
        for iteration in range(6):
            parts = [
                _equations(source, pose, min(2.5, 0.8 + 3 * misfit), misfit)
                for source, misfit in zip(sources, misfits, strict=True)
            ]
            system = _total(part[0] for part in parts)
            pose, step, motion = descend(system, scale**2, self._lever, pose)
            if iteration and motion * scale < 0.05:
                break
            misfits = [_misfit(part[1]) for part in parts]
        terms = []
        for (roi, found, template), part in zip(sources, parts, strict=True):
            own, distances, matched, inside = part
            own[:, 6] -= own[:, :6] @ step  # the equations were made before the last step
            depth = found.surface.agreement(pose) if found.surface else None
            tally = found.edges.tally(distances)
            terms.append(Term(roi, template, found, own, distances, depth, *tally, matched, inside))
        return Fit(pose, np.linalg.inv(system[:, :6] + self._weak_prior), terms)


def _measure(
    pair: tuple[Roi, Template | None], pose: Array, count: int, reach: int, is_close: bool
) -> Source:
    """Only from a close pose can a template tell what is hidden."""
    roi, template = pair
    return roi, roi.measure(pose, count, reach, template if is_close else None), template


def _equations(
    source: Source, pose: Array, cutoff: float, misfit: float
) -> tuple[Array, Array, int, int]:
    """One camera's `[H | b]`, its edges' distances, and its patches that match and that show."""
    roi, found, template = source
    system, distances = found.edges.equations(roi.camera_M_base @ pose, cutoff, misfit)
    if found.surface:
        system += found.surface.equations(pose, 3 * cutoff / roi.pixels_per_metre(pose))
    if not template or not template.levels or cutoff > 4:
        return system, distances, 0, 0
    photometric, matched, inside = roi.compare(template.levels[-1], pose, 1.0)
    if template.pose_covariance is not None:  # that pose's error is an unknown, eliminated here
        marginalise(photometric, template.pose_covariance)
    return system + min(1.0, 2.5 / cutoff) ** 2 * photometric, distances, matched, inside


def _total(parts: Iterable[Any]) -> Any:
    """`sum`, but with no arithmetic for one camera."""
    return reduce(add, parts)


def _misfit(distances: Array) -> float:
    """The standard deviation of the distances that are not outliers, from their median."""
    close = np.sort(distances[distances < 2.5])
    return max(_LEAST_MISFIT, 1.48 * close.item(len(close) // 2)) if len(close) > 10 else 1.0
