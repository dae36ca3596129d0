"""Finding the object anywhere in view: depth proposes poses, and the images judge them."""

from collections.abc import Callable, Sequence

import numpy as np

from pbvs_ros.estimation.appearance.align import Aligner
from pbvs_ros.estimation.appearance.finding.evidence import ENOUGH, weigh
from pbvs_ros.estimation.appearance.finding.nearby import neighbours, search_nearby
from pbvs_ros.estimation.appearance.finding.symmetry import Symmetries
from pbvs_ros.estimation.appearance.finding.verdict import Candidate
from pbvs_ros.estimation.appearance.roi import Roi
from pbvs_ros.estimation.appearance.work import Work
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_LEAST_DEPTH = 2.0  # evidence that the depth itself must give: clutter has many more poses to offer


def search_anywhere(
    aligner: Aligner,
    rois_at: Callable[[Array], list[Roi]],
    poses: list[Array],
    symmetries: Symmetries,
) -> Work[list[Candidate]]:
    """The fits from rough `poses`, and from the turns of the best that look nearly the same."""
    found = []
    for pose in poses:
        found += yield from _fit(aligner, rois_at(pose), pose)
    is_certain = any(each.merit > 2 * ENOUGH for each in found)
    if poses and not is_certain and (rois := rois_at(poses[0])):
        # Depth can be rough, and while the camera moves it can lie several pixels beside the image.
        found += _with_depth((yield from search_nearby(aligner, rois, poses[0])))
    best = max(found, key=lambda candidate: candidate.merit, default=None)
    if best is None or best.merit < ENOUGH / 2:
        return found
    for motion in symmetries.near:
        pose = best.fit.pose @ motion
        found += yield from _fit(aligner, rois_at(pose), pose)
    best = max(found, key=lambda candidate: candidate.merit)
    span = best.fit.terms[0].roi.model.radius
    more = yield from neighbours(aligner, best, best.fit.pose, span, nudges=(7, -7))
    return found + _with_depth(more)


def orient(
    aligner: Aligner, rois: Sequence[Roi], pose: Array, symmetries: list[Array], wanted: Array
) -> Work[Array]:
    """Of the poses that are the same by symmetry, that whose surface looks as it should.

    If the texture does not decide, it is the one that is turned most like the `wanted` pose.
    """
    poses = [pose @ motion for motion in symmetries]
    poses.sort(key=lambda each: se3.separation(each, wanted)[1])
    if len(poses) == 1:
        return poses[0]
    likenesses = np.zeros(len(poses))
    for index, each in enumerate(poses):
        templates = [roi.best_template(each) for roi in rois]
        if (followed := aligner.follow(rois, templates, each)) is not None:
            likenesses[index] = aligner.fit(rois, templates, followed, is_close=True).likeness
        yield aligner.cost(rois) if any(templates) else 0.0
    return poses[likenesses.argmax() if likenesses.max() > likenesses[0] + 0.25 else 0]


def _fit(aligner: Aligner, rois: Sequence[Roi], pose: Array) -> Work[list[Candidate]]:
    """The fit from a rough pose, in a list that is empty if the depth does not support it."""
    if not rois:
        return []
    fit = aligner.fit_geometry(rois, pose, is_close=False, samples=150)
    yield 2 * aligner.cost(rois) + 1
    if not any(term.depth and term.depth.met > 0.3 for term in fit.terms):
        return []
    fit = aligner.fit_geometry(rois, fit.pose, is_close=True)
    yield aligner.cost(rois) + 1
    return _with_depth([Candidate(fit, weigh(fit))])


def _with_depth(candidates: list[Candidate]) -> list[Candidate]:
    """Those that the depth supports, with no credit for being near any pose."""
    return [Candidate(each.fit, each.evidence) for each in candidates if _has_depth(each)]


def _has_depth(candidate: Candidate) -> bool:
    """A low part hardly stands out from its table, and so the image must show it beyond doubt."""
    evidence = candidate.evidence
    return evidence.depth > (0.0 if evidence.total > 2 * ENOUGH else _LEAST_DEPTH)
