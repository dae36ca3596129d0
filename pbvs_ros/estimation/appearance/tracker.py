"""From images and a guess to a fit that can be believed, or to none."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import Any

import numpy as np

from pbvs_ros.errors import InputError
from pbvs_ros.estimation.appearance import search
from pbvs_ros.estimation.appearance.align import Aligner, Fit, Term
from pbvs_ros.estimation.appearance.backend import create_backend
from pbvs_ros.estimation.appearance.eye import Eye, Look
from pbvs_ros.estimation.appearance.model import Model, moved
from pbvs_ros.estimation.appearance.template import Template
from pbvs_ros.estimation.appearance.texture import Shader
from pbvs_ros.estimation.interface import View
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.kernels import minus
from pbvs_ros.geometry.se3 import Array

_MARGIN = 40  # pixels around the predicted object
_STARTS = 16  # places that a search refines
_NUDGES = (7, -7, 4, -4)  # turns about each axis, in pixels at the rim
_FORGETTING = 1.5  # growth of the doubt in each new template, so that the edges undo any drift
_POOL = ThreadPoolExecutor(3, "appearance")  # starts no thread until it is used


class MeshTracker:
    """Poses are `base_M_body`. `min_support` is the share of the edges that finds the object."""

    def __init__(self, model: Model, backend: str, min_support: float) -> None:
        self._model = model
        self._min_support = min_support
        self._backend = create_backend(backend, model)
        self._shader = Shader(model, model.texture) if model.texture else None
        self._aligner = Aligner(model, self._each)
        self._eyes: dict[int, Eye] = {}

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
        looks = self._looks(views, guess, 0.0)
        if not looks:
            return None
        templates = [look.eye.template for look in looks]
        followed = self._aligner.follow(looks, templates, guess)
        is_close = followed is not None
        fit = self._aligner.fit(looks, templates, guess if followed is None else followed, is_close)
        if is_close and self._is_suspect(fit, guess):
            other = self._aligner.fit(looks, [None] * len(looks), guess, is_close=True)
            # Many corners that agree are a print, whose own lines can mislead the edges.
            corners = max(template.corners for template in templates if template)
            conviction = fit.likeness**4 * min(1.0, corners / 70) ** 2
            fit = other if other.support > fit.support + 0.04 + 0.15 * conviction else fit
        return fit if any(self.shows(term, is_following) for term in fit.terms) else None

    def search(self, views: Sequence[View], guess: Array) -> Fit | None:
        """The object within a few centimetres and some ten degrees of `guess`."""
        looks = self._looks(views, guess, 0.04 + 0.2 * self._model.radius)
        if not looks:
            return None
        aligner = self._aligner
        none = [None] * len(looks)
        starts = [guess]
        for look in looks:
            starts += search.candidates(look, guess, max(4, _STARTS // len(looks)))
        span = search.search_range(looks[0], guess)

        def merit(fit: Fit) -> float:
            distance, angle = se3.separation(fit.pose, guess)
            is_near = distance < 2 * span and angle < 0.5
            return fit.score - 0.02 * (distance / span + angle / 0.2) if is_near else -np.inf

        rough = sorted((aligner.fit(looks, none, at, False, 150) for at in starts), key=merit)
        fits = []
        for pose in [guess, *(fit.pose for fit in rough[-3:])]:
            templates = [look.imagine(pose) or look.eye.template for look in looks]
            followed = aligner.follow(looks, templates, pose)
            if followed is not None:
                fits.append(aligner.fit(looks, templates, followed, is_close=True))
            fits.append(aligner.fit(looks, templates, pose, is_close=True))
        best = max(fits, key=merit)
        if best.support > 0.7 * self._min_support:
            best = self._polish(best)
        is_shown = any(self.shows(term, is_following=False) for term in best.terms)
        return best if is_shown and merit(best) > -np.inf else None

    def _polish(self, fit: Fit) -> Fit:
        """The best of nudged fits: where edges run close, one may lie on its neighbour."""
        looks, templates = [t.look for t in fit.terms], [t.template for t in fit.terms]
        radius = looks[0].pixels_per_metre(fit.pose) * self._model.radius
        for pixels, axis in product(_NUDGES, np.eye(6)[3:]):
            start = moved(fit.pose, pixels / radius * axis)
            other = self._aligner.fit(looks, templates, start, is_close=True)
            fit = other if other.score > fit.score + 0.02 else fit
        return self._aligner.fit(looks, templates, fit.pose, is_close=True)

    def is_sound(self, fit: Fit) -> bool:
        """Whether a fit is so good, in some camera, that no search could better it."""
        return any(
            term.support > max(self._min_support, 0.7 * (term.look.eye.support or 0))
            or (term.is_rendered and term.likeness > 0.4)
            for term in fit.terms
        )

    def _is_suspect(self, fit: Fit, guess: Array) -> bool:
        """Whether the templates may have followed a shadow, or something that passed in front."""
        distance, angle = se3.magnitudes(minus(fit.pose, guess))
        pixels = (distance + angle * self._model.radius) * fit.terms[0].look.pixels_per_metre(guess)
        usual = sum((t.look.eye.support or 0) * t.samples for t in fit.terms)
        health = sum(term.confirmed for term in fit.terms) / max(usual, 1.0)
        return health < 0.85 or (pixels > 2 and (health < 0.95 or fit.likeness < 0.85))

    def learn(self, fit: Fit) -> None:
        """Renew the templates that are out of date, from the images of a believed fit."""
        doubt = _FORGETTING * len(fit.terms) * fit.covariance
        for term in fit.terms:
            look, eye, old = term.look, term.look.eye, term.template
            usual = eye.support or max(term.support, self._min_support)
            rate = 0.1 if term.support > usual else 0.02  # slow to accept less
            eye.support = max(usual + rate * (term.support - usual), self._min_support / 2)
            is_alike = term.matched >= 0.6 * term.patches
            if old and old.suits(look.camera_M_base @ fit.pose) and is_alike:
                eye.template = old
            elif rendered := self._rendered(look, fit.pose):
                eye.template = rendered
            elif term.support > max(0.8 * self._min_support, 0.6 * usual):
                # Learned at a doubtful pose, a template would vouch for that pose ever after.
                eye.template = look.learn(fit.pose, doubt)

    def _rendered(self, look: Look, pose: Array) -> Template | None:
        """The texture's template, unless the real object does not look like it."""
        template = look.imagine(pose)
        if not template or not template.levels:
            return None
        _, matched, inside = look.compare(template.levels[-1], pose, 1.0)
        return template if matched >= max(10, 0.3 * inside) else None

    def shows(self, term: Term, is_following: bool) -> bool:
        """Whether this camera sees the object."""
        least = self._min_support
        if term.likeness > 0.4 and term.matched >= 15:
            return term.is_rendered or term.support > least / 3
        if is_following:
            return term.support > max(0.6 * least, 0.5 * (term.look.eye.support or 0))
        return term.support > max(least, 0.7 * (term.look.eye.support or 0))

    def _looks(self, views: Sequence[View], pose: Array, metres: float) -> list[Look]:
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
