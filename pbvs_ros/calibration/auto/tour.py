"""The arm's motion: small turns of the tip, which give a rough mount, and then a ring of views."""

import math
from collections import Counter, deque
from collections.abc import Callable, Generator
from enum import Enum
from functools import partial
from pathlib import Path

import numpy as np

from pbvs_ros.calibration.auto import viewpoints
from pbvs_ros.calibration.auto.capture import Capture, Frame
from pbvs_ros.calibration.auto.envelope import Envelope
from pbvs_ros.calibration.auto.rough_mount import RoughMount, fit_rough_mount
from pbvs_ros.calibration.views import Observation
from pbvs_ros.config.settings import Cell
from pbvs_ros.control.law import straight_twist
from pbvs_ros.errors import JobError, Unavailable
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features

SMALL_TURN = math.radians(5)
SPEEDS, _SMALL_TURN_SPEEDS = (0.08, 0.35), (0.03, 0.15)  # m/s and rad/s, at the most
_GAIN = 2.5  # 1/s, which is stable on the slowest arm
_LEVER = 0.3  # metres that a radian counts as, in the way that is left
_ARRIVED, _PROGRESS = 0.002, 0.001  # metres
_STALL_CHECK = 1.2  # seconds over which a move's progress is measured
_STALLED = 0.2  # share of its best progress under which it ends where it is
_SETTLING = 0.3  # seconds at rest before a still is taken, which covers the camera's delay
_UNSEEN, _LOST = 0.3, 1.3  # seconds without the board after which the arm stops, and backs up
_BACK = 1.0  # it backs up to where it was so many seconds before it last saw the board
_PATIENCE = 3.0  # seconds to wait for a still
_BRAKING_USAGE = 0.94  # share of the envelope at which a move is ended
_SHORT = 0.01  # metres that are left of a move which counts as having fallen short

_Path = Callable[[Array], Array]  # gives the tip's twist at a gain of one, for `base_M_tip`
_Twists = Generator[Array, None, None]


class Outcome(Enum):
    """How a move ended."""

    ARRIVED = "arrived"
    BLOCKED = "an obstacle, a limit or a singularity was in the way"
    LOST = "the board went out of view"


