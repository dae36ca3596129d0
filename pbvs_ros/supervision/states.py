"""The named states, and the tables of their transitions. An event with no row changes nothing."""

from collections.abc import Iterable
from enum import Enum, auto
from typing import Generic, TypeVar

S = TypeVar("S", bound=Enum)
E = TypeVar("E", bound=Enum)


class Machine(Generic[S, E]):
    """A state that changes only by the rows (from, event, to) of a table."""

    def __init__(self, rows: Iterable[tuple[Iterable[S], E, S]], state: S) -> None:
        self._table = {(source, event): to for sources, event, to in rows for source in sources}
        self._state = state

    @property
    def state(self) -> S:
        return self._state

    def allows(self, event: E) -> bool:
        return (self._state, event) in self._table

    def fire(self, event: E) -> bool:
        """Make the transition, and return whether there is one."""
        if not self.allows(event):
            return False
        self._state = self._table[self._state, event]
        return True


class State(Enum):
    """The supervisor's."""

    IDLE = auto()
    SEARCHING = auto()  # for a first sight of the target
    SERVOING = auto()
    CONVERGED = auto()
    SHORT = auto()  # as near to the goal as the arm can get
    BLIND = auto()  # on the prediction of a target that is out of sight
    PLANNED_MOVE = auto()  # by the joints alone, whatever is seen: a retreat, or a calibration
    INTERRUPTED = auto()  # the target has just gone, and may come back
    AWAITING_GOAL = auto()  # the last one was refused
    LOST = auto()
    FAULT = auto()

    @property
    def label(self) -> str:
        """Its name on the `state` topic."""
        if self in (State.SHORT, State.BLIND, State.PLANNED_MOVE):
            return "servoing"
        return "lost" if self in (State.INTERRUPTED, State.AWAITING_GOAL) else self.name.lower()


class Event(Enum):
    ENABLE = auto()
    DISABLE = auto()
    STEER = auto()  # a good estimate has been acted on, away from the goal
    ARRIVE = auto()  # the same, at the goal
    FALL_SHORT = auto()  # the same, by an arm that can get no nearer
    PREDICT = auto()  # a prediction has been acted on
    BEGIN_PLANNED_MOVE = auto()
    LOSE_SIGHT = auto()
    GIVE_UP = auto()
    REFUSE_GOAL = auto()
    ACCEPT_GOAL = auto()
    FAIL = auto()


MOVING = (State.SERVOING, State.CONVERGED, State.SHORT, State.BLIND)
DRIVEN = (State.PLANNED_MOVE, *MOVING)  # those in which twists are sent
STEERABLE = (State.SEARCHING, State.INTERRUPTED, *MOVING)
ENABLED = (State.AWAITING_GOAL, State.PLANNED_MOVE, *STEERABLE)

TRANSITIONS: list[tuple[Iterable[State], Event, State]] = [
    ((State.IDLE, State.LOST, State.FAULT), Event.ENABLE, State.SEARCHING),
    (STEERABLE, Event.STEER, State.SERVOING),
    (STEERABLE, Event.ARRIVE, State.CONVERGED),
    (STEERABLE, Event.FALL_SHORT, State.SHORT),
    (MOVING, Event.PREDICT, State.BLIND),
    (ENABLED, Event.BEGIN_PLANNED_MOVE, State.PLANNED_MOVE),
    ((*MOVING, State.INTERRUPTED), Event.LOSE_SIGHT, State.INTERRUPTED),
    (ENABLED, Event.REFUSE_GOAL, State.AWAITING_GOAL),
    ((State.AWAITING_GOAL,), Event.ACCEPT_GOAL, State.INTERRUPTED),
    (ENABLED, Event.GIVE_UP, State.LOST),
    (ENABLED, Event.FAIL, State.FAULT),
    (State, Event.DISABLE, State.IDLE),
]


class Phase(Enum):
    """The watchdog's. Commands are sent in every phase but the first."""

    DISARMED = auto()
    HOLDING = auto()  # armed, with no good twist
    MOVING = auto()
    STOPPING = auto()  # after a disable
    ABORTING = auto()  # after a fault
    TAKING_BACK = auto()  # the command returns to an arm that is held


class Signal(Enum):
    ARM = auto()
    TWIST = auto()
    PAUSE = auto()
    RELEASE = auto()
    FAULT = auto()
    HELD = auto()
    SETTLED = auto()
    CUT = auto()  # further commands could only do harm


ARMED = (Phase.HOLDING, Phase.MOVING)
ENDING = (Phase.STOPPING, Phase.ABORTING, Phase.TAKING_BACK)

PHASES: list[tuple[Iterable[Phase], Signal, Phase]] = [
    ((Phase.DISARMED, Phase.STOPPING), Signal.ARM, Phase.HOLDING),
    (ARMED, Signal.TWIST, Phase.MOVING),
    (ARMED, Signal.PAUSE, Phase.HOLDING),
    (ARMED, Signal.RELEASE, Phase.STOPPING),
    ((*ARMED, Phase.STOPPING, Phase.TAKING_BACK), Signal.FAULT, Phase.ABORTING),
    ((*ARMED, Phase.STOPPING, Phase.ABORTING), Signal.HELD, Phase.TAKING_BACK),
    (ENDING, Signal.SETTLED, Phase.DISARMED),
    ((*ARMED, *ENDING), Signal.CUT, Phase.DISARMED),
]
