"""From images and a guess to a fit that can be believed, or to none."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from pbvs_ros.errors import InputError
from pbvs_ros.estimation.appearance.align import Aligner, Fit, Term
from pbvs_ros.estimation.appearance.eye import Eye, Look
from pbvs_ros.estimation.appearance.finding import sliding
from pbvs_ros.estimation.appearance.finding.evidence import ENOUGH, weigh
from pbvs_ros.estimation.appearance.finding.symmetry import Shape
from pbvs_ros.estimation.appearance.finding.verdict import Candidate, decide
from pbvs_ros.estimation.appearance.model import SHARED, Model
from pbvs_ros.estimation.appearance.patches.template import Template
from pbvs_ros.estimation.appearance.rendering.backend import create_backend
from pbvs_ros.estimation.appearance.rendering.texture import Shader
from pbvs_ros.estimation.appearance.work import finish
from pbvs_ros.estimation.interface import View
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.kernels import minus
from pbvs_ros.geometry.se3 import Array

_MARGIN = 40  # pixels around the predicted object
_DEFAULT_SUPPORT = 0.45  # the `min_support` that asks for just enough evidence
_VAGUE = math.radians(2.5)  # a deviation of the orientation that is too much to act on
_FORGETTING = 1.5  # growth of the doubt in each new template, so that the edges undo any drift
_POOL = ThreadPoolExecutor(3, "appearance")  # starts no thread until it is used


class MeshTracker:
    """Poses are `base_M_body`. `needed` is the evidence that finds the object."""

    def __init__(self, model: Model, backend: str, min_support: float) -> None:
        self._model = model
        self.needed = ENOUGH * max(min_support / _DEFAULT_SUPPORT, 0.75)
        self._backend = create_backend(backend, model)
        self._shader = Shader(model, model.texture) if model.texture else None
        self.shape = Shape(model)
        self.aligner = Aligner(model, self._each)
        self._eyes: dict[int, Eye] = {}
        self._clear = np.zeros((3, 3))  # the orientation's covariance, when last in full view

    def forget(self) -> None:
        for eye in self._eyes.values():
            eye.forget()

    def admit(self, view: View) -> None:
        """Take note of a view's camera and noise. Each view comes here first, once."""
        camera = view.camera
        eye = self._eyes.get(view.camera_index)
        if view.image is None or view.image.shape != (camera.height, camera.width):
            raise InputError(
                f"camera {view.camera_index + 1} gave no grey image of {camera.width}×"
                f"{camera.height}, the size of its calibration. Calibrate it at the size in use."
            )
        if eye is None or eye.lens.camera != camera:
            eye = Eye(camera, self._model, self._backend, self._shader)
            self._eyes[view.camera_index] = eye
        eye.noise.observe(view.image)

    def track(self, views: Sequence[View], guess: Array, is_following: bool) -> Fit | None:
        """The object within some pixels of `guess`. Keeping it takes less than finding it."""
        looks = self.looks(views, guess)
        if not looks:
            return None
        templates = [look.eye.template for look in looks]
        followed = self.aligner.follow(looks, templates, guess)
        is_close = followed is not None
        fit = self.aligner.fit(looks, templates, guess if followed is None else followed, is_close)
        if is_close and self._is_suspect(fit, guess):
            other = self.aligner.fit(looks, [None] * len(looks), guess, is_close=True)
            # Many corners that agree are a print, whose own lines can mislead the edges.
            corners = max(template.corners for template in templates if template)
            conviction = fit.likeness**4 * min(1.0, corners / 70) ** 2
            fit = other if other.support > fit.support + 0.04 + 0.15 * conviction else fit
        if any(term.is_seen_through for term in fit.terms) or self._is_vague(fit):
            return None
        if not is_following:
            candidate = Candidate.near(fit, guess, self._model.radius)
            return fit if decide([candidate], self.needed, self.shape).found else None
        return fit if any(map(self.shows, fit.terms)) or self._holds(fit, 0.5) else None

    def recover(self, views: Sequence[View], guess: Array) -> Fit | None:
        """The object after a jump across the image. It must have all the evidence of a find."""
        for look in self.looks(views, guess, 0.03)[:1]:
            for start in finish(sliding.candidates(look, guess, 1, may_turn=False)):
                fit = self.track(views, start, is_following=False)
                return None if fit is None or weigh(fit).is_flat else fit
        return None

    def shows(self, term: Term) -> bool:
        """Whether this camera sees the object much as it has lately."""
        usual = term.look.eye.support
        if usual is None:
            return False
        is_alike = term.likeness > 0.25 and term.matched >= 15
        if is_alike and term.is_rendered:
            return True
        if witnesses := is_alike + (term.depth is not None and term.depth.met > 0.5):
            return term.support > 0.4 / witnesses * usual
        return term.patches < 30 and term.support > max(0.75 * usual, 0.3)

    def is_sound(self, fit: Fit) -> bool:
        """Whether a fit is so good, in some camera, that no search could better it."""
        return any(
            term.support > (0.5 if term.likeness > 0.7 else 0.75) * (term.look.eye.support or 1)
            or (term.is_rendered and term.likeness > 0.4)
            for term in fit.terms
        )

    def _holds(self, fit: Fit, share: float) -> bool:
        """Whether a fit has this share of the evidence for a find, without a learned template."""
        evidence = weigh(fit)
        return not evidence.is_contradicted and evidence.independent > share * self.needed

    def _is_vague(self, fit: Fit) -> bool:
        """Whether so much is hidden that the rest does not fix the orientation."""
        if fit.hidden < 0.1:
            return False
        variances, axes = np.linalg.eigh(fit.covariance[3:, 3:])
        usual = np.einsum("ia,ij,ja->a", axes, self._clear, axes)
        return bool((variances > np.maximum(_VAGUE**2 / SHARED, 2 * usual)).any())

    def _is_suspect(self, fit: Fit, guess: Array) -> bool:
        """Whether the templates may have followed a shadow, or something that passed in front."""
        distance, angle = se3.magnitudes(minus(fit.pose, guess))
        pixels = (distance + angle * self._model.radius) * fit.terms[0].look.pixels_per_metre(guess)
        usual = sum((t.look.eye.support or 0) * t.samples for t in fit.terms)
        health = sum(term.confirmed for term in fit.terms) / max(usual, 1.0)
        return health < 0.85 or (pixels > 2 and (health < 0.95 or fit.likeness < 0.85))

    def adopt(self, fit: Fit) -> None:
        """Start afresh from a fit that a search has found."""
        self.forget()
        self._clear = fit.covariance[3:, 3:]
        self.learn(fit)

    def learn(self, fit: Fit) -> None:
        """Renew the templates that are out of date, from the images of a believed fit."""
        doubt = _FORGETTING * len(fit.terms) * fit.covariance
        if fit.hidden < 0.1:
            self._clear = fit.covariance[3:, 3:]
        for term in fit.terms:
            look, eye, old = term.look, term.look.eye, term.template
            if eye.support is None and term.support < 0.5 * fit.support:
                continue  # this camera has yet to see the object
            usual = eye.support or term.support
            rate = 0.1 if term.support > usual else 0.02  # slow to accept less
            eye.support = max(usual + rate * (term.support - usual), 0.2)
            occlusion = term.measurement.occlusion
            # Patches that an occluder hides are not out of date.
            is_alike = term.matched >= 0.6 * term.patches or term.measurement.edges.hidden > 0.1
            if old and old.suits(look.camera_M_base @ fit.pose) and is_alike:
                eye.template = old
            elif rendered := self._rendered(look, fit.pose):
                eye.template = rendered
            elif term.support > 0.9 * usual or self._holds(fit, 0.3):
                # Learned at a doubtful pose, a template would vouch for that pose ever after.
                eye.template = look.learn(fit.pose, doubt, occlusion)

    def _rendered(self, look: Look, pose: Array) -> Template | None:
        """The texture's template, unless the real object does not look like it."""
        template = look.imagine(pose)
        if not template or not template.levels:
            return None
        _, matched, inside = look.compare(template.levels[-1], pose, 1.0)
        return template if matched >= max(10, 0.3 * inside) else None

    def looks(self, views: Sequence[View], pose: Array, metres: float = 0.0) -> list[Look]:
        """The windows that hold the object, if it is within `metres` or some pixels of `pose`."""

        def look(view: View) -> Look | None:
            distance = max(math.dist(pose[:3, 3], view.base_M_camera[:3, 3]), 0.01)
            margin = _MARGIN + view.camera.fx * max(metres, 0.15 * self._model.radius) / distance
            return self._eyes[view.camera_index].look(view, pose, margin)

        return [found for found in self._each(look, views) if found]

    def _each(self, job: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        if not self._backend.is_threaded:
            return [job(item) for item in items]
        others = [_POOL.submit(job, item) for item in items[1:]]
        return [job(items[0]), *(other.result() for other in others)]
