"""One goal at a time: pre-emption, stopping, and giving the arm back."""

from dataclasses import replace

from pbvs_ros.config.settings import Cell
from pbvs_ros.errors import InputError, JobError, Unavailable
from pbvs_ros.supervision.action.context import ActionContext
from pbvs_ros.supervision.action.request import Code, Phase, Request, Result
from pbvs_ros.supervision.action.run import Run
from pbvs_ros.supervision.causes import Cause, Reason, Refusal
from pbvs_ros.supervision.controller import Controller

_STOPPING, _RETURNING = 3.0, 7.0  # seconds after which neither is waited for any longer


class Runner:
    """Call `step` after each estimate, and every few hundredths of a second in between.

    A result is given once the arm is at rest, and the cell is as it was before the goal. Only a
    goal that is pre-empted, or that keeps following, gives it sooner.
    """

    def __init__(self, controller: Controller, cell: Cell, context: ActionContext) -> None:
        self.run: Run | None = None
        self._controller, self._supervisor = controller, controller.supervisor
        self._cell, self._context = cell, context
        self._outcome, self._stopped = Result(Code.UNKNOWN, ""), 0.0

    def start(self, request: Request, now: float) -> Run:
        if last := self.run:
            preempted = last.outcome(Code.PREEMPTED, Reason(Cause.PREEMPTED), now)
            self._finish(last, self._outcome if last.phase is Phase.STOPPING else preempted)
        self.run = Run(request, self._controller, self._cell, now)
        return self.run

    def end(self, code: Code, cause: Cause, now: float) -> None:
        """Stop the present goal, for a cause that comes from outside."""
        if self.run and self.run.phase is not Phase.STOPPING:
            self._stop(self.run, self.run.outcome(code, Reason(cause), now), now)

    def check_free(self) -> None:
        """Raise a `Refusal` of a plain enable while a goal is starting or ending."""
        if self.run and not self._supervisor.is_enabled:
            raise Refusal(Reason(Cause.ACTION_BUSY))

    def step(self, now: float) -> None:
        if (run := self.run) is None:
            return
        if run.phase is Phase.STOPPING:
            self._wind_up(run, now)
        elif ending := run.step(now, self._context):
            outcome = run.outcome(*ending, now)
            if outcome and run.request.keep_following:
                run.result, run.phase = outcome, Phase.FOLLOWING
            else:
                self._stop(run, outcome, now)

    def _stop(self, run: Run, outcome: Result, now: float) -> None:
        """A fault or a loss stays the supervisor's state, so that it can be looked into."""
        if self._supervisor.is_enabled:
            self._supervisor.disable()
        self._controller.set_action_goal(None, None)
        run.phase, self._outcome, self._stopped = Phase.STOPPING, outcome, now

    def _wind_up(self, run: Run, now: float) -> None:
        waited, outcome = abs(now - self._stopped), self._outcome
        if self._supervisor.is_streaming(now) and waited < _STOPPING:
            return
        try:
            self._restore()
        except (InputError, JobError, Unavailable) as error:
            if isinstance(error, Unavailable) and waited < _RETURNING:
                return
            code = Code.SWITCH_FAILED if outcome else outcome.code
            outcome = replace(outcome, code=code, message=f"{outcome.message}, but {error}")
        self._finish(run, outcome)

    def _restore(self) -> None:
        context, goal = self._context, self._supervisor.cell_goal
        context.return_arm()
        context.select("", -1)
        if goal is not None:
            context.announce(goal)

    def _finish(self, run: Run, outcome: Result) -> None:
        run.result = outcome if run.result is None else run.result
        run.phase, self.run = Phase.DONE, None
