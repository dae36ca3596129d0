"""Choosing among fits: the best must beat clutter, and every other pose that explains the image."""

from dataclasses import dataclass

import numpy as np

from pbvs_ros.estimation.appearance.align import Fit
from pbvs_ros.estimation.appearance.finding.evidence import Evidence, weigh
from pbvs_ros.estimation.appearance.finding.symmetry import SymmetrySearch
from pbvs_ros.estimation.appearance.model import SHARED
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_LEAD = 2.0, 0.06  # evidence by which the best fit must beat a rival: at least, and as a share
_RIVAL_TURN = np.radians(6)
_FLAT_RANGE = 0.025, np.radians(12)  # how far from the expected pose a flat figure is believed
_FLAT_CONFIRMED = 0.5, 0.85  # the share of its edges that must show: at that pose, and that far


@dataclass(frozen=True, eq=False)
class Candidate:
    """`penalty` is for lying far from the expected pose.

    `offset` is how far, as a share of the range within which a flat figure is believed.
    """

    fit: Fit
    evidence: Evidence
    penalty: float = 0.0
    offset: float = np.inf

    @classmethod
    def near(cls, fit: Fit, expected: Array, span: float) -> "Candidate":
        """A fit from a search within `span` metres of the `expected` pose."""
        distance, angle = se3.separation(fit.pose, expected)
        is_in_range = distance < 2 * span and angle < 0.6
        penalty = distance / span + angle / 0.2 if is_in_range else np.inf
        offset = max(distance / _FLAT_RANGE[0], angle / _FLAT_RANGE[1])
        return cls(fit, weigh(fit), penalty, offset)

    @property
    def merit(self) -> float:
        """The log odds by which candidates are ranked."""
        return -np.inf if self.evidence.is_contradicted else self.evidence.total - self.penalty


@dataclass(frozen=True, eq=False)
class Verdict:
    """The fit to believe, or none and a sentence on how near the mesh came."""

    found: Candidate | None
    seen: str = ""


def decide(candidates: list[Candidate], needed: float, symmetry: SymmetrySearch) -> Verdict:
    """The best candidate, if it has the `needed` evidence and no other pose explains as much."""
    candidates = [candidate for candidate in candidates if candidate.penalty < np.inf]
    if not candidates:
        return Verdict(None, "Nothing in view has the mesh's shape.")
    best = max(candidates, key=lambda candidate: (candidate.merit, candidate.evidence.total))
    evidence = best.evidence
    shown = f"The mesh's best fit has {evidence.confirmed:.0%} of its edges in the image"
    if evidence.is_contradicted:
        return Verdict(None, f"{shown}, but the depth there is not the mesh's. Check its scale.")
    if evidence.total < needed:
        score = f"{max(evidence.total, 0):.0f} of the {needed:.0f} needed"
        return Verdict(None, f"{shown}, which clutter can give too (evidence {score}).")
    least_confirmed = np.interp(best.offset, (0, 1), _FLAT_CONFIRMED, right=np.inf)
    if evidence.is_flat and evidence.confirmed < least_confirmed:
        remedy = "Show a second face, or give a closer initial_pose."
        return Verdict(None, f"{shown}, but a flat shape would look the same. {remedy}")
    lead = max(_LEAD[0], _LEAD[1] * evidence.total)
    for other in candidates:
        if other.merit > best.merit - lead and _are_rivals(best.fit, other.fit.pose, symmetry):
            distance, angle = se3.separation(best.fit.pose, other.fit.pose)
            apart = f"{1000 * distance:.0f} mm and {np.degrees(angle):.0f}° away"
            remedy = "Change the view, or give a closer initial_pose."
            return Verdict(None, f"{shown}, but a pose {apart} fits as well. {remedy}")
    return Verdict(best)


def _are_rivals(fit: Fit, pose: Array, symmetry: SymmetrySearch) -> bool:
    """Whether a pose puts the object elsewhere than a fit does, and not just by a symmetry."""
    if _is_same(fit, pose):
        return False
    motion = symmetry.nearest(se3.inverse(fit.pose) @ pose)
    return motion is None or not _is_same(fit, pose @ se3.inverse(motion))


def _is_same(fit: Fit, pose: Array) -> bool:
    """Whether a pose is so close to a fit that they are one answer."""
    roi = fit.terms[0].roi
    radius, range_ = roi.model.radius, abs(roi.camera_M_base[2] @ fit.pose[:, 3])
    distance, angle = se3.separation(fit.pose, pose)
    turn = se3.log_rotation(fit.pose[:3, :3].T @ pose[:3, :3])
    is_likely = turn @ np.linalg.solve(SHARED * fit.covariance[3:, 3:], turn) < 6
    is_near = distance < max(0.25 * radius, 0.04 * range_)
    return is_near and angle < (2 if is_likely else 1) * _RIVAL_TURN
