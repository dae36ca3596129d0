"""Finding the object near a rough pose."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from pbvs_ros.estimation.appearance.align import Aligner
from pbvs_ros.estimation.appearance.finding import sliding
from pbvs_ros.estimation.appearance.finding.evidence import ENOUGH
from pbvs_ros.estimation.appearance.finding.verdict import Candidate
from pbvs_ros.estimation.appearance.model import moved
from pbvs_ros.estimation.appearance.roi import Roi
from pbvs_ros.estimation.appearance.work import Work
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_STARTS = 16  # places that are refined
_NUDGES = (14, -14, 7, -7, 4, -4)  # turns about each axis, in pixels at the rim


def search_nearby(aligner: Aligner, rois: Sequence[Roi], guess: Array) -> Work[list[Candidate]]:
    """The fits within a few centimetres and some ten degrees of `guess`."""
    span, cost = sliding.search_range(rois[0], guess), aligner.cost(rois)
    starts = [guess]
    for roi in rois:
        starts += yield from sliding.candidates(roi, guess, max(4, _STARTS // len(rois)))
    rough = []
    for start in starts:
        fit = aligner.fit_geometry(rois, start, is_close=False, samples=150)
        rough.append(Candidate.near(fit, guess, span))
        yield 2 * cost
    rough.sort(key=lambda candidate: -candidate.merit)
    found = []
    for pose in [guess, *(candidate.fit.pose for candidate in rough[:3])]:
        templates = [roi.best_template(pose) for roi in rois]
        for close in (aligner.follow(rois, templates, pose), pose):
            if close is not None:
                fit = aligner.fit(rois, templates, close, is_close=True)
                found.append(Candidate.near(fit, guess, span))
                yield cost
    best = max(found, key=lambda candidate: candidate.merit)
    return found + (yield from neighbours(aligner, best, guess, span))


def neighbours(
    aligner: Aligner, best: Candidate, guess: Array, span: float, nudges: Sequence[int] = _NUDGES
) -> Work[list[Candidate]]:
    """Fits from around a promising one: where edges run close, one may lie on its neighbour."""
    if best.merit < 0.2 * ENOUGH:
        return []
    rois, templates = zip(*((term.roi, term.template) for term in best.fit.terms), strict=True)
    radius = rois[0].pixels_per_metre(guess) * rois[0].model.radius
    found = []
    for pixels, axis in product(nudges, np.eye(6)[3:]):
        start = moved(best.fit.pose, pixels / radius * axis)
        fit = aligner.fit(rois, templates, start, is_close=abs(pixels) < 10)
        yield 1.5 * aligner.cost(rois)
        if se3.separation(fit.pose, best.fit.pose)[1] * radius > 0.5:
            fit = aligner.fit(rois, templates, fit.pose, is_close=True)
            found.append(Candidate.near(fit, guess, span))
            best = found[-1] if found[-1].merit > best.merit else best
            yield aligner.cost(rois)
    return found
