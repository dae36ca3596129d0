"""One goal, from its preparation until it is reached or has failed."""

import math

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.control.freedom import Freedom
from pbvs_ros.control.options import GoalOptions
from pbvs_ros.errors import InputError, JobError, Unavailable
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.feedback import ActiveLimit
from pbvs_ros.supervision.action.approach import Approach
from pbvs_ros.supervision.action.blind import BlindFinish
from pbvs_ros.supervision.action.context import ActionContext
from pbvs_ros.supervision.action.request import Code, Phase, Progress, Request, Result
from pbvs_ros.supervision.action.retreat import Retreat
from pbvs_ros.supervision.causes import Cause, Reason, Refusal
from pbvs_ros.supervision.controller import Controller
from pbvs_ros.supervision.states import MOVING, State

_PATIENCE = 6.0  # seconds for which a goal waits for the cell to be ready
_Ending = tuple[Code, Reason]


class Run:
    """`result` is set when the caller may be told. `heard` is when it last showed itself alive."""

    def __init__(self, request: Request, controller: Controller, cell: Cell, now: float) -> None:
        self.request, self.phase, self.heard = request, Phase.PREPARING, -math.inf
        self.result: Result | None = None
        self._controller, self._supervisor, self._cell = controller, controller.supervisor, cell
        self._began, self._cell_goal = now, controller.supervisor.cell_goal
        self._approach: Approach | None = None
        self._blind: BlindFinish | None = None
        self._retreat: Retreat | None = None
        self._errors = math.nan, math.nan
        self._estimate_count = self._view_count = 0  # the controller's, as last acted on

    @property
    def progress(self) -> Progress:
        message = str(self._supervisor.reason or self._controller.active_limit)
        return Progress(self.phase, *self._errors, self._supervisor.state is State.BLIND, message)

    def outcome(self, code: Code, reason: Reason, now: float) -> Result:
        blind = self._blind if self._is_blind(now) else None
        distance = blind.distance if blind else 0.0
        return Result(code, str(reason), *self._errors, blind is not None, distance)

    def step(self, now: float, context: ActionContext) -> _Ending | None:
        """Go on. Returns how the goal has ended, if it has."""
        if ending := self._interruption(now):
            return ending
        if self.phase is Phase.PREPARING:
            return self._prepare(now, context)
        if not self._supervisor.is_enabled:
            return self._stoppage()
        try:
            if self._retreat:
                return self._back_away(self._retreat, now, context)
            return self._steer(now, context)
        except (InputError, Unavailable):  # no twist is sent, and the watchdog names the cause
            return None

    def _interruption(self, now: float) -> _Ending | None:
        request = self.request
        heard = self.heard if math.isfinite(self.heard) else self._began + _PATIENCE / 2
        if request.heartbeat_timeout and now - heard > request.heartbeat_timeout:
            return Code.CALLER_LOST, Reason(Cause.CALLER_LOST)
        is_refused = self._supervisor.state is State.AWAITING_GOAL
        if self._supervisor.cell_goal is not self._cell_goal or is_refused:
            return Code.PREEMPTED, Reason(Cause.PREEMPTED)
        if 0 < request.timeout < now - self._began and self.phase is not Phase.FOLLOWING:
            if self.phase is Phase.SEARCHING:
                return Code.TARGET_NOT_FOUND, self._supervisor.reason or Reason(Cause.NOT_SEEN)
            return Code.TIMED_OUT, Reason(Cause.TIMED_OUT, f"{request.timeout:g}")
        return None

    def _prepare(self, now: float, context: ActionContext) -> _Ending | None:
        try:
            self._set_off(now, context)
        except InputError as error:
            return Code.INVALID_GOAL, Reason(Cause.INPUT, error)
        except JobError as error:
            return Code.SWITCH_FAILED, Reason(Cause.INPUT, error)
        except (Unavailable, Refusal) as error:
            if now - self._began > _PATIENCE:
                return Code.NOT_READY, Reason(Cause.INPUT, error)
            if (
                not isinstance(error, _Unheard)
                or now - self._began > self.request.heartbeat_timeout
            ):
                self._supervisor.disable()  # an earlier goal is no longer wanted
        return None

    def _set_off(self, now: float, context: ActionContext) -> None:
        request, controller = self.request, self._controller
        request.check()
        steered_M_frame = context.steered_M_frame(request.frame)
        options, axis = self._options(), self._axis(steered_M_frame)
        if request.heartbeat_timeout and not math.isfinite(self.heard):
            raise _Unheard("no heartbeat has come")
        if request.retreat:
            if not self._cell.has_arm:
                raise InputError("a cell with no arm cannot retreat")
            self._enable(np.eye(4), options, now, context)
            self._supervisor.begin_planned_move(Cause.RETREATING)
            self._retreat, self.phase = Retreat(controller, axis, request.retreat), Phase.RETREATING
            return
        goal = self._goal(steered_M_frame)
        context.select(request.target, request.tag_id)
        if self._supervisor.state is State.PLANNED_MOVE:  # an enable starts the guards anew
            self._supervisor.disable()
        if request.blind and not self._cell.has_arm:
            raise InputError("a cell with no arm cannot go on blind")
        approach = Approach(controller, request, goal, options, axis)
        self._enable(goal, options, now, context)
        approach.begin()
        context.announce(goal)
        self._blind = BlindFinish(controller, approach, request.blind, self._cell.guard)
        self._approach, self.phase = approach, Phase.SEARCHING
        self._estimate_count = controller.estimate_count

    def _enable(
        self, goal: Array, options: GoalOptions, now: float, context: ActionContext
    ) -> None:
        context.arm_pose()
        context.take_arm()
        self._controller.set_action_goal(goal, options)
        self._controller.enable(now)

    def _goal(self, steered_M_frame: Array) -> Array:
        if self.request.frame_M_goal is not None:
            return np.asarray(steered_M_frame @ self.request.frame_M_goal)
        if self._cell_goal is None:
            raise InputError(str(self._supervisor.goal_problem))
        return self._cell_goal

    def _options(self) -> GoalOptions:
        request = self.request
        return GoalOptions(
            Freedom(request.free or self._cell.goal.free),
            (request.position_tolerance, request.angle_tolerance),
            (request.max_linear_speed or math.inf, request.max_angular_speed or math.inf),
        )

    def _axis(self, steered_M_frame: Array) -> Array:
        """As given; or the frame's z, unless a camera on the arm would not look along that."""
        if length := math.hypot(*self.request.approach_axis):
            return np.asarray(steered_M_frame[:3, :3] @ self.request.approach_axis / length)
        axis = steered_M_frame[:3, 2]
        if not self._cell.steers_camera:
            return axis
        return np.asarray(axis * np.sign(axis[2]) if abs(axis[2]) > 0.3 else np.eye(3)[2])

    def _steer(self, now: float, context: ActionContext) -> _Ending | None:
        controller, approach, blind = self._controller, self._approach, self._blind
        assert approach is not None and blind is not None
        if controller.estimate_count > self._estimate_count and controller.estimate:
            self._estimate_count = controller.estimate_count
            approach.extrapolator.add(controller.estimate)
            self.phase = max(self.phase, Phase.APPROACHING)
        if self.phase is Phase.SEARCHING:
            return None
        if limit := blind.step(now, context):
            self._supervisor.give_up(limit)
            return Code.BLIND_LIMIT, limit
        if self._supervisor.state not in MOVING:
            approach.interrupt()
        elif controller.view_count > self._view_count:
            self._view_count, self._errors = controller.view_count, se3.magnitudes(approach.error())
            return None if self.phase is Phase.FOLLOWING else self._judge(approach, blind, now)
        return None

    def _judge(self, approach: Approach, blind: BlindFinish, now: float) -> _Ending | None:
        if approach.advance(now):
            if self._is_blind(now):
                return Code.REACHED, Reason(Cause.REACHED_BLIND, f"{1e3 * blind.distance:.0f}")
            return Code.REACHED, Reason(Cause.REACHED)
        if approach.is_descending:
            self.phase = Phase.DESCENDING
        if reason := self._controller.stall.reason():
            return Code.BLOCKED if reason.cause is Cause.BLOCKED else Code.OUT_OF_REACH, reason
        return None

    def _back_away(self, retreat: Retreat, now: float, context: ActionContext) -> _Ending | None:
        retreat.step(now, context)
        self._errors, arm = (retreat.remaining, 0.0), self._controller.servo.arm
        if retreat.is_done:
            return Code.REACHED, Reason(Cause.RETREATED)
        if not retreat.is_stuck(now):
            return None
        facts = f"{1e3 * retreat.remaining:.1f}", "0.0", arm.sentence or "the arm does not follow"
        if arm.active_limit is ActiveLimit.COLLISION:
            return Code.BLOCKED, Reason(Cause.BLOCKED, *facts)
        return Code.OUT_OF_REACH, Reason(Cause.OUT_OF_REACH, *facts)

    def _stoppage(self) -> _Ending:
        """Why the supervisor has stopped the arm."""
        state, reason = self._supervisor.state, self._supervisor.reason
        if state is State.IDLE or reason is None:
            return Code.DISABLED, Reason(Cause.DISABLED)
        if state is State.FAULT and reason.cause is not Cause.ERROR_GREW:
            return Code.FAULT, reason
        if self._blind and self._blind.is_too_far:
            lengths = (f"{1e3 * x:.0f}" for x in (self._blind.distance, self.request.blind))
            reason = Reason(Cause.BLIND_TOO_FAR, reason, *lengths)
        return Code.TARGET_NOT_FOUND if self.phase is Phase.SEARCHING else Code.TARGET_LOST, reason

    def _is_blind(self, now: float) -> bool:
        is_predicting = self._blind is not None and self._blind.has_predicted
        return is_predicting and bool(self._supervisor.blindness(now))


class _Unheard(Unavailable):
    """An earlier goal may go on for the moment that the first heartbeat takes."""
