"""What `pose_estimator` asks of its input."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from pbvs_ros.config.selection import Selection
from pbvs_ros.estimation import Estimate
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.nodes.base import CellNode
from pbvs_ros.nodes.messaging.feeds import RigFeed
from pbvs_ros.nodes.messaging.inbox import Inbox

Publish = Callable[[Estimate, int], None]  # with its exact stamp, in nanoseconds
_PROBLEM_LIFE = 1.0  # seconds for which a frame's problem is reported


class Input(ABC):
    """Turns the messages of its `inboxes` into estimates of the selected target.

    `heard` are the cameras whose optical frames are known.
    """

    observer: Observer

    def __init__(self, node: CellNode, feed: RigFeed, publish: Publish) -> None:
        self._node, self._feed, self._publish = node, feed, publish
        self.inboxes: list[Inbox] = []
        self.heard: set[str] = set()
        self.is_waiting = False  # whether `react` has work that it should try again shortly
        self._problem = "", -math.inf

    @property
    def problem(self) -> str:
        """Why a recent message could not be used."""
        text, time = self._problem
        return text if abs(self._node.steady() - time) < _PROBLEM_LIFE else ""

    @property
    def warning(self) -> str:
        """What the user should know, though there are estimates."""
        return self.problem

    @property
    def seen(self) -> str:
        """What was there, if the target was not."""
        return self.observer.seen

    def complain(self, problem: str) -> None:
        if problem:
            self._problem = problem, self._node.steady()

    @abstractmethod
    def select(self, selection: Selection, observer: Observer) -> None:
        """Give this observer what is seen of its target from now on, and nothing of another."""

    @abstractmethod
    def react(self) -> None:
        """Take what has arrived, and publish what it gives."""

    @abstractmethod
    def upkeep(self) -> None:
        """Whatever can wait until the result is out."""

    @abstractmethod
    def silence(self) -> str:
        """What has stopped arriving, if anything has."""

    @abstractmethod
    def doubt(self, rig: Rig) -> float:
        """The most by which the stamps may be off, in seconds."""

    @abstractmethod
    def values(self) -> dict[str, str]:
        """What has been measured, for /diagnostics."""
