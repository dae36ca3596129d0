"""The supervisor: it alone decides whether the arm may move, and towards which goal."""

import math

from pbvs_ros.config.groups.servoing import ControlSettings
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.cycle import Cycle
from pbvs_ros.motion.task import Task
from pbvs_ros.supervision import link
from pbvs_ros.supervision.causes import Cause, Reason, Refusal
from pbvs_ros.supervision.states import ENABLED, STEERABLE, TRANSITIONS, Event, Machine, State

_PATIENCE = 30.0  # seconds for which an enabled arm waits for a first sight, or for a good goal


class Supervisor:
    """Turns requests, sightings, the watchdog's reports and the passing of time into events.

    `cell_goal` is the one that the user last asked for, or None if that one cannot be had. An
    `action_goal` stands in for it while it lasts. `reason` says why the arm is not simply being
    servoed. A cell with no arm has no watchdog to hear from.
    """

    def __init__(self, settings: ControlSettings, has_arm: bool) -> None:
        self.cell_goal: Array | None = None
        self.action_goal: Array | None = None
        self.task, self.goal_speeds = Task(), (math.inf, math.inf)
        self.goal_problem: Reason | None = Reason(Cause.NO_GOAL, "none is configured")
        self.reason: Reason | None = Reason(Cause.NOT_ENABLED)
        self.max_speeds: tuple[float, float] | None = None  # as set while running
        self.report: link.Report | None = None
        self.sightings = Cycle()
        self._machine = Machine(TRANSITIONS, State.IDLE)
        self._settings, self._has_arm = settings, has_arm
        self._name, self._ticket, self._generators = link.new_ticket(), 0, link.Senders()
        self._is_goal_stored: bool | None = None
        self._complaint: Reason | None = None  # about the last estimate
        self._heard = self._enabled = self._refused = self._predicted = -math.inf

    @property
    def state(self) -> State:
        return self._machine.state

    @property
    def goal(self) -> Array | None:
        return self.cell_goal if self.action_goal is None else self.action_goal

    @property
    def may_predict(self) -> bool:
        """Only a target that has simply gone out of sight, just now, may be followed blind."""
        return self._machine.allows(Event.PREDICT) and self._complaint is None

    @property
    def is_enabled(self) -> bool:
        return self.state in ENABLED

    @property
    def may_steer(self) -> bool:
        return self.state in STEERABLE

    def is_streaming(self, now: float) -> bool:
        """Whether the generator may still be sending commands."""
        if self.report is None or abs(now - self._heard) > link.SILENCE:
            return False
        return bool(self.report.feedback.executed) or abs(now - self._enabled) < 3 * link.PERIOD

    def permit(self) -> link.Permit:
        ticket = self._ticket if self.is_enabled else 0
        return link.Permit(
            self._name, ticket, self._is_goal_stored, self.max_speeds, self.task, self.goal_speeds
        )

    def start_with(self, goal: Array | None, note: str) -> None:
        """Take the goal of the cell's files, or the reason why they have none."""
        self.cell_goal = goal
        self.goal_problem = Reason(Cause.NO_GOAL, note) if goal is None else None

    def accept_goal(self, goal: Array, is_stored: bool) -> None:
        self.cell_goal, self.goal_problem, self._is_goal_stored = goal, None, is_stored
        self._fire(Event.ACCEPT_GOAL, Reason(Cause.NOT_IN_VIEW))

    def refuse_goal(self, why: str, now: float) -> None:
        """The old goal goes too: it is no longer the one that the user wants."""
        self._refused = now if self.goal is not None else self._refused
        self._drop_goal(Reason(Cause.GOAL_REFUSED, why))

    def enable(self, now: float) -> None:
        """Let the arm move, or raise a `Refusal`."""
        if self.goal_problem and self.action_goal is None:
            raise Refusal(self.goal_problem)
        if self.is_enabled:
            return
        if self._has_arm:
            if blocker := self._link_problem(now, 3 * link.PERIOD):
                raise Refusal(blocker)
            assert self.report is not None
            if self.report.blocker:
                raise Refusal(self.report.blocker)
            if self.report.offered == self._ticket and now - self._enabled < 3 * link.PERIOD:
                raise Refusal(Reason(Cause.STILL_STOPPING))  # that ticket may just have been used
            self._ticket = self.report.offered
        self._enabled = now
        self._fire(Event.ENABLE, Reason(Cause.NOT_SEEN))

    def disable(self) -> None:
        self._fire(Event.DISABLE, Reason(Cause.NOT_ENABLED))

    def fail(self, reason: Reason) -> None:
        """Stop until the next `enable`."""
        self._fire(Event.FAIL, reason)

    def give_up(self, reason: Reason) -> None:
        """The same, where nothing is wrong but that the target is gone."""
        self._fire(Event.GIVE_UP, reason)

    def pass_over(self, complaint: Reason) -> None:
        """Note why an estimate could not be used. If that lasts, the target counts as lost."""
        self._complaint = complaint

    def sight(self, now: float) -> None:
        """Note a good estimate."""
        self._complaint = None
        self.sightings.tick(now)

    def steered(self, is_reached: bool, stall: Reason | None = None) -> None:
        if stall and not is_reached:
            self._fire(Event.FALL_SHORT, stall)
        else:
            self._fire(Event.ARRIVE if is_reached else Event.STEER, None)

    def predicted(self, now: float) -> None:
        """Note that a prediction has stood in for an estimate."""
        self._predicted = now
        self._fire(Event.PREDICT, Reason(Cause.BLIND))

    def begin_planned_move(self, purpose: Cause) -> None:
        """Let an enabled arm move without seeing the target. The caller sends the twists."""
        self._fire(Event.BEGIN_PLANNED_MOVE, Reason(purpose))

    def blindness(self, now: float) -> Reason | None:
        """Why the target is not being seen, if it is not."""
        if not self.sightings.is_overdue(now, self._settings.timeout):
            return None
        is_first = self.state is State.SEARCHING
        return self._complaint or Reason(Cause.NOT_SEEN if is_first else Cause.NOT_IN_VIEW)

    def hear(self, report: link.Report, now: float) -> None:
        last, self.report, self._heard = self.report, report, now
        if report.sender:  # one that is still waiting for its URDF has no name yet
            self._generators.hear(report.sender, now)
        if not report.is_goal_stored and self._is_goal_stored is None:
            self._drop_goal(Reason(Cause.GOAL_LOST))
        if last and last.sender != report.sender:
            self.fail(self._link_problem(now, link.SILENCE) or Reason(Cause.GENERATOR_RESTARTED))
        elif report.served == self._ticket:
            if report.fault:
                self.fail(report.fault)
        elif report.offered != self._ticket or now - self._enabled > link.SILENCE:
            self.fail(Reason(Cause.GENERATOR_DEAF))

    def watch(self, now: float) -> None:
        """Notice what has stopped coming. Call it often."""
        if not self.is_enabled:
            return
        if self._has_arm and (problem := self._link_problem(now, link.SILENCE)):
            self.fail(problem)
        elif self.state is State.AWAITING_GOAL and now - self._refused > _PATIENCE:
            self.give_up(self.goal_problem or Reason(Cause.NOT_ENABLED))
        elif (blindness := self.blindness(now)) and self._needs_sight(now):
            self._wait_for_the_target(blindness, now)

    def _needs_sight(self, now: float) -> bool:
        if self.state is State.BLIND:
            return abs(now - self._predicted) > self._settings.timeout + self.sightings.period
        return self.state is not State.PLANNED_MOVE

    def _wait_for_the_target(self, blindness: Reason, now: float) -> None:
        if self.state is State.SEARCHING:
            self.reason, waited, patience = blindness, now - self._enabled, _PATIENCE
        else:
            waited, patience = now - self.sightings.last, self._settings.resume_within
        if 0 <= waited <= patience:
            self._fire(Event.LOSE_SIGHT, blindness)
        else:
            self.give_up(Reason(Cause.TOO_LONG, blindness))

    def _link_problem(self, now: float, silence: float) -> Reason | None:
        if abs(now - self._heard) > silence:
            return Reason(Cause.GENERATOR_SILENT)
        if self._generators.are_several(now):
            return Reason(Cause.SECOND_NODE, "trajectory_generator")
        return None

    def _drop_goal(self, problem: Reason) -> None:
        self.cell_goal, self.goal_problem, self._is_goal_stored = None, problem, False
        self._fire(Event.REFUSE_GOAL, problem)

    def _fire(self, event: Event, reason: Reason | None) -> None:
        if self._machine.fire(event):
            self.reason = reason
