"""From images to an estimate in one process, as the extractors and the estimator do together."""

from collections.abc import Sequence
from dataclasses import replace

from pbvs_ros.config.goal import starting_goal
from pbvs_ros.estimation.interface import Estimate, Setup, View
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.trackers import create_tracker


class Perception:
    """A tracker for each camera, unless the estimator reads the images itself, and an observer."""

    def __init__(self, setup: Setup) -> None:
        self.observer, cell = Observer(setup), setup.cell
        cameras = () if self.observer.estimator.needs_images else cell.cameras
        trackers = (create_tracker(setup.target, cell) for _ in cameras)
        self._trackers = [tracker for tracker in trackers if tracker]
        if self._trackers and cell.steers_camera:
            self._trackers[0].goal = starting_goal(cell).camera_M_goal

    @property
    def seen(self) -> str:
        """What the trackers, or else the estimator, say that they saw when they found nothing."""
        sentences = (str(getattr(tracker, "seen", "")) for tracker in self._trackers)
        return next(filter(None, sentences), self.observer.seen)

    def aim(self, camera_M_goal: Array, is_taught: bool = False) -> None:
        estimator = self.observer.estimator
        (estimator.teach if is_taught else estimator.aim)(camera_M_goal)
        for tracker in self._trackers[:1]:
            tracker.goal = camera_M_goal

    def see(self, views: Sequence[View]) -> tuple[list[View], Estimate | None]:
        """Take simultaneous views that hold images. Returns them with their features."""
        observer, views = self.observer, sorted(views, key=lambda view: view.camera_index)
        if not self._trackers:
            return views, observer.observe(*views)
        seen, estimate = [], None
        for view in views:
            tracker = self._trackers[view.camera_index]
            tracker.wanted = observer.wanted(view.camera_index, view.stamp)
            if view.image is not None and (tracker.wanted is None or len(tracker.wanted)):
                expected = observer.expected(view.stamp, view.base_M_camera)
                features = tracker.track(view.image, view.stamp, view.camera, expected)
                view = replace(view, features=features)
            seen.append(view)
            estimate = observer.observe(view) or estimate
        return seen, estimate
