"""What the monitors of the two kinds of arm share."""

from collections import deque
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.motion.following.lag import LONGEST_LAG
from pbvs_ros.motion.outputs import Output

_SLACK = 0.2  # share of robot.max_gap that backlash and sag may take
BLOCK = 0.25  # seconds over which an arm that takes velocities is compared with its commands


class Trouble(Enum):
    HELD = auto()  # it does not follow
    DISPLACED = auto()  # it goes where it was not sent


@dataclass(frozen=True)
class FollowingError:
    trouble: Trouble
    joint: int
    distance: float


def resolution(chain: Chain) -> Array:
    """The least change of each joint that is surely motion: above an encoder step of 0.1°."""
    return np.where(chain.is_angular, 0.002, 0.0005)


class FollowingMonitor:
    """Keeps the recent commands, and when each joint last moved, for a subclass to compare."""

    def __init__(self, output: Output, measured: Array, now: float) -> None:
        self._output, self._generator = output, output.generator
        chain = output.generator.chain
        self._gap, self._resolution = chain.limits.gap, resolution(chain)
        self._slack = np.maximum(_SLACK * self._gap, 5 * self._resolution)
        self._history = deque([(now, self._generator.limiter.state)])
        self._shifted = np.zeros(len(measured))  # corrections so far; the history is without them
        # For each joint: where and when it was last seen to move, and its command then.
        self._anchor, self._moved = measured, np.full(len(measured), now)
        self._commanded = self._generator.limiter.position
        self._now = now

    @property
    def corrections(self) -> Array:
        """What has been added to the generator's positions, to keep them with the arm's."""
        return self._shifted

    @property
    def still_for(self) -> float:
        """Seconds since the arm was last seen to move."""
        return self._now - float(self._moved.max())

    def update(self, now: float, measured: Array, age: float) -> FollowingError | None:
        """Take the joints as they were `age` seconds ago, and slow or correct the generator."""
        elapsed, self._now = min(max(now - self._now, 0.0), 0.05), now
        state = self._generator.limiter.state.copy()
        state[0] -= self._shifted
        self._history.append((self._output.time, state))
        while self._history[1][0] < now - LONGEST_LAG - BLOCK - age and len(self._history) > 2:
            self._history.popleft()
        return self._compare(measured, age, elapsed)

    def retreat(self, measured: Array) -> Array | None:
        """Where to take the command back to from a held arm, if commands can run ahead of it."""
        return None

    def unfollowed(self, measured: Array) -> Array | None:
        """The same as a stream ends, if the arm has not made the last of its motion."""
        return None

    def _compare(self, measured: Array, age: float, elapsed: float) -> FollowingError | None:
        raise NotImplementedError

    def _note_motion(self, measured: Array, has_moved: Array) -> None:
        self._anchor = np.where(has_moved, measured, self._anchor)
        self._moved = np.where(has_moved, self._now, self._moved)
        self._commanded = np.where(has_moved, self._history[-1][1][0], self._commanded)

    def _since(self, time: float) -> Array:
        """The states that have been in force since `time`, or soon will be: k×3×n."""
        states = []
        for start, state in reversed(self._history):
            states.append(state)
            if start <= time:
                break
        return np.array(states)

    def _shift(self, offset: Array) -> None:
        self._generator.limiter.shift(offset)
        self._shifted = self._shifted + offset

    def _worst(self, trouble: Trouble, distances: Array, bounds: Array) -> FollowingError | None:
        joint = int((np.abs(distances) / bounds).argmax())
        distance = abs(float(distances[joint]))
        return FollowingError(trouble, joint, distance) if distance > bounds[joint] else None
