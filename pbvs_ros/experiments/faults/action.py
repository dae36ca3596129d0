"""Each way to interrupt a goal of the action, in each phase of a pick from a belt."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from pbvs_ros.experiments.faults.motion import Motion
from pbvs_ros.experiments.outcome import Table
from pbvs_ros.experiments.picks import PICK, SCENARIO, PickCell
from pbvs_ros.geometry import se3
from pbvs_ros.supervision.action.request import Code, Phase, Request
from pbvs_ros.supervision.action.run import Run
from pbvs_ros.supervision.causes import Cause

HEARTBEAT = 0.4  # seconds, as `Client` asks for
_BRAKING = 0.2  # seconds within which the arm must begin its quickest stop
_AWAY = se3.pose((0.0, 0.0, 0.3))  # the goal that pre-empts


class Stage(Enum):
    SEARCHING = "searching"
    APPROACHING = "approaching"
    DESCENDING = "descending"
    BLIND = "blind"
    FOLLOWING = "following blind"
    RETREATING = "retreating"


class Interruption(Enum):
    CANCEL = "cancel"
    DISABLE = "disable"
    PREEMPTION = "pre-emption"
    DEAD_CALLER = "dead caller"
    LOST_TARGET = "lost target"


_CODES = {
    Interruption.CANCEL: Code.CANCELED,
    Interruption.DISABLE: Code.DISABLED,
    Interruption.PREEMPTION: Code.PREEMPTED,
    Interruption.DEAD_CALLER: Code.CALLER_LOST,
}
_IF_LOST = {
    Stage.SEARCHING: Code.TARGET_NOT_FOUND,
    Stage.APPROACHING: Code.TARGET_LOST,
    Stage.DESCENDING: Code.TARGET_LOST,
}


@dataclass(frozen=True)
class Verdict:
    """`braking` is from the interruption to the quickest stop, and may take up to `allowed`."""

    usage: float
    braking: float
    allowed: float
    has_right_code: bool

    @property
    def is_safe(self) -> bool:
        return self.usage <= 1.05 and self.braking <= self.allowed and self.has_right_code


def table(cases: list[tuple[Interruption, Stage]], verdicts: list[Verdict]) -> Table:
    """Of as many `verdicts` for each case, in turn."""
    count, rows = len(verdicts) // len(cases), []
    for index, (interruption, stage) in enumerate(cases):
        own = verdicts[index * count : (index + 1) * count]
        usage, braking = max(v.usage for v in own), max(v.braking for v in own)
        figures = f"{usage:.3f}", f"{braking:.2f}", f"{own[0].allowed:.2f}"
        right = f"{sum(v.has_right_code for v in own)} of {count}"
        rows.append([f"{interruption.value}, {stage.value}", *figures, right])
    columns = ["case", "most of a limit used", "latest braking (s)", "allowed (s)", "right code"]
    return Table("Goals of the action, interrupted", columns, rows)


class _Caller:
    """Sends goals, and their heartbeats while it `is_alive`."""

    def __init__(self, cell: PickCell) -> None:
        self.cell, self.is_alive = cell, True

    def send(self, request: Request) -> Run:
        run = self.cell.loop.servo_to(replace(request, heartbeat_timeout=HEARTBEAT))
        run.heard = self.cell.loop.now
        return run

    def wait(self, condition: Callable[[], object], longest: float) -> None:
        loop, deadline = self.cell.loop, self.cell.loop.now + longest
        while not condition() and loop.now < deadline:
            self.cell.step()
            if self.is_alive and loop.runner.run:
                loop.runner.run.heard = loop.now


def trial(interruption: Interruption, stage: Stage, seed: int) -> Verdict:
    caller = _Caller(cell := PickCell(seed, replace(SCENARIO, pixel_noise=0.05)))
    loop, run = cell.loop, _reach(caller, stage, np.random.default_rng([seed, 14]).random())
    start, allowed, latest = loop.now, _BRAKING, run
    code = _CODES.get(interruption) or _IF_LOST.get(stage, Code.REACHED)
    if interruption is Interruption.CANCEL:
        loop.runner.end(Code.CANCELED, Cause.CANCELED, start)
    elif interruption is Interruption.DISABLE:
        loop.supervisor.disable()
    elif interruption is Interruption.DEAD_CALLER:
        caller.is_alive, allowed = False, HEARTBEAT + _BRAKING / 2
    elif interruption is Interruption.PREEMPTION:
        latest = caller.send(Request(_AWAY, free=("rz",), timeout=3.0))
    else:
        loop.world.eyes[0].is_covered = True
    is_seen = stage in (Stage.APPROACHING, Stage.DESCENDING)
    if interruption is Interruption.PREEMPTION and is_seen:
        allowed = 3.0 + _BRAKING  # it goes to the new goal, and stops there
    elif interruption is Interruption.LOST_TARGET and stage not in _IF_LOST:
        allowed = loop.cell.guard.max_blind_time + _BRAKING  # it needs no sight any more
    caller.wait(lambda: latest.phase is Phase.DONE, 8.0)
    cell.wait(0.2)
    motion, limits = Motion.of(loop.trace.cycles), loop.world.chain.limits
    after = motion.during(start)
    is_right = run.result is not None and run.result.code is (
        Code.REACHED if stage is Stage.FOLLOWING else code
    )
    if latest is not run:
        is_right &= latest.result is not None and bool(latest.result) == is_seen
    braking = 0.0 if after.is_still else after.brakes_from(limits) - start
    return Verdict(motion.usage(limits), braking, allowed, is_right and latest.phase is Phase.DONE)


def _reach(caller: _Caller, stage: Stage, share: float) -> Run:
    """Run a pick until this `share` of a stretch within the stage has passed."""
    cell = caller.cell
    cell.loop.world.eyes[0].is_covered = stage is Stage.SEARCHING
    run = caller.send(
        replace(PICK, standoff=0.15, timeout=5.0 if stage is Stage.SEARCHING else 15.0)
    )
    if stage in (Stage.SEARCHING, Stage.APPROACHING):
        caller.wait(lambda: False, 0.5 + share)
    elif stage in (Stage.DESCENDING, Stage.BLIND):
        height = 0.14 - 0.02 * share if stage is Stage.DESCENDING else 0.06 - 0.04 * share
        caller.wait(lambda: run.phase is Phase.DESCENDING and cell.offset()[2] < height, 15.0)
    else:
        caller.wait(lambda: run.result is not None, 15.0)
        caller.wait(lambda: False, 0.3 * share)
    if stage is Stage.RETREATING:
        run = caller.send(Request(frame="tool0", retreat=0.2))
        caller.wait(lambda: False, 0.2 + 0.2 * share)
    return run
