"""Finding the object anywhere in view: depth proposes poses, and the images judge them."""

from collections.abc import Callable, Sequence

import numpy as np

from pbvs_ros.estimation.appearance.align import Aligner
from pbvs_ros.estimation.appearance.eye import Look
from pbvs_ros.estimation.appearance.finding.evidence import ENOUGH, weigh
from pbvs_ros.estimation.appearance.finding.nearby import neighbours, search_nearby
from pbvs_ros.estimation.appearance.finding.symmetry import Symmetries
from pbvs_ros.estimation.appearance.finding.verdict import Candidate
from pbvs_ros.estimation.appearance.work import Work
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_LEAST_DEPTH = 2.0  # evidence that the depth itself must give: clutter has many more poses to offer


def search_anywhere(
    aligner: Aligner,
    looks_at: Callable[[Array], list[Look]],
    poses: list[Array],
    symmetries: Symmetries,
) -> Work[list[Candidate]]:
    """The fits from rough `poses`, and from the turns of the best that look nearly the same."""
    found = []
    for pose in poses:
        found += yield from _fit(aligner, looks_at(pose), pose)
    if (
        poses
        and not any(each.merit > 2 * ENOUGH for each in found)
        and (looks := looks_at(poses[0]))
    ):
        # Depth can be rough, and while the camera moves it can lie several pixels beside the image.
        found += _anywhere((yield from search_nearby(aligner, looks, poses[0])))
    best = max(found, key=lambda candidate: candidate.merit, default=None)
    if best is None or best.merit < ENOUGH / 2:
        return found
    for motion in symmetries.near:
        pose = best.fit.pose @ motion
        found += yield from _fit(aligner, looks_at(pose), pose)
    best = max(found, key=lambda candidate: candidate.merit)
    span = best.fit.terms[0].look.eye.model.radius
    more = yield from neighbours(aligner, best, best.fit.pose, span, nudges=(7, -7))
    return found + _anywhere(more)


def orient(
    aligner: Aligner, looks: Sequence[Look], pose: Array, symmetries: list[Array], wanted: Array
) -> Work[Array]:
    """Of the poses that are the same by symmetry, that whose surface looks as it should.

    If the looks do not decide, it is the one that is turned most like the `wanted` pose.
    """
    poses = [pose @ motion for motion in symmetries]
    poses.sort(key=lambda each: se3.separation(each, wanted)[1])
    likenesses = np.zeros(len(poses))
    for index, each in enumerate(poses if poses[1:] else ()):
        templates = [look.imagine(each) or look.eye.template for look in looks]
        if (followed := aligner.follow(looks, templates, each)) is not None:
            likenesses[index] = aligner.fit(looks, templates, followed, is_close=True).likeness
        yield aligner.cost(looks) if any(templates) else 0.0
    return poses[likenesses.argmax() if likenesses.max() > likenesses[0] + 0.25 else 0]


def _fit(aligner: Aligner, looks: Sequence[Look], pose: Array) -> Work[list[Candidate]]:
    if not looks:
        return []
    none = [None] * len(looks)
    fit = aligner.fit(looks, none, pose, is_close=False, samples=150)
    yield 2 * aligner.cost(looks) + 1
    if not any(term.depth and term.depth.met > 0.3 for term in fit.terms):
        return []
    fit = aligner.fit(looks, none, fit.pose, is_close=True)
    yield aligner.cost(looks) + 1
    return _anywhere([Candidate(fit, weigh(fit))])


def _anywhere(candidates: list[Candidate]) -> list[Candidate]:
    """Those that the depth supports, with no credit for being near any pose."""
    return [Candidate(each.fit, each.evidence) for each in candidates if _has_depth(each)]


def _has_depth(candidate: Candidate) -> bool:
    """A low part hardly stands out from its table, and so the image must show it beyond doubt."""
    evidence = candidate.evidence
    return evidence.depth > (0.0 if evidence.total > 2 * ENOUGH else _LEAST_DEPTH)
