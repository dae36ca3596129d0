"""What the supervisor and the generator's watchdog tell each other, several times a second.

The watchdog offers a random ticket, which is good for one arming. An enable takes the ticket that
is on offer, and the supervisor repeats it for as long as the arm may move. So neither a restart,
nor the end of a fault, nor a lost or replayed message can set the arm going.
"""

import json
import math
import secrets
from dataclasses import dataclass

from pbvs_ros.motion.feedback import ActiveLimit, Feedback
from pbvs_ros.motion.task import Task
from pbvs_ros.supervision.causes import Cause, Reason

PERIOD, MOVING_PERIOD = 0.1, 0.018  # seconds between repeats; and between reports of a motion
SILENCE = 1.0  # seconds after which the watchdog counts as gone
_RIVALRY = 1.0  # seconds for which two senders that took turns count as both running


def new_ticket() -> int:
    return 1 + secrets.randbits(48)


@dataclass(frozen=True)
class Permit:
    """From the supervisor. The watchdog remembers its goal and speeds across its restarts."""

    sender: int
    ticket: int = 0  # none while the arm may not move
    is_goal_stored: bool | None = None  # whether a restart would find the goal; None if unchanged
    max_speeds: tuple[float, float] | None = None  # if the user has set them while running
    task: Task = Task()
    goal_speeds: tuple[float, float] = (math.inf, math.inf)  # limits of the present goal alone

    def text(self) -> str:
        task = [self.task.point, *self.task.free]
        return json.dumps(
            [self.sender, self.ticket, self.is_goal_stored, self.max_speeds, task, self.goal_speeds]
        )

    @staticmethod
    def read(text: str) -> "Permit | None":
        try:
            sender, ticket, is_stored, speeds, task, goal_speeds = json.loads(text)
            is_stored = None if is_stored is None else bool(is_stored)
            return Permit(
                int(sender),
                int(ticket),
                is_stored,
                speeds and _speeds(speeds),
                _task(*task),
                _speeds(goal_speeds),
            )
        except (ValueError, TypeError, OverflowError, RecursionError):
            return None


@dataclass(frozen=True)
class Report:
    """From the watchdog. `fault` ended the use of the ticket `served`; `blocker` bars the next."""

    sender: int
    offered: int = 0
    served: int = 0
    fault: Reason | None = None
    blocker: Reason | None = None
    is_goal_stored: bool = True
    feedback: Feedback = Feedback()

    def is_due(self, last: "Report", elapsed: float) -> bool:
        """Whether to send it, `elapsed` seconds after the `last` that was sent."""
        if self == last:
            return elapsed > PERIOD
        return elapsed > MOVING_PERIOD or self._status() != last._status()

    def _status(self) -> tuple[object, ...]:
        """All but the odometer's reading."""
        arm, tickets = self.feedback, (self.sender, self.offered, self.served)
        limits = arm.active_limit, arm.joint, arm.max_speeds
        return tickets, self.fault, self.blocker, self.is_goal_stored, limits

    def text(self) -> str:
        reasons = [r and [r.cause.name, *r.facts] for r in (self.fault, self.blocker)]
        arm = self.feedback
        feedback = [arm.executed, arm.active_limit.name, arm.joint, arm.max_speeds]
        numbers = [self.sender, self.offered, self.served]
        return json.dumps([numbers, reasons, self.is_goal_stored, feedback])

    @staticmethod
    def read(text: str) -> "Report | None":
        try:
            numbers, reasons, is_stored, (executed, active_limit, joint, speeds) = json.loads(text)
            sender, offered, served = map(int, numbers)
            fault, blocker = (r and Reason(Cause[r[0]], *r[1:]) for r in reasons)
            str(fault), str(blocker)  # which fails if facts are missing
            feedback = Feedback(
                _odometer(executed), ActiveLimit[active_limit], str(joint), _speeds(speeds)
            )
        except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
            return None
        return Report(sender, offered, served, fault, blocker, bool(is_stored), feedback)


class Senders:
    """Tells a restarted sender, which replaces the last, from a second one, which alternates."""

    def __init__(self) -> None:
        self._recent: list[int] = []
        self._alternated = -math.inf

    def hear(self, sender: int, now: float) -> None:
        if self._recent[-1:] != [sender]:
            if sender in self._recent:
                self._alternated = now
            self._recent = [*self._recent[-7:], sender]

    def are_several(self, now: float) -> bool:
        return abs(now - self._alternated) < _RIVALRY


def _odometer(values: list[float]) -> tuple[float, ...]:
    if len(values) not in (0, 12) or not all(abs(value) < 1e9 for value in values):
        raise ValueError("this is no reading of an odometer")
    return tuple(map(float, values))


def _task(point: list[float], *free: list[float]) -> Task:
    is_shaped = len(point) == 3 and len(free) <= 6 and all(len(twist) == 6 for twist in free)
    if not (is_shaped and all(abs(value) < 1e3 for part in (point, *free) for value in part)):
        raise ValueError("this is no task")
    return Task(tuple(map(float, point)), tuple(tuple(map(float, twist)) for twist in free))


def _speeds(values: list[float]) -> tuple[float, float]:
    linear, angular = map(float, values)
    if not (linear > 0 and angular > 0):
        raise ValueError("a speed limit is not positive")
    return linear, angular
