"""Tracking from frame to frame: the fit, the tests that it must pass, and the templates."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from pbvs_ros.errors import InputError
from pbvs_ros.estimation.appearance.align import Aligner, Fit, Term
from pbvs_ros.estimation.appearance.finding import sliding
from pbvs_ros.estimation.appearance.finding.evidence import ENOUGH, weigh
from pbvs_ros.estimation.appearance.finding.symmetry import SymmetrySearch
from pbvs_ros.estimation.appearance.finding.verdict import Candidate, decide
from pbvs_ros.estimation.appearance.model import SHARED, Model
from pbvs_ros.estimation.appearance.patches.template import Template
from pbvs_ros.estimation.appearance.rendering.backend import create_backend
from pbvs_ros.estimation.appearance.rendering.texture import Shader
from pbvs_ros.estimation.appearance.roi import Roi, TrackedCamera
from pbvs_ros.estimation.appearance.work import finish
from pbvs_ros.estimation.interface import View
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.kernels import minus
from pbvs_ros.geometry.se3 import Array

_MARGIN = 40  # pixels around the predicted object
_DEFAULT_SUPPORT = 0.45  # the `min_support` that asks for just enough evidence
_MOST_DEVIATION = math.radians(2.5)  # of the orientation, beyond which it is not to be acted on
_FORGETTING = 1.5  # inflates each new template's covariance, so that the edges undo any drift
_POOL = ThreadPoolExecutor(3, "appearance")  # starts no thread until it is used


class MeshTracker:
    """Poses are `base_M_body`. `needed` is the evidence that finds the object."""

    def __init__(self, model: Model, backend: str, min_support: float) -> None:
        self._model = model
        self.needed = ENOUGH * max(min_support / _DEFAULT_SUPPORT, 0.75)
        self._backend = create_backend(backend, model)
        self._shader = Shader(model, model.texture) if model.texture else None
        self.symmetry = SymmetrySearch(model)
        self.aligner = Aligner(model, self._each)
        self._cameras: dict[int, TrackedCamera] = {}
        self._clear_covariance = np.zeros((3, 3))  # of the orientation, when last in full view

    def forget(self) -> None:
        """Drop the templates, and what is known of how well each camera sees the object."""
        for camera in self._cameras.values():
            camera.forget()

    def observe(self, view: View) -> None:
        """Take note of a view's camera and noise. Each view comes here first, once."""
        camera = view.camera
        tracked = self._cameras.get(view.camera_index)
        if view.image is None or view.image.shape != (camera.height, camera.width):
            raise InputError(
                f"camera {view.camera_index + 1} gave no grey image of {camera.width}×"
                f"{camera.height}, the size of its calibration. Calibrate it at the size in use."
            )
        if tracked is None or tracked.lens.camera != camera:
            tracked = TrackedCamera(camera, self._model, self._backend, self._shader)
            self._cameras[view.camera_index] = tracked
        tracked.noise.observe(view.image)

    def track(self, views: Sequence[View], guess: Array, is_following: bool) -> Fit | None:
        """The object within some pixels of `guess`.

        Unless it `is_following` on from the last frame, a fit needs all the evidence of a find.
        """
        rois = self.rois(views, guess)
        if not rois:
            return None
        templates = [roi.camera.template for roi in rois]
        followed = self.aligner.follow(rois, templates, guess)
        is_close = followed is not None
        fit = self.aligner.fit(rois, templates, guess if followed is None else followed, is_close)
        if is_close and self._is_suspect(fit, guess):
            fit = _better(fit, self.aligner.fit_geometry(rois, guess, is_close=True))
        if any(term.is_seen_through for term in fit.terms) or self._is_unconstrained(fit):
            return None
        if not is_following:
            candidate = Candidate.near(fit, guess, self._model.radius)
            return fit if decide([candidate], self.needed, self.symmetry).found else None
        is_seen = any(self.sees_object(term) for term in fit.terms)
        return fit if is_seen or self._has_evidence(fit, 0.5) else None

    def recover(self, views: Sequence[View], guess: Array) -> Fit | None:
        """The object after a jump across the image. It must have all the evidence of a find."""
        rois = self.rois(views, guess, 0.03)
        starts = finish(sliding.candidates(rois[0], guess, 1, may_turn=False)) if rois else []
        fit = self.track(views, starts[0], is_following=False) if starts else None
        return None if fit is None or weigh(fit).is_flat else fit

    def sees_object(self, term: Term) -> bool:
        """Whether this camera sees the object much as it has lately.

        The more that the patches and the depth agree, the fewer of its usual edges it must confirm.
        """
        usual = term.roi.camera.support
        if usual is None:
            return False
        is_alike = term.likeness > 0.25 and term.matched >= 15
        if is_alike and term.is_rendered:
            return True
        if is_alike and term.is_at_depth:
            return term.support > 0.2 * usual
        if is_alike or term.is_at_depth:
            return term.support > 0.4 * usual
        return term.patches < 30 and term.support > max(0.75 * usual, 0.3)

    def is_good(self, fit: Fit) -> bool:
        """Whether a fit is so good, in some camera, that no search could better it."""
        return any(
            term.support > (0.5 if term.likeness > 0.7 else 0.75) * (term.roi.camera.support or 1)
            or (term.is_rendered and term.likeness > 0.4)
            for term in fit.terms
        )

    def _has_evidence(self, fit: Fit, share: float) -> bool:
        """Whether a fit has this share of the evidence for a find, without a learned template."""
        evidence = weigh(fit)
        return not evidence.is_contradicted and evidence.independent > share * self.needed

    def _is_unconstrained(self, fit: Fit) -> bool:
        """Whether so much is hidden that the rest does not fix the orientation."""
        if fit.hidden < 0.1:
            return False
        variances, axes = np.linalg.eigh(fit.covariance[3:, 3:])
        usual = np.einsum("ia,ij,ja->a", axes, self._clear_covariance, axes)
        return bool((variances > np.maximum(_MOST_DEVIATION**2 / SHARED, 2 * usual)).any())

    def _is_suspect(self, fit: Fit, guess: Array) -> bool:
        """Whether the templates may have followed a shadow, or something that passed in front."""
        distance, angle = se3.magnitudes(minus(fit.pose, guess))
        pixels = (distance + angle * self._model.radius) * fit.terms[0].roi.pixels_per_metre(guess)
        usual = sum((t.roi.camera.support or 0) * t.samples for t in fit.terms)
        kept = sum(term.confirmed for term in fit.terms) / max(usual, 1.0)  # of the usual edges
        return kept < 0.85 or (pixels > 2 and (kept < 0.95 or fit.likeness < 0.85))

    def adopt(self, fit: Fit) -> None:
        """Start afresh from a fit that a search has found."""
        self.forget()
        self._clear_covariance = fit.covariance[3:, 3:]
        self.learn(fit)

    def learn(self, fit: Fit) -> None:
        """Renew the templates that are out of date, from the images of a believed fit."""
        covariance = _FORGETTING * len(fit.terms) * fit.covariance
        if fit.hidden < 0.1:
            self._clear_covariance = fit.covariance[3:, 3:]
        for term in fit.terms:
            roi, camera, old = term.roi, term.roi.camera, term.template
            if camera.support is None and term.support < 0.5 * fit.support:
                continue  # this camera has yet to see the object
            usual = camera.support or term.support
            rate = 0.1 if term.support > usual else 0.02  # slow to accept less
            camera.support = max(usual + rate * (term.support - usual), 0.2)
            occlusion = term.measurement.occlusion
            # Patches that an occluder hides are not out of date.
            is_alike = term.matched >= 0.6 * term.patches or term.measurement.edges.hidden > 0.1
            if old and old.suits(roi.camera_M_base @ fit.pose) and is_alike:
                camera.template = old
            elif rendered := self._matching_texture(roi, fit.pose):
                camera.template = rendered
            elif term.support > 0.9 * usual or self._has_evidence(fit, 0.3):
                # Learned at a doubtful pose, a template would vouch for that pose ever after.
                camera.template = roi.learned_template(fit.pose, covariance, occlusion)

    def _matching_texture(self, roi: Roi, pose: Array) -> Template | None:
        """The texture's template, unless the real object does not look like it."""
        template = roi.rendered_template(pose)
        if not template or not template.levels:
            return None
        _, matched, inside = roi.compare(template.levels[-1], pose, 1.0)
        return template if matched >= max(10, 0.3 * inside) else None

    def rois(self, views: Sequence[View], pose: Array, metres: float = 0.0) -> list[Roi]:
        """The regions that hold the object, if it is within `metres` or some pixels of `pose`."""

        def crop(view: View) -> Roi | None:
            tracked, camera = self._cameras[view.camera_index], view.camera
            present = tracked.lens.camera
            if (camera.width, camera.height) != (present.width, present.height):
                return None  # a search has kept this view since before the camera changed
            distance = max(math.dist(pose[:3, 3], view.base_M_camera[:3, 3]), 0.01)
            margin = _MARGIN + camera.fx * max(metres, 0.15 * self._model.radius) / distance
            return tracked.crop(view, pose, margin)

        return [found for found in self._each(crop, views) if found]

    def _each(self, job: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """`job` of each camera's item: the first in this thread, and the others beside it."""
        if not self._backend.is_threaded:
            return [job(item) for item in items]
        others = [_POOL.submit(job, item) for item in items[1:]]
        return [job(items[0]), *(other.result() for other in others)]


def _better(with_templates: Fit, without: Fit) -> Fit:
    """The fit with templates, unless clearly more edges confirm the other.

    Many corners that agree are a print, whose own lines can mislead the edges. They raise the bar.
    """
    corners = max(term.template.corners for term in with_templates.terms if term.template)
    trust = with_templates.likeness**4 * min(1.0, corners / 70) ** 2
    needed = with_templates.support + 0.04 + 0.15 * trust
    return without if without.support > needed else with_templates
