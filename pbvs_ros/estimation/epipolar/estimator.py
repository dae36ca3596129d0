"""`epipolar_pf` as a plugin: which view is the reference, and where the target is in it."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from pbvs_ros.config.targets.texture import Texture
from pbvs_ros.errors import JobError
from pbvs_ros.estimation.epipolar.filter import ParticleFilter, compile_kernels
from pbvs_ros.estimation.epipolar.references import Corners, NamedPoints
from pbvs_ros.estimation.epipolar.taught import Anchor, load_taught, save_view, view_file
from pbvs_ros.estimation.epipolar.two_view import LEAST_POINTS
from pbvs_ros.estimation.interface import Estimate, Estimator, Setup, View
from pbvs_ros.estimation.kalman import gating
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_SMOOTHING = 0.2  # time constant of the velocity, in seconds
_PATIENCE = 1.0  # seconds after which a lost scene that no goal refers to is given up
_MISFITS = 10  # views that belie the triangulated depths before those are given up
_STEADYING = 15  # views over which taught points are averaged
_DISPUTE = math.radians(2.5)  # between rivals' poses, beyond which neither is reported
_PLENTY = 16  # points of the desired view that are enough to stay with it


@dataclass(eq=False)
class _Track:
    """A filter that follows one anchor's points. `count` of them were last seen."""

    anchor: Anchor
    filter: ParticleFilter
    count: int = 0
    misfits: int = 0  # views in a row whose points gave no pose
    revised: float = -math.inf  # when a view last added to the depths

    def update(self, view: View) -> bool:
        seen = self.anchor.reference.find(view)
        self.count = int(np.isfinite(seen[:, 0]).sum())
        fits = self.filter.update(view.stamp, seen, view.twist)
        self.misfits = 0 if fits else self.misfits + (self.count >= LEAST_POINTS)
        if self.filter.is_revised:
            self.revised = view.stamp
        return fits

    @property
    def size(self) -> int:
        return len(self.anchor.reference.rays)

    @property
    def plenty(self) -> float:
        """How many points must be seen, if this is the desired view, to need no other."""
        return min(self.size / 2, _PLENTY)

    @property
    def camera_M_target(self) -> Array:
        return se3.inverse(self.filter.reference_M_camera) @ self.anchor.camera_M_target

    @property
    def points(self) -> Array:
        """The triangulated points in the present view."""
        return se3.transform(se3.inverse(self.filter.reference_M_camera), self.filter.points)


