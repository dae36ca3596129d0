"""`epipolar_pf` as a plugin: which view is the reference, and where the target is in it."""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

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
_MISFITS = 10  # views in a row that fit no pose, after which the depths are given up
_AVERAGED = 15  # views over which taught points are averaged
_AMBIGUITY = math.radians(2.5)  # between rivals' poses, beyond which neither is reported
_ENOUGH = 16  # points of the desired view that are enough to stay with it
_AMBIGUOUS = "The views so far fit more than one shape of the scene. Move the camera sideways."


@dataclass(eq=False)
class _Track:
    """A filter that follows one anchor's points. `count` of them were last seen."""

    anchor: Anchor
    filter: ParticleFilter
    count: int = 0
    misfits: int = 0  # views in a row whose points gave no pose
    revised: float = -math.inf  # when a view last added to the depths

    def update(self, view: View) -> bool:
        """False if the view gives no pose."""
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
    def enough(self) -> float:
        """How many points must be seen, if this is the desired view, to need no other."""
        return min(self.size / 2, _ENOUGH)

    @property
    def camera_M_target(self) -> Array:
        return se3.inverse(self.filter.reference_M_camera) @ self.anchor.camera_M_target

    @property
    def points(self) -> Array:
        """The triangulated points in the present view."""
        return se3.transform(se3.inverse(self.filter.reference_M_camera), self.filter.points)


class _Result(NamedTuple):
    """A view, the track that gave a pose for it, and the estimate from that."""

    view: View
    track: _Track
    estimate: Estimate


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
        self._goal_track: _Track | None = None  # against the desired view
        self._keyframe_track: _Track | None = None  # against a view on the way
        self._recent: deque[View] = deque(maxlen=_AVERAGED)
        self._last: _Result | None = None

    def aim(self, camera_M_goal: Array) -> None:
        """The desired view is the one taught at this goal, or else a model's points seen there."""
        self._has_goal = True
        if self._desired and self._desired.is_at(camera_M_goal):
            return
        if self._taught and self._taught.is_at(camera_M_goal):
            self._set_desired(self._taught)
        elif not self.needs_images:
            points = se3.transform(camera_M_goal, self._target.points)
            ids = np.flatnonzero(points[:, 2] > 1e-3)
            if len(ids) >= LEAST_POINTS:
                image = NamedPoints(ids, points[ids, :2] / points[ids, 2:])
                self._set_desired(Anchor(image, camera_M_goal, _plane(points[ids])))

    def teach(self, camera_M_goal: Array) -> None:
        if self._last is None:
            raise JobError("the scene has not been seen, so there is no view to teach")
        view, track, _ = self._last
        if (reference := self._reference(view)) is None:
            raise JobError("the present view has too few features to be taught")
        if isinstance(reference, NamedPoints):
            reference = reference.averaged(list(self._recent)[:-1])
        anchor = Anchor(reference, camera_M_goal, _plane(track.points))
        self._taught = anchor
        self.aim(camera_M_goal)
        self._set_desired(anchor)
        if self._cell.goal.file:
            save_view(view_file(self._cell), anchor)

    def correct(self, view: View) -> Estimate | None:
        if view.camera_index:
            return None
        self.seen = ""
        track = self._follow_goal(view) or self._follow_keyframe(view)
        if track is None:
            return None
        estimate = self._estimate(view, track)
        self._last = _Result(view, track, estimate)
        self._recent.append(replace(view, image=None))
        if self._is_ambiguous(track):
            self.seen = _AMBIGUOUS
            if view.stamp - track.revised > _PATIENCE:
                self._keyframe_track = None  # it has stopped: start afresh, so that it can teach
            return None
        if track.count < (track.enough if track is self._goal_track else track.size / 2):
            self._keyframe_track = self._next_keyframe(view, track) or self._keyframe_track
        return estimate

    def _is_ambiguous(self, track: _Track) -> bool:
        """Whether rival shapes of the scene give poses so far apart that neither is reported.

        Only motion can decide between them. With a goal there is none without a pose, and every
        rival leads to the same taught image, so the likeliest is reported.
        """
        if self._has_goal or not self.needs_images:
            return False
        return track.filter.ambiguity >= _AMBIGUITY

    def _set_desired(self, anchor: Anchor) -> None:
        self._desired = anchor
        self._goal_track = self._keyframe_track = None

    def _follow_goal(self, view: View) -> _Track | None:
        """The track against the desired view, if enough of that is in sight."""
        if self._desired is None:
            return None
        if self._goal_track is None or self._goal_track.misfits > _MISFITS:
            self._goal_track = self._start(self._desired, view)
        track = self._goal_track
        if not track.update(view):
            return None
        if self._keyframe_track and track.count < track.enough:
            return self._follow_keyframe(view) or track
        self._keyframe_track = None
        return track

    def _follow_keyframe(self, view: View) -> _Track | None:
        """The track against a view on the way. If there is none, this view may become it."""
        track = self._keyframe_track
        if track and track.update(view):
            is_behind = track.camera_M_target[2, 3] <= 0  # where no goal could be taught
            if self._has_goal or not is_behind:
                return track
        elif not self._may_start_afresh(view):
            return None
        if (anchor := self._first_anchor(view)) is None:
            return None
        self._keyframe_track = track = self._start(anchor, view)
        return track if track.update(view) else None

    def _may_start_afresh(self, view: View) -> bool:
        """A fresh start moves a texture's frame, and with it any goal that refers to that frame."""
        if self._desired:
            return False
        if not self.needs_images or self._keyframe_track is None:
            return True
        is_recent = self._last and abs(view.stamp - self._last.view.stamp) < _PATIENCE
        return not (self._has_goal or is_recent)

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

    def _next_keyframe(self, view: View, track: _Track) -> _Track | None:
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
            last = self._last.estimate
            if 0 <= (interval := view.stamp - last.stamp) < 0.5:
                velocity = last.velocity.copy()
                # A new reference, or new depths, move the estimate though the target has not moved.
                if track is self._last.track and not track.filter.is_revised:
                    miss = se3.minus(base_M_target, last.pose_at(view.stamp))
                    velocity += miss / (_SMOOTHING + interval)
        covariance = np.kron(np.diag([1.0, _SMOOTHING**-2]), spread)
        return Estimate(view.stamp, base_M_target, velocity, covariance)


def _plane(points: Array) -> Array:
    """The plane nearest to points of a camera's frame, as `1/z = plane · (x/z, y/z, 1)`."""
    ahead = points[points[:, 2] > 0.05 * np.abs(points[:, 2]).max()]
    return np.linalg.lstsq(ahead / ahead[:, 2:], 1 / ahead[:, 2], rcond=None)[0]
