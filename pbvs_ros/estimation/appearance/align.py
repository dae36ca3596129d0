"""Gauss-Newton on one cost over all cameras: (5) to (7) of Nammoto et al., with an edge term.

Every residual is divided by its variance, which holds its camera's noise variance. For two
cameras whose errors are all the sensor's, those are the weights (7).
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pbvs_ros.estimation.appearance.edges import Edges
from pbvs_ros.estimation.appearance.eye import Look
from pbvs_ros.estimation.appearance.model import Model, moved, step_between
from pbvs_ros.estimation.appearance.template import Template
from pbvs_ros.estimation.appearance.window import LEVELS
from pbvs_ros.geometry.se3 import Array

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

_SAMPLES = 400  # points on the edges, for each camera
_REACH = 12  # pixels searched to either side of an edge
_WIDE, _NARROW = (12.0, 12.0, 8.0, 6.0, 4.0), (4.0, 3.0)  # cutoffs of the first iterations
_LEAST_MISFIT = 0.1
_EYE = np.eye(6)


@dataclass(frozen=True, eq=False)
class Term:
    """One camera's part of a fit: its `[H | b]`, and how well it agrees.

    `confirmed` of `samples` edge points lie on a step, beyond chance. `matched` of `patches` match.
    """

    look: Look
    template: Template | None
    system: Array
    confirmed: float
    samples: float
    matched: int
    patches: int

    @property
    def support(self) -> float:
        return self.confirmed / max(self.samples, 20)

    @property
    def likeness(self) -> float:
        return self.matched / max(self.patches, 20)

    @property
    def is_rendered(self) -> bool:
        return self.template is not None and self.template.doubt is None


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
    def score(self) -> float:
        return self.support + 0.3 * self.likeness


class Aligner:
    """`each` maps a function over the cameras, in threads or not."""

    def __init__(self, model: Model, each: Mapper) -> None:
        self._model, self._each = model, each
        self._metric = np.diag([1.0] * 3 + [(0.7 * model.radius) ** 2] * 3)

    def follow(
        self, looks: Sequence[Look], templates: Sequence[Template | None], start: Array
    ) -> Array | None:
        """The pose by the templates alone, from coarse to fine; None if they do not match."""
        pose, scale, is_matched = start, looks[0].pixels_per_metre(start), False
        for level in range(LEVELS - 1, -1, -1):
            pairs = [
                (look, patches)
                for look, template in zip(looks, templates, strict=True)
                for patches in (template.levels if template else ())
                if patches.level == level
            ]
            if not pairs:
                continue
            trial, damping = pose, self._metric * (scale / 2**level) ** 2
            for cutoff in (3.0, 2.0, 1.5, 1.0, 1.0, 1.0):
                parts = [look.compare(patches, trial, cutoff) for look, patches in pairs]
                system, matched, inside = map(sum, zip(*parts, strict=True))
                step = np.linalg.solve(system[:, :6] + 2 * damping, system[:, 6])
                trial = moved(trial, step)
                if self._model.reach(step) * scale < 0.25 * 2**level:
                    break
            is_matched = matched >= max(5, 0.3 * inside)
            pose = trial if is_matched else pose
        return pose if is_matched else None

    def fit(
        self,
        looks: Sequence[Look],
        templates: Sequence[Template | None],
        start: Array,
        is_close: bool,
        samples: int = _SAMPLES,
    ) -> Fit:
        """The pose by edges and templates together, from a start that `is_close` or is not."""
        pose, scale = start, max(look.pixels_per_metre(start) for look in looks)
        damping = self._metric * scale**2
        for attempt in range(3):
            origin = pose

            def measure(look: Look, at: Array = pose) -> Edges:
                return look.edges(look.outline(at, samples), at, _REACH)

            edges = list(self._each(measure, looks))
            is_wide = not is_close and attempt == 0
            for cutoff in _WIDE if is_wide else _NARROW:
                system = sum(
                    self._equations(*part, pose, cutoff, cutoff / 4)[0]
                    for part in zip(looks, edges, templates, strict=True)
                )
                stiffness = 4 * damping / cutoff**2
                pose = moved(pose, np.linalg.solve(system[:, :6] + stiffness, system[:, 6]))
            if self._model.reach(step_between(origin, pose)) * scale < 4:
                break
        misfits = [0.5] * len(looks)
        for _ in range(6):
            parts = [
                self._equations(look, found, template, pose, min(2.5, 0.8 + 3 * misfit), misfit)
                for look, found, template, misfit in zip(
                    looks, edges, templates, misfits, strict=True
                )
            ]
            system = sum(part[0] for part in parts)
            step = np.linalg.solve(system[:, :6] + damping, system[:, 6])
            pose, before = moved(pose, step), misfits
            misfits = [_misfit(part[1]) for part in parts]
            if self._model.reach(step) * scale < 0.03 and before != [0.5] * len(looks):
                break
        terms = []
        for look, found, template, part in zip(looks, edges, templates, parts, strict=True):
            part[0][:, 6] -= part[0][:, :6] @ step
            terms.append(Term(look, template, part[0], *found.evidence(part[1]), *part[2:]))
        unknown = self._metric / self._model.radius**2  # what no image fixes is this uncertain
        return Fit(pose, np.linalg.inv(system[:, :6] + unknown), terms)

    def _equations(
        self,
        look: Look,
        edges: Edges,
        template: Template | None,
        pose: Array,
        cutoff: float,
        misfit: float,
    ) -> tuple[Array, Array, int, int]:
        system, distances = edges.equations(look.camera_M_base @ pose, cutoff, misfit)
        if not template or not template.levels:
            return system, distances, 0, 0
        photometric, matched, inside = look.compare(template.levels[-1], pose, 1.0)
        if template.doubt is not None:  # its pose's error is one more unknown, eliminated here
            photometric = np.linalg.solve(_EYE + photometric[:, :6] @ template.doubt, photometric)
        return system + min(1.0, 2.5 / cutoff) ** 2 * photometric, distances, matched, inside


def _misfit(distances: Array) -> float:
    """The standard deviation of the distances that are not outliers."""
    close = np.sort(distances[distances < 2.5])
    return max(_LEAST_MISFIT, 1.48 * close[len(close) // 2]) if len(close) > 10 else 1.0
