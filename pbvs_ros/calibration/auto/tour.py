"""The arm's motion: small turns of the tip, which give a rough mount, and then a ring of views."""

import math
from collections.abc import Callable, Generator
from functools import partial

import numpy as np

from pbvs_ros.calibration.auto import viewpoints
from pbvs_ros.calibration.auto.observations import Observations, RoughMount, Shot
from pbvs_ros.config.groups.servoing import ControlSettings
from pbvs_ros.errors import JobError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features

PROBE = math.radians(5)
SPEEDS, _PROBING_SPEEDS = (0.08, 0.35), (0.03, 0.15)  # m/s and rad/s, at the most
REACH = viewpoints.TRAVEL + 0.05  # metres from its start at which the tip is stopped
_GAIN, _LEVER = 2.5, 0.3  # 1/s, which suits the slowest arm; and metres that a radian counts as
_ARRIVED, _PROGRESS = 0.002, 0.001  # metres
_STALL, _SETTLING, _PATIENCE = 1.5, 0.45, 3.0  # seconds
_UNSEEN = 0.3  # seconds without the board after which the arm turns back
_Way = Callable[[Array], Array]  # the tip's twist at a gain of one, for its pose
_Steps = Generator[Array, None, bool]


class Tour:
    """Give it every image's features, and call `step` at 20 Hz or more.

    A move on which the board is lost is taken back. One that a guard holds up ends where it is.
    """

    def __init__(self, observations: Observations, settings: ControlSettings) -> None:
        self.observations, self.stage = observations, "waiting for the board"
        self._limits = settings.max_linear_speed, settings.max_angular_speed
        self._speeds, self._steps = _PROBING_SPEEDS, self._plan()
        self._now, self._seen = 0.0, -math.inf
        self._tip = self._home = np.eye(4)

    def is_seen(self, now: float) -> bool:
        return now - self._seen < _UNSEEN

    def see(self, stamp: float, features: Features, now: float) -> None:
        if len(features) >= 4:
            self.observations.shots.append(Shot(stamp, features))
            self._seen = now

    def step(self, now: float, base_M_tip: Array) -> Array | None:
        """The tip's twist, or None at the end. A `JobError` ends it too."""
        self._now, self._tip = now, base_M_tip
        return next(self._steps, None)

    def _plan(self) -> Generator[Array, None, None]:
        observations, home = self.observations, self._tip
        self._home, self.stage = home, "small turns"
        yield from self._rest()
        for turn in np.vstack([np.eye(3), -np.eye(3)]):
            yield from self._visit(
                partial(_straight, se3.compose(se3.exp_rotation(PROBE * turn), 0.0), home)
            )
        self._speeds, points = SPEEDS, observations.target.points - observations.target.centre
        for index in range(viewpoints.COUNT):
            self.stage = f"view {index + 1} of {viewpoints.COUNT}"
            mount = observations.rough_mount()
            view = viewpoints.viewpoint(index, home, mount, points, observations.camera)
            yield from self._visit(partial(_round_the_board, view, mount))
        self.stage = "going back"
        yield from self._visit(partial(_round_the_board, mount.view(home), mount))

    def _visit(self, way: _Way) -> Generator[Array, None, None]:
        start = self._tip
        if not (yield from self._move(way, needs_sight=True)):
            yield from self._move(partial(_straight, np.eye(4), start), needs_sight=False)
        yield from self._rest()

    def _move(self, way: _Way, needs_sight: bool) -> _Steps:
        """Returns whether the board stayed in view, and the tip within its reach."""
        best, progressed = math.inf, self._now
        while True:
            twist = way(self._tip)
            left = se3.magnitudes(twist)[0] + _LEVER * se3.magnitudes(twist)[1]
            if left < best - _PROGRESS:
                best, progressed = left, self._now
            if left < _ARRIVED or self._now - progressed > _STALL:
                return True
            is_far = se3.separation(self._tip, self._home)[0] > REACH
            if needs_sight and (is_far or not self.is_seen(self._now)):
                return False
            yield se3.saturate(_GAIN * twist, *map(min, self._speeds, self._limits))

    def _rest(self) -> Generator[Array, None, None]:
        """Stand until a picture has been taken at rest, however late the arm and the stamps are."""
        still, since, began = self._tip, self._now, self._now
        while self._seen < since + _SETTLING:
            if (
                max(se3.separation(self._tip, still)) > _PROGRESS / 2
                and self._now < began + _PATIENCE
            ):
                still, since = self._tip, self._now
            if self._now - since > _PATIENCE:
                raise JobError("the board is no longer seen, from a pose where it was.")
            yield np.zeros(6)
        self.observations.stills.append((self.observations.shots[-1], self._tip))


def _straight(start_M_goal: Array, base_M_start: Array, base_M_tip: Array) -> Array:
    return se3.minus(se3.inverse(base_M_tip) @ base_M_start @ start_M_goal, np.eye(4))


def _round_the_board(view: Array, mount: RoughMount, base_M_tip: Array) -> Array:
    """The board's centre goes straight across the image, so it stays in view."""
    present = mount.view(base_M_tip)
    ahead = mount.tip(se3.plus(present, 0.01 * se3.minus(view, present)))
    return 100 * _straight(np.eye(4), ahead, base_M_tip)
