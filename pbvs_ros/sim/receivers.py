"""Models of the controllers that take our commands, cycle by cycle, after their sources.

They share nothing with the code that makes the commands. `test/nodes/test_ros2_control.py` holds
those of ros2_control against the real ones.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_AT_REST = np.array([[1.0], [0.0], [0.0]])  # times positions, gives a state


class Receiver(ABC):
    """`position` is what it passes to the hardware; for velocities, their integral.

    One that is not active takes no command and leaves the hardware's as it is.
    """

    def __init__(self, rate: float, joints: Array) -> None:
        self.rate, self.position, self.is_active = rate, joints, True
        self._command: Any = None
        self._time: float | None = None

    def switch(self, is_active: bool) -> None:
        self.is_active, self._command = is_active, None

    def receive(self, command: Any, now: float) -> bool:
        """Take a message, and return whether it is valid. Only a cycle's newest counts."""
        if (is_valid := self._is_valid(command, now)) and self.is_active:
            self._command = command
        return is_valid

    def update(self, now: float, joints: Array) -> Array:
        """One cycle, given the measured joints."""
        period, self._time = 1 / self.rate if self._time is None else now - self._time, now
        if self._command is not None:
            self.position = self._cycle(now, period, joints)
        return self.position

    def slip(self, joints: Array) -> None:  # noqa: B027
        """The arm is being held back. A drive that takes velocities owes nothing afterwards."""

    def _is_valid(self, command: Any, now: float) -> bool:
        return bool(command.shape == self.position.shape) and math.isfinite(sum(command.tolist()))

    @abstractmethod
    def _cycle(self, now: float, period: float, joints: Array) -> Array:
        """The next `position`."""


class ForwardPosition(Receiver):
    """The last command stands for ever."""

    def _cycle(self, now: float, period: float, joints: Array) -> Array:
        return np.asarray(self._command)


class ForwardVelocity(Receiver):
    """The last command stands for ever, and the drive makes a `share` of it."""

    share = 1.0

    def slip(self, joints: Array) -> None:
        self.position = joints

    def _cycle(self, now: float, period: float, joints: Array) -> Array:
        return np.asarray(self.position + self.share * period * self._command)


@dataclass(frozen=True, eq=False)
class Points:
    """A `JointTrajectory`: its stamp, or None for zero; each `time_from_start`; states, k×3×n."""

    stamp: float | None
    delays: Array
    states: Array


class TrajectoryController(Receiver):
    """`joint_trajectory_controller` with a position interface and its stock settings.

    A new message replaces the old. Before its first point, the path starts from the measured
    joints. Humble's samples the present; Jazzy's samples one period ahead, and refuses a message
    that does not end at rest.
    """

    def __init__(self, rate: float, joints: Array, distribution: str = "jazzy") -> None:
        super().__init__(rate, joints)
        self._is_humble = distribution == "humble"
        self._playing: Points | None = None

    def _is_valid(self, command: Points, now: float) -> bool:
        if not len(command.delays) or np.count_nonzero(command.delays[1:] <= command.delays[:-1]):
            return False
        if not self._is_humble and max(map(abs, command.states[-1, 1].tolist())) > 1.2e-7:
            return False
        return command.stamp is None or bool(command.stamp + command.delays[-1] >= now)

    def _cycle(self, now: float, period: float, joints: Array) -> Array:
        points = self._command
        if points is not self._playing:
            self._playing, self._before = points, (now, _AT_REST * joints)
            self._times = (now if points.stamp is None else points.stamp) + points.delays
        time = now if self._is_humble else now + 1 / self.rate
        after = int(self._times.searchsorted(time, side="right"))
        if after == len(self._times):
            return np.asarray(points.states[-1, 0])
        start, first = (self._times[after - 1], points.states[after - 1]) if after else self._before
        return _quintic(first, points.states[after], self._times[after] - start, time - start)


class MoveItServo(ForwardVelocity):
    """A twist in the base's axes goes stale after 0.1 s. `share` may be one for each of its parts.

    `jacobian` gives that twist for joint velocities. With `from_measured`, each step is added to
    the measured joints, as Servo's position output does, so a lagging arm makes a fraction of it.
    """

    from_measured = False

    def __init__(self, rate: float, joints: Array, jacobian: Callable[[Array], Array]) -> None:
        super().__init__(rate, joints)
        self._jacobian, self._stamp = jacobian, 0.0

    def receive(self, command: Array, now: float) -> bool:
        self._stamp = now
        return super().receive(command, now)

    def _is_valid(self, command: Array, now: float) -> bool:
        return bool(np.isfinite(command).all())

    def _cycle(self, now: float, period: float, joints: Array) -> Array:
        if now - self._stamp > 0.1:
            return self.position
        start = joints if self.from_measured else self.position
        step = _least_squares(self._jacobian(start), self.share * self._command) * period
        return np.asarray(start + step)


class CartesianController(Receiver):
    """FZI's `cartesian_motion_controller`, reduced to one Newton step a cycle towards the pose."""

    def __init__(
        self,
        rate: float,
        joints: Array,
        jacobian: Callable[[Array], Array],
        pose: Callable[[Array], Array],
    ) -> None:
        super().__init__(rate, joints)
        self._jacobian, self._pose = jacobian, pose

    def _is_valid(self, command: Array, now: float) -> bool:
        return bool(np.isfinite(command).all())

    def _cycle(self, now: float, period: float, joints: Array) -> Array:
        error = pose_difference(self._command, self._pose(self.position))
        return np.asarray(self.position + _least_squares(self._jacobian(self.position), error))


def pose_difference(a: Array, b: Array) -> Array:
    """The small twist, in the base's axes, that takes pose `b` to `a`."""
    turn = a[:3, :3] @ b[:3, :3].T
    return np.append(a[:3, 3] - b[:3, 3], (turn - turn.T)[[2, 0, 1], [1, 2, 0]] / 2)


def _least_squares(jacobian: Array, twist: Array) -> Array:
    """The pseudo-inverse's joint velocities."""
    return np.asarray(np.linalg.lstsq(jacobian, twist, rcond=1e-15)[0])


def _quintic(first: Array, last: Array, span: float, time: float) -> Array:
    """Hermite's interpolation between two states, in its basis form."""
    s, r = time / span, 1 - time / span
    rise = s**3 * (10 - 15 * s + 6 * s * s)
    leaving = span * s * r**3 * (1 + 3 * s), span**2 / 2 * s * s * r**3
    arriving = -span * s**3 * r * (1 + 3 * r), span**2 / 2 * s**3 * r * r
    curve = np.dot(leaving, first[1:]) + np.dot(arriving, last[1:])
    return np.asarray(first[0] + rise * (last[0] - first[0]) + curve)
