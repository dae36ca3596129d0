"""The two searches for the mesh.

The local one looks near a rough pose, within one frame. The global one needs depth and looks
everywhere. It takes up to seconds, so it does a slice in each frame, and then tracks what it has
found through the frames that came meanwhile.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from pbvs_ros.estimation.appearance.align import Fit
from pbvs_ros.estimation.appearance.depth.locator import Locator
from pbvs_ros.estimation.appearance.depth.term import DepthImage
from pbvs_ros.estimation.appearance.finding.anywhere import orient, search_anywhere
from pbvs_ros.estimation.appearance.finding.nearby import search_nearby
from pbvs_ros.estimation.appearance.finding.symmetry import Symmetries
from pbvs_ros.estimation.appearance.finding.verdict import Candidate, Verdict, decide
from pbvs_ros.estimation.appearance.model import Model
from pbvs_ros.estimation.appearance.tracker import MeshTracker
from pbvs_ros.estimation.appearance.work import Work, advance, finish
from pbvs_ros.estimation.interface import View
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_SHARE = 0.4  # of the time between frames, for a slice
_LONGEST = 0.1  # seconds between frames, beyond which a slice grows no more
_EXTRA = 4.0  # evidence, for the many more poses that a search of the whole view tries
_BACKLOG = 60  # most frames that are kept for a search to catch up on
_UNSEEN = 12  # frames in a row without the object, after which a find is given up in any case
_MOVED_ON = "The mesh was found, but had moved on when the search ended."


class Finder:
    """Poses are `base_M_body`. `seen` says how near the mesh came in the last fruitless search."""

    def __init__(self, model: Model, tracker: MeshTracker) -> None:
        self._model, self._tracker = model, tracker
        self._prepared: tuple[Locator, Symmetries] | None = None
        self._preparation = self._prepare()
        self._backlog: deque[Sequence[View]] = deque(maxlen=_BACKLOG)
        self._rounds = 0
        self._stamp, self._slice = -math.inf, 0.0
        self.stop()

    def stop(self) -> None:
        """Drop the search that is under way."""
        self._work: Work[Verdict] | None = None
        self._backlog.clear()
        self.seen = ""

    @property
    def is_searching(self) -> bool:
        """Whether a global search is under way."""
        return self._work is not None

    def prepare(self) -> None:
        """Do at once what the first search with depth would begin with."""
        self._prepared = self._prepared or finish(self._preparation)

    def search_locally(self, views: Sequence[View], guess: Array) -> Candidate | None:
        """The object within a few centimetres and some ten degrees of `guess`."""
        verdict = finish(self._nearby(views, guess))
        self.seen = verdict.seen
        return verdict.found

    def search_globally(
        self, views: Sequence[View], guess: Array | None, wanted: Array
    ) -> Fit | None:
        """Go on looking everywhere, and near `guess`. A new search needs depth in `views`.

        A symmetric object is given the orientation nearest that of `wanted`.
        """
        stamp = views[0].stamp
        interval, self._stamp = min(abs(stamp - self._stamp), _LONGEST), stamp
        if self._work is None:
            self._work = self._global_search(views, guess, wanted)
        else:
            self._backlog.append(views)
        self._slice = 1000 * _SHARE * interval
        verdict = advance(self._work, self._slice)
        if verdict is None:
            return None
        self.stop()
        self.seen = verdict.seen
        return verdict.found.fit if verdict.found else None

    def _prepare(self) -> Work[tuple[Locator, Symmetries]]:
        symmetries = yield from self._tracker.symmetry.find_all()
        return (yield from Locator.prepare(self._model, symmetries.exact)), symmetries

    def _global_search(
        self, views: Sequence[View], guess: Array | None, wanted: Array
    ) -> Work[Verdict]:
        self._rounds += 1
        verdict = yield from self._anywhere(views, wanted)
        # Depth misses dark, shiny and thin parts, so now and then the image has a turn.
        if not verdict.found and guess is not None and self._rounds % 3 == 0:
            views = self._backlog[-1] if self._backlog else views
            self._backlog.clear()
            verdict = yield from self._nearby(views, guess)
        cameras = {view.camera_index for view in views}
        return (yield from self._catch_up(verdict.found, cameras)) if verdict.found else verdict

    def _nearby(self, views: Sequence[View], guess: Array) -> Work[Verdict]:
        tracker = self._tracker
        rois = tracker.rois(views, guess, 0.04 + 0.2 * self._model.radius)
        if not rois:
            return Verdict(None, "The place where the mesh is expected is outside the image.")
        candidates = yield from search_nearby(tracker.aligner, rois, guess)
        return decide(candidates, tracker.needed, tracker.symmetry)

    def _anywhere(self, views: Sequence[View], wanted: Array) -> Work[Verdict]:
        """Judge the poses that the depth proposes, and choose among the best one's symmetries."""
        while self._prepared is None:  # not `yield from`, which would end it with this search
            self._prepared = advance(self._preparation, 5.0)
            yield 6.0
        tracker, (locator, symmetries) = self._tracker, self._prepared
        images = [DepthImage(view.depth, view.base_M_camera) for view in views if view.depth]
        poses = yield from locator.locate(images[self._rounds % len(images)], self._rounds)
        candidates = yield from search_anywhere(
            tracker.aligner, lambda pose: tracker.rois(views, pose), poses, symmetries
        )
        verdict = decide(candidates, tracker.needed + _EXTRA, tracker.symmetry)
        if not verdict.found:
            return verdict
        rois = [term.roi for term in verdict.found.fit.terms]
        pose = verdict.found.fit.pose
        body_M_wanted = se3.compose(pose[:3, :3].T @ wanted[:3, :3], (0, 0, 0))
        spin = tracker.symmetry.nearest(body_M_wanted)  # `exact` only samples a free spin
        turns = symmetries.exact + ([] if spin is None else [spin])
        pose = yield from orient(tracker.aligner, rois, pose, turns, wanted)
        fit = tracker.aligner.fit_geometry(rois, pose, is_close=True)
        return Verdict(Candidate(fit, verdict.found.evidence))

    def _catch_up(self, found: Candidate, cameras: set[int]) -> Work[Verdict]:
        """Follow a find of these `cameras` through the frames that came while it was being made.

        Another camera may not see the object at all, so its frame does not show that it has gone.
        """
        tracker, fit = self._tracker, found.fit
        tracker.adopt(fit)
        step = np.zeros(6)  # from one frame to the next
        misses = 0  # frames in a row
        while self._backlog:
            views, guess = self._backlog.popleft(), se3.plus(fit.pose, step)
            later = tracker.track(views, guess, is_following=True) or tracker.recover(views, guess)
            misses = 0 if later else misses + 1
            if later:
                step[:3] = later.pose[:3, 3] - fit.pose[:3, 3]
                fit = later
                tracker.learn(fit)
            elif not self._backlog:
                if misses > _UNSEEN or any(view.camera_index in cameras for view in views):
                    return Verdict(None, _MOVED_ON)
                yield math.inf  # wait for the next frame
                continue
            if self._backlog:
                yield min(tracker.aligner.cost(views), self._slice / 3)  # it must gain on them
        return Verdict(Candidate(fit, found.evidence))
