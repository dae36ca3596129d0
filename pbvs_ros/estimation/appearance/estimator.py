"""`vvs_wls` and `vvs_hybrid`: virtual visual servoing on a mesh."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.errors import InputError
from pbvs_ros.estimation.appearance.align import Fit
from pbvs_ros.estimation.appearance.finding.evidence import weigh
from pbvs_ros.estimation.appearance.finding.finder import Finder
from pbvs_ros.estimation.appearance.finding.schedule import SearchSchedule
from pbvs_ros.estimation.appearance.hybrid import triangulate
from pbvs_ros.estimation.appearance.model import SHARED, Model, moved
from pbvs_ros.estimation.appearance.pose_filter import PoseFilter
from pbvs_ros.estimation.appearance.tracker import MeshTracker
from pbvs_ros.estimation.appearance.warm_up import compile_kernels
from pbvs_ros.estimation.interface import Estimate, Estimator, Setup, View
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_RECENT = 0.25  # seconds for which a sighting is recent
_BETTER = 4.0  # evidence by which a search must beat the fit that is being followed
_CALIBRATION = 0.3  # pixels by which a good calibration is wrong over the whole object
_HALVES = np.repeat(np.eye(2), 3, axis=0)  # spreads a linear and an angular value over a step
_IDENTITY = np.eye(12)
_SEARCHING = "The search of the depth image has not ended yet."
_NO_START = "The mesh has no initial_pose, and no depth image has come. Give one or the other."
_NO_FIRST_CAMERA = "The mesh's initial_pose is given in the first camera, which has sent no image."


class _Sighting(Enum):
    """How the object has been seen since the last reset."""

    NEVER = auto()
    IN_LAST_FRAME = auto()
    EARLIER = auto()


class VirtualServo(Estimator):
    """Tracks from the predicted pose, searches when that fails, and filters what it believes.

    While there is no estimate, `seen` says how near the mesh came.
    """

    needs_images = needs_colour = True

    def __init__(self, setup: Setup, is_hybrid: bool) -> None:
        target, cell = setup.target, setup.cell
        if not isinstance(target, MeshTarget):
            name = "vvs_hybrid" if is_hybrid else "vvs_wls"
            raise InputError(
                f'estimator "{name}" needs a target of kind mesh. Change the target, or use iaekf.'
            )
        if is_hybrid and len(cell.cameras) < 2:
            raise InputError(
                'estimator "vvs_hybrid" triangulates, so cameras must name two or more. '
                "With one camera, use vvs_wls."
            )
        self._model = Model(target)
        self._body_M_target = se3.inverse(self._model.target_M_body)
        self._camera_M_start = target.initial_pose
        self._camera_M_goal = np.eye(4)
        settings = cell.appearance
        self._tracker = MeshTracker(self._model, settings.backend, settings.min_support)
        self._finder = Finder(self._model, self._tracker)
        self._filter = PoseFilter()
        self._is_hybrid = is_hybrid
        self._coast = cell.filter.coast
        compile_kernels()
        if target.initial_pose is None:
            self._finder.prepare()
        self.reset()

    def reset(self) -> None:
        self._tracker.forget()
        self._finder.stop()
        self._filter.forget()
        self.seen = ""
        self._last: Array | None = None  # where the body was last seen, or said to be
        self._start: Array | None = None  # where the target file says it is
        self._base_M_first: Array | None = None  # the first camera, in which the goal is given
        self._tracking: set[int] = set()  # the cameras whose own last frame gave a fit
        self._last_good: dict[int, float] = {}  # when each camera last saw it well
        self._schedule = SearchSchedule()
        self._sighting = _Sighting.NEVER

    def warm_up(self) -> None:
        self._finder.prepare()

    def aim(self, camera_M_goal: Array) -> None:
        self._camera_M_goal = camera_M_goal

    def restart(self, base_M_target: Array) -> None:
        self.reset()
        self._last = base_M_target @ self._model.target_M_body

    def correct(self, view: View) -> Estimate | None:
        return self.correct_together([view])

    def correct_together(self, views: Sequence[View]) -> Estimate | None:
        if not views:
            return None
        stamp = sum(view.stamp - views[0].stamp for view in views) / len(views) + views[0].stamp
        for view in views:
            self._tracker.observe(view)
            if view.camera_index == 0:
                self._place_first_camera(view.base_M_camera)
        state = self._filter.state
        is_missing = self._sighting is _Sighting.EARLIER
        if state and is_missing and abs(stamp - state.stamp) > self._coast:
            self._filter.forget()
            self._tracking.clear()
            state = None
        fit = self._follow(views, stamp, state) if state else self._find(views, stamp)
        cameras = {view.camera_index for view in views}
        if fit is None:
            self._tracking -= cameras
            if self._sighting is _Sighting.IN_LAST_FRAME:
                self._sighting = _Sighting.EARLIER
            self.seen = self._finder.seen or self.seen
            return None
        self._finder.stop()
        self.seen = ""
        self._tracker.learn(fit)
        self._last = fit.pose
        self._sighting = _Sighting.IN_LAST_FRAME
        self._tracking |= cameras
        return self._estimate(fit, stamp)

    def _place_first_camera(self, base_M_camera: Array) -> None:
        self._base_M_first = base_M_camera
        if self._camera_M_start is not None:
            self._start = base_M_camera @ self._camera_M_start @ self._model.target_M_body

    def _follow(self, views: Sequence[View], stamp: float, state: Estimate) -> Fit | None:
        """Track from the prediction. If that goes badly in every camera, search around it."""
        cameras = {view.camera_index for view in views}
        guess = self._filter.predict(min(stamp, state.stamp + max(self._coast, _RECENT)))
        # A camera that tracks the object goes on between the frames of one that is covered.
        is_following = self._sighting is _Sighting.IN_LAST_FRAME or bool(cameras & self._tracking)
        fit = self._tracker.track(views, guess, is_following)
        if fit and self._tracker.is_good(fit):
            self._last_good |= dict.fromkeys(cameras, stamp)
            self._schedule.succeed(stamp)
            return fit
        others = [then for camera, then in self._last_good.items() if camera not in cameras]
        if any(abs(stamp - then) < _RECENT for then in others):
            return fit  # another camera sees it well
        if fit is None and self._can_search_globally(views):
            return self._tracker.recover(views, guess) or self._search_globally(views, guess)
        if fit and any(term.is_at_depth for term in fit.terms):
            return fit
        if not self._schedule.is_due(stamp, is_tracking=fit is not None):
            return fit
        return self._search_locally(views, stamp, guess, fit) or fit

    def _find(self, views: Sequence[View], stamp: float) -> Fit | None:
        """Look where the object was last, and every third time where the target file says."""
        guess = self._start if self._last is None else self._last
        schedule, was_seen = self._schedule, self._sighting is not _Sighting.NEVER
        if was_seen and guess is not None:
            if fit := self._tracker.track(views, guess, is_following=False):
                return fit
            if self._start is not None and schedule.failures % 3 == 2:
                guess = self._start
        # A pose that the user gave is tried once before the whole view is searched.
        is_untried = guess is not None and not was_seen and not schedule.failures
        if self._can_search_globally(views) and not is_untried:
            return self._search_globally(views, guess)
        if guess is None:
            reason = _NO_START if self._camera_M_start is None else _NO_FIRST_CAMERA
            self.seen = self.seen or reason
            return None
        is_due = schedule.is_due(stamp, is_tracking=False)
        return self._search_locally(views, stamp, guess, None) if is_due else None

    def _can_search_globally(self, views: Sequence[View]) -> bool:
        return self._finder.is_searching or any(view.depth for view in views)

    def _search_globally(self, views: Sequence[View], guess: Array | None) -> Fit | None:
        """Do one slice of the search of the whole view."""
        first = views[0].base_M_camera if self._base_M_first is None else self._base_M_first
        goal = first @ self._camera_M_goal
        wanted = next(pose for pose in (self._last, self._start, goal) if pose is not None)
        fit = self._finder.search_globally(views, guess, wanted)
        if fit:
            self._filter.forget()  # it may be far from where it was, and has not flown there
            self._schedule = SearchSchedule()
        elif self._finder.is_searching:
            self.seen = _SEARCHING
        else:
            self._schedule.fail(views[0].stamp)
        return fit

    def _search_locally(
        self, views: Sequence[View], stamp: float, guess: Array, rival: Fit | None
    ) -> Fit | None:
        """The object near `guess`, if it clearly beats the `rival` that tracking gave."""
        found = self._finder.search_locally(views, guess)
        if found is None or (rival and found.evidence.total < 1.3 * weigh(rival).total + _BETTER):
            self._schedule.fail(stamp)
            return None
        self._schedule = SearchSchedule()
        if self._sighting is _Sighting.NEVER:
            self._tracker.adopt(found.fit)
        return found.fit

    def _estimate(self, fit: Fit, stamp: float) -> Estimate:
        """Filter the fit, and widen the result by the errors that are the same in every frame."""
        pose, covariance = fit.pose, fit.covariance
        if self._is_hybrid:
            terms = [term for term in fit.terms if self._tracker.sees_object(term)]
            step = triangulate(fit, terms)
            pose = moved(pose, step)
            covariance = covariance + np.outer(step, step) / SHARED
        to_base = se3.rotate_twice(pose[:3, :3])
        covariance = to_base @ covariance @ to_base.T
        body = self._filter.update(stamp, pose, covariance)
        offset = _CALIBRATION / max(term.roi.pixels_per_metre(pose) for term in fit.terms)
        variances = _HALVES @ (offset**2, (offset / self._model.radius) ** 2)
        total = body.covariance.copy()
        total[:6, :6] += SHARED * covariance + np.diag(variances)
        return self._of_target(body.stamp, body.base_M_target, body.velocity, total)

    def _of_target(
        self, stamp: float, base_M_body: Array, velocity: Array, covariance: Array
    ) -> Estimate:
        """The body's state, moved to the target's origin: `v_target = v + (p − p_target) × ω`."""
        base_M_target = base_M_body @ self._body_M_target
        lever = _IDENTITY.copy()
        lever[:3, 3:6] = lever[6:9, 9:] = se3.skew(base_M_body[:3, 3] - base_M_target[:3, 3])
        covariance = lever @ covariance @ lever.T
        velocity = lever[6:, 6:] @ velocity
        return Estimate(stamp, base_M_target, velocity, (covariance + covariance.T) / 2)