class EpipolarFilter(Estimator):
    """Follows the first camera against the desired view, so no error of scale or depth outlasts
    the approach. With none in sight, it follows it against the first view and its successors.
    """

    needs_twists = True

    def __init__(self, setup: Setup) -> None:
        self._target = setup.target
        self._cell = setup.cell
        self.needs_images = isinstance(setup.target, Texture)
        self.seen = ""  # why there is no pose, where that is known
        self._has_goal = False
        self._taught = load_taught(setup.cell, self.needs_images)
        self._desired: Anchor | None = None
        self.reset()
        compile_kernels()

    def reset(self) -> None:
        self._homing: _Track | None = None  # against the desired view
        self._roaming: _Track | None = None  # against a view on the way
        self._recent: deque[View] = deque(maxlen=_STEADYING)
        self._last: tuple[View, _Track, Estimate] | None = None

    def aim(self, camera_M_goal: Array) -> None:
        self._has_goal = True
        if self._desired and self._desired.is_at(camera_M_goal):
            return
        if self._taught and self._taught.is_at(camera_M_goal):
            self._desire(self._taught)
        elif not self.needs_images:
            points = se3.transform(camera_M_goal, self._target.points)
            ids = np.flatnonzero(points[:, 2] > 1e-3)
            if len(ids) >= LEAST_POINTS:
                image = NamedPoints(ids, points[ids, :2] / points[ids, 2:])
                self._desire(Anchor(image, camera_M_goal, _plane(points[ids])))

    def teach(self, camera_M_goal: Array) -> None:
        if self._last is None:
            raise JobError("the scene has not been seen, so there is no view to teach")
        view, track, _ = self._last
        if (reference := self._reference(view)) is None:
            raise JobError("the present view has too few features to be taught")
        if isinstance(reference, NamedPoints):
            reference = reference.steadied(list(self._recent)[:-1])
        anchor = Anchor(reference, camera_M_goal, _plane(track.points))
        self._taught = anchor
        self.aim(camera_M_goal)
        self._desire(anchor)
        if self._cell.goal.file:
            save_view(view_file(self._cell), anchor)

    def correct(self, view: View) -> Estimate | None:
        if view.camera_index:
            return None
        self.seen = ""
        track = self._home(view) or self._roam(view)
        if track is None:
            return None
        estimate = self._estimate(view, track)
        self._last = view, track, estimate
        self._recent.append(replace(view, image=None))
        if self._withholds(view, track):
            return None
        if track.count < (track.plenty if track is self._homing else track.size / 2):
            self._roaming = self._succeed(view, track) or self._roaming
        return estimate

    def _withholds(self, view: View, track: _Track) -> bool:
        """Whether rival shapes of the scene give poses so far apart that neither is reported.

        Only motion can decide between them. With a goal there is none without a pose, and every
        rival leads to the same taught image, so the likeliest is reported. With no goal, a camera
        that has stopped short of a decision starts afresh, so that its view can be taught.
        """
        if self._has_goal or not self.needs_images or track.filter.dispute < _DISPUTE:
            return False
        self.seen = (
            "The views so far fit more than one shape of the scene. Move the camera sideways."
        )
        if view.stamp - track.revised > _PATIENCE:
            self._roaming = None
        return True

    def _desire(self, anchor: Anchor) -> None:
        self._desired = anchor
        self._homing = self._roaming = None

    def _home(self, view: View) -> _Track | None:
        """The track against the desired view, if enough of that is in sight."""
        if self._desired is None:
            return None
        if self._homing is None or self._homing.misfits > _MISFITS:
            self._homing = self._start(self._desired, view)
        track = self._homing
        if not track.update(view):
            return None
        if self._roaming and track.count < track.plenty:
            return self._roam(view) or track
        self._roaming = None
        return track

    def _roam(self, view: View) -> _Track | None:
        if self._roaming and self._roaming.update(view):
            is_behind = self._roaming.camera_M_target[2, 3] <= 0  # where no goal could be taught
            if self._has_goal or not is_behind:
                return self._roaming
        elif self.needs_images:
            is_recent = self._last and abs(view.stamp - self._last[0].stamp) < _PATIENCE
            if self._desired or (self._roaming and (self._has_goal or is_recent)):
                return None
        elif self._desired:
            return None
        if (anchor := self._first_anchor(view)) is None:
            return None
        self._roaming = self._start(anchor, view)
        return self._roaming if self._roaming.update(view) else None

    def _first_anchor(self, view: View) -> Anchor | None:
        """The frame to report: a model's own, or else one that faces the camera on its axis."""
        if (reference := self._reference(view)) is None:
            return None
        if isinstance(self._target, Texture):
            distance = self._target.distance
            return Anchor(reference, se3.pose((0, 0, distance)), np.array([0, 0, 1 / distance]))
        sighting = view.sighting(self._target)
        if not (fits := gating.solve_robustly(sighting, gating.first_tolerance(sighting))):
            return None
        pose = fits[0].camera_M_target
        return Anchor(reference, pose, _plane(se3.transform(pose, sighting.points)))

    def _succeed(self, view: View, track: _Track) -> _Track | None:
        """A track that carries the target's frame on from this view, if it shows more."""
        reference = self._reference(view)
        if reference is None or len(reference.rays) <= 1.5 * track.count:
            return None
        anchor = Anchor(reference, track.camera_M_target, _plane(track.points))
        successor = self._start(anchor, view)
        return successor if successor.update(view) else None

    def _start(self, anchor: Anchor, view: View) -> _Track:
        rays = anchor.reference.rays
        focal = math.sqrt(view.camera.fx * view.camera.fy)
        is_metric = not self.needs_images
        return _Track(anchor, ParticleFilter(rays, anchor.plane, is_metric, focal, self._cell))

    def _reference(self, view: View) -> NamedPoints | Corners | None:
        reference: NamedPoints | Corners = NamedPoints.of(view)
        if self.needs_images and view.image is not None:
            reference = Corners(view.image, view.camera)
        return reference if len(reference.rays) >= LEAST_POINTS else None

    def _estimate(self, view: View, track: _Track) -> Estimate:
        """The camera's pose in the base serves here alone. A texture is taken to stand still."""
        camera_M_target = track.camera_M_target
        base_M_target = view.base_M_camera @ camera_M_target
        lever = se3.adjoint(se3.pose(-camera_M_target[:3, 3]))
        jacobian = se3.rotate_twice(view.base_M_camera[:3, :3]) @ lever
        spread = jacobian @ track.filter.covariance @ jacobian.T
        velocity = np.zeros(6)
        if self._last and not self.needs_images:
            last = self._last[2]
            if 0 <= (interval := view.stamp - last.stamp) < 0.5:
                miss = se3.minus(base_M_target, last.pose_at(view.stamp))
                is_motion = track is self._last[1] and not track.filter.is_revised
                velocity = last.velocity + is_motion * miss / (_SMOOTHING + interval)
        covariance = np.kron(np.diag([1.0, _SMOOTHING**-2]), spread)
        return Estimate(view.stamp, base_M_target, velocity, covariance)


def _plane(points: Array) -> Array:
    """The plane nearest to points of a camera's frame, as `1/z = plane · (x/z, y/z, 1)`."""
    ahead = points[points[:, 2] > 0.05 * np.abs(points[:, 2]).max()]
    return np.linalg.lstsq(ahead / ahead[:, 2:], 1 / ahead[:, 2], rcond=None)[0]
