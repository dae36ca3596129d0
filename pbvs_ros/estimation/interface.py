"""What every pose estimator is given, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.depth import Depth
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.detections import Detection
from pbvs_ros.vision.features import Features

if TYPE_CHECKING:
    from pbvs_ros.geometry.sighting import Sighting

NO_ORIENTATION = 1e3  # rad²; the variance of the orientation, where only the position is known
_NO_CAMERA = Camera(160, 120, 150.0, 150.0, 80.0, 60.0)


@dataclass(frozen=True, eq=False)
class Setup:
    """What an estimator is made from."""

    target: Target
    cell: Cell = field(default_factory=Cell)


# Not frozen, which would make them four times as slow to build. Treat them as values all the same.
@dataclass(eq=False)
class View:
    """One camera's features, with the time of exposure and the camera's pose at that time.

    An estimator that `needs_images` gets the grey `image`, and no features. One that `needs_twists`
    gets the camera's mean commanded `twist` since its last view, in its own frame, if any.
    """

    stamp: float
    features: Features
    camera: Camera
    base_M_camera: Array = field(default_factory=lambda: np.eye(4))
    camera_index: int = 0  # its place in the cell's `cameras`
    image: Array | None = None
    twist: Array | None = None
    depth: Depth | None = None
    colour: Array | None = None  # the image as 8-bit BGR, if it came in colour and is wanted
    detections: tuple[Detection, ...] = ()

    @classmethod
    def of_detections(
        cls, stamp: float, detections: tuple[Detection, ...], base_M_frame: Array
    ) -> "View":
        """Another program's poses, in a frame that stands in for the camera's."""
        return cls(stamp, Features(), _NO_CAMERA, base_M_frame, detections=detections)

    def sighting(self, target: Target) -> "Sighting":
        """The features that belong to `target`, undistorted and paired with its points."""
        from pbvs_ros.geometry.sighting import Sighting  # here, since it imports Numba

        features = self.features
        return Sighting.of_features(target.points, features.ids, features.pixels, self.camera)


@dataclass(eq=False)
class Estimate:
    """The target at one time.

    `velocity` is that of the target's origin and its angular velocity, both in the base frame's
    axes. `covariance` is 12×12: a step of `se3.plus(base_M_target, step)`, then the velocity.
    """

    stamp: float
    base_M_target: Array
    velocity: Array
    covariance: Array

    @property
    def has_orientation(self) -> bool:
        return bool(self.covariance.diagonal()[3:6].min() < NO_ORIENTATION)

    def pose_at(self, stamp: float) -> Array:
        """`base_M_target` at another time, if the velocity holds."""
        return se3.plus(self.base_M_target, self.velocity * (stamp - self.stamp))


class Estimator(ABC):
    """A plugin: made by a callable that takes a `Setup`, and fed views as they arrive.

    It must implement `correct` and `reset`. The rest is for estimators that need it.
    """

    needs_images = False
    needs_twists = False
    needs_colour = False
    takes_detections = False

    @abstractmethod
    def correct(self, view: View) -> Estimate | None:
        """The estimate at `view.stamp` or later, or None if the view does not establish it."""

    @abstractmethod
    def reset(self) -> None:
        """Forget the target."""

    def correct_together(self, views: Sequence[View]) -> Estimate | None:
        """The estimate from views that different cameras took at the same moment."""
        estimates = [estimate for view in views if (estimate := self.correct(view))]
        return estimates[-1] if estimates else None

    def warm_up(self) -> None:  # noqa: B027
        """Do now what would hold up the first frames, such as compiling."""

    def restart(self, base_M_target: Array) -> None:
        """Start again from the user's rough pose."""
        self.reset()

    def aim(self, camera_M_goal: Array) -> None:  # noqa: B027
        """Learn of a new goal: the target's wanted pose in the first camera."""

    def teach(self, camera_M_goal: Array) -> None:
        """Learn that the present view is the wanted one, and that it has become this goal."""
        self.aim(camera_M_goal)