class Tour:
    """Give `see` every image's features, and call `step` at 20 Hz or more.

    The moves are planned from the joints and the rough mount. The images only say whether the
    board is still in view: without it the arm stops, and then backs up to where it was seen.
    `now` is on any steady clock.
    """

    def __init__(self, capture: Capture, cell: Cell) -> None:
        self.capture, self.stage = capture, "waiting for the board"
        self.outcomes = Counter[Outcome]()
        self._cell, self._speeds, self._twists = cell, _SMALL_TURN_SPEEDS, self._plan()
        self._stills: list[tuple[Observation, Array]] = []
        self._envelope: Envelope | None = None
        self._now, self._seen = 0.0, -math.inf
        self._tip = self._home = np.eye(4)

    def see(self, stamp: float, features: Features, now: float) -> None:
        """A frame that comes again, with the same stamp, is no new sight of the board."""
        frames = self.capture.frames
        if len(features) >= 4 and not (frames and stamp == frames[-1].stamp):
            frames.append(Frame(stamp, features))
            self._seen = now

    def check_start(self, now: float) -> None:
        """Raise `Unavailable` unless the tour can start from the present view."""
        capture = self.capture
        if not self._is_seen(now) or not (seen := capture.observe(capture.frames[-1])):
            raise Unavailable(f"the board of {Path(self._cell.target).name} is not in view")
        points = se3.transform(seen.camera_M_target, capture.target.points)
        needed = self._cell.guard.min_distance / viewpoints.PLANNED_USAGE + 0.03
        if (distance := np.linalg.norm(points, axis=1).min()) < needed:
            raise Unavailable(
                f"the board is {distance:.2f} m from the camera, which leaves no room to keep "
                f"guard.min_distance: start {needed:.2f} m away or more"
            )

    def step(self, now: float, base_M_tip: Array) -> Array | None:
        """The tip's twist, or None at the end. A `JobError` ends the tour too."""
        self._now, self._tip = now, base_M_tip
        return next(self._twists, None)

    def notes(self) -> list[str]:
        """What did not go as planned, for the user."""
        notes = [
            f"{self.outcomes[outcome]} of the {self.outcomes.total()} moves fell short, because "
            f"{outcome.value}."
            for outcome in (Outcome.BLOCKED, Outcome.LOST)
            if self.outcomes[outcome]
        ]
        distance, angle = se3.separation(self._tip, self._home)
        if distance + _LEVER * angle > _SHORT:
            notes.append(
                f"The arm has stopped {1e3 * distance:.0f} mm and {math.degrees(angle):.0f}° from "
                "where it started."
            )
        return notes

    def _is_seen(self, now: float) -> bool:
        return now - self._seen < _UNSEEN

    def _plan(self) -> _Twists:
        self._home, self.stage = self._tip, "small turns"
        del self.capture.frames[:-1]  # the board may have been moved into place until now
        yield from self._take_still()
        for axis in np.vstack([np.eye(3), -np.eye(3)]):
            turn = se3.compose(se3.exp_rotation(SMALL_TURN * axis), 0.0)
            yield from self._visit(partial(_straight_to, self._home @ turn))
        self._speeds, target, mount = SPEEDS, self.capture.target, None
        for index in range(viewpoints.COUNT):
            self.stage = f"view {index + 1} of {viewpoints.COUNT}"
            mount = fit_rough_mount(self._stills, target, mount)
            self._envelope = Envelope(self._home, mount, target, self._cell.guard.min_distance)
            view = viewpoints.viewpoint(index, self._envelope, self.capture.camera)
            yield from self._visit(partial(_round_the_board, view, mount))
        assert mount is not None
        self.stage = "going back"
        yield from self._visit(partial(_round_the_board, mount.view(self._home), mount))

    def _visit(self, path: _Path) -> _Twists:
        """Follow a path as far as the board is seen, and take a still there."""
        trail = deque([(self._now, self._tip)])  # from `_BACK` before the last sight until now
        for twist in self._follow(path):
            if self._now - self._seen > _LOST:
                break
            trail.append((self._now, self._tip))
            while len(trail) > 1 and trail[0][0] < self._seen - _BACK:
                trail.popleft()
            yield twist if self._is_seen(self._now) else np.zeros(6)
        is_short, ended = _length(path(self._tip)) > _SHORT, self._now
        while self._seen < ended + _SETTLING / 2 and self._now - self._seen < _LOST:
            yield np.zeros(6)  # the last images may be from before the board left the view
        if self._is_seen(self._now):
            self.outcomes[Outcome.BLOCKED if is_short else Outcome.ARRIVED] += 1
        else:
            self.outcomes[Outcome.LOST] += 1
            yield from self._follow(partial(_straight_to, trail[0][1]))
        yield from self._take_still()

    def _follow(self, path: _Path) -> _Twists:
        """Until the path ends, a guard holds the arm up, or it is about to leave the envelope."""
        control = self._cell.control
        linear = min(self._speeds[0], control.max_linear_speed)
        angular = min(self._speeds[1], control.max_angular_speed)
        checked, before, best = self._now, _length(path(self._tip)), 0.0
        while (left := _length(twist := path(self._tip))) > _ARRIVED and not self._leaves(twist):
            if self._now - checked > _STALL_CHECK:
                best = max(best, progress := before - left)
                if progress < max(_PROGRESS, _STALLED * best):
                    return
                checked, before = self._now, left
            yield se3.saturate(_GAIN * twist, linear, angular)

    def _leaves(self, twist: Array) -> bool:
        """Whether the tip is at the edge of the envelope, and this twist would take it further."""
        if self._envelope is None or (usage := self._envelope.usage(self._tip)) < _BRAKING_USAGE:
            return False
        return self._envelope.usage(self._tip @ se3.plus(np.eye(4), 0.01 * twist)) > usage

    def _take_still(self) -> _Twists:
        """Stand until an image has been taken at rest, however late the arm and the stamps are."""
        pose, rested, began = self._tip, self._now, self._now
        while self._seen < rested + _SETTLING:
            has_moved = max(se3.separation(self._tip, pose)) > _PROGRESS / 2
            if has_moved and self._now < began + _PATIENCE:
                pose, rested = self._tip, self._now
            if self._now - rested > _PATIENCE:
                raise JobError(
                    "the board is no longer seen from a pose where it was, so the arm has stopped. "
                    "Check that the camera runs, and that nothing covers the board."
                )
            yield np.zeros(6)
        self.capture.stills.append(frame := self.capture.frames[-1])
        if observation := self.capture.observe(frame):
            self._stills.append((observation, self._tip))


def _length(twist: Array) -> float:
    distance, angle = se3.magnitudes(twist)
    return distance + _LEVER * angle


def _straight_to(base_M_goal: Array, base_M_tip: Array) -> Array:
    return straight_twist(se3.inverse(base_M_tip) @ base_M_goal, np.eye(4), 1.0)


def _round_the_board(view: Array, mount: RoughMount, base_M_tip: Array) -> Array:
    """Towards a view, with the board's centre going straight across the image, so in view."""
    present = mount.view(base_M_tip)
    ahead = mount.tip(se3.plus(present, 0.01 * se3.minus(view, present)))
    return 100 * _straight_to(ahead, base_M_tip)
