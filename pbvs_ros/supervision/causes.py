"""Why the arm is not being servoed. Code looks at the `Cause`; people read the sentence."""

from dataclasses import dataclass
from enum import Enum


class Cause(Enum):
    """Each value is a sentence, with a place for each fact."""

    NOT_ENABLED = "not enabled"
    INPUT = "{}"  # something that is needed is missing or wrong, as its reader says
    PLUGIN = "a plugin has failed: {}"
    CALIBRATING = "the arm is being led through a calibration"

    # The goal
    NO_GOAL = "there is no goal ({}): configure goal.xyz, publish one, or call teach"
    GOAL_REFUSED = "the last goal was refused: {}. Send another, or call teach"
    GOAL_LOST = "the last goal was lost when pbvs_controller restarted: send it again, or teach"

    # The target
    NOT_SEEN = "the target has not been seen"
    NOT_IN_VIEW = "the target is not in view"
    HELD_OBJECT_UNSEEN = "the held object is not in view"
    ABSURD_ESTIMATE = "the estimate is not finite, or is absurdly far or fast"
    OLD_ESTIMATE = "the estimate is {} s old, over control.max_delay: check the clocks"
    FUTURE_ESTIMATE = "the estimate is stamped {} s in the future: check the clocks"
    LEAP = "the pose leapt by {} mm and {}°"
    LASTING_LEAP = "{}: it may be another target"
    RETURNED_ELSEWHERE = (
        "the target came back {} mm and {}° from where it was lost, and may be another: "
        "enable again"
    )
    RETURNED_SHAKING = (
        "the target was lost while it shook by {} mm, and came back {} mm away, probably because "
        "the camera's mount or the arm is flexible: stiffen it, or lower robot.max_jerk. Check "
        "that it is the same target, and enable again"
    )
    TOO_LONG = "{}, for too long: enable again"
    CALIBRATION_CHANGED = "the camera's calibration changed"
    ERROR_GROWS = "the error keeps growing: {}"
    ERROR_GREW = "the error grew until the target was lost: {}"
    OSCILLATION = "the arm could not be calmed: {}"
    LOST_IN_OSCILLATION = "the target was lost while {}"
    NO_PROGRESS = "the arm gets no nearer: {}"
    OUT_OF_REACH = "the arm is as near as it can get, with {} mm and {}° left over: {}"
    BLOCKED = "the way is blocked, with {} mm and {}° left over: {}"

    # A goal of the action
    REACHED = "the goal is reached"
    REACHED_BLIND = "the goal is reached; the last {} mm were blind, on the predicted pose"
    RETREATED = "the arm has backed away"
    BLIND = "finishing blind, on the target's predicted pose"
    RETREATING = "backing away along the approach axis"
    BLIND_TOO_LONG = "the target has not been seen for {} s, which is guard.max_blind_time"
    BLIND_TOO_VAGUE = "the predicted pose is in doubt by {} mm, over guard.max_blind_error"
    BLIND_TOO_FAR = "{}, with {} mm to go, of which only {} mm may be blind"
    TIMED_OUT = "the goal was not reached within {} s"
    ACTION_BUSY = "a goal of the servo_to action is starting or ending"
    CANCELED = "the goal was canceled"
    PREEMPTED = "another goal took its place"
    DISABLED = "the arm was disabled"
    CALLER_LOST = "the program that sent the goal has gone silent"

    # The two nodes that command the arm
    GENERATOR_SILENT = "trajectory_generator is not running"
    GENERATOR_RESTARTED = "trajectory_generator was restarted"
    GENERATOR_DEAF = "trajectory_generator does not hear the enable"
    GENERATOR_STALLED = "trajectory_generator stalled for {} ms"
    GENERATOR_ENDING = "trajectory_generator is shutting down"
    CONTROLLER_SILENT = "pbvs_controller has been silent, and the twists have stopped for too long"
    SECOND_NODE = "a second {} is running in this namespace: end one of them"
    STILL_STOPPING = "the arm is still being stopped"

    # The twists
    NO_TWIST = "waiting for a twist"
    ZERO_TWIST = "the twist is zero"
    TWISTS_STOPPED = "the twists have stopped"
    TWIST_NOT_FINITE = "the twist is not finite"
    TWIST_FRAME = 'a twist is in frame "{}", not in robot.tip_frame'
    TWIST_STAMP = "a twist is stamped {} s from this host's clock: check the clocks"

    # The joint states
    JOINTS_LATE = "the joint states are late"
    JOINTS_MISSING = "no recent joint states for {}"
    JOINTS_CONFLICT = (
        "the joint states come from two sources that disagree: end the other publisher, often a "
        "joint_state_publisher"
    )
    JOINTS_JUMPED = (
        "the joint states jumped, in position or in time: check the clocks and the driver"
    )
    JOINTS_MOVING = (
        "the joint states of {} do not agree on one place: the arm is moving, or they come from "
        "two sources"
    )
    TURN_UNKNOWN = (
        "joint {} is reported at {}, far outside its range but a whole turn from inside it: jog it "
        "to where both agree, or correct the URDF"
    )
    CLOCKS = "the clocks disagree: joint states are stamped {} s from ours"

    # The arm and its controller
    ARM_HELD = (
        "joint {} is {} from its command, and does not follow: the arm is blocked or stopped, or "
        "its controller is not listening"
    )
    ARM_DISPLACED = (
        "joint {} is {} from its command: something else moves the arm, or robot.joints is out of "
        "order"
    )
    NO_LISTENER = "nothing listens on {}: start the arm's controller, or correct arm.topic"
    SECOND_COMMANDER = "another program is commanding the arm on {}: stop it"
    MANAGER_SILENT = "{} does not answer, so the state of the arm's controller is not known"
    CONTROLLER_INACTIVE = "the controller {} is {}, not active: activate it{}"
    CONTROLLER_SWITCHED = "the controller {} was switched while the arm was enabled"
    CONTROLLER_JOINTS = (
        "the controller {} has the joints [{}], but the arm's are [{}]: correct arm.topic, "
        "robot.base_frame or robot.tip_frame"
    )
    CONTROLLER_ORDER = "the controller {} takes its joints in another order: set robot.joints: [{}]"
    CONTROLLER_INTERFACE = "the controller {} commands {}, but arm.output is {}: change either"


@dataclass(frozen=True, init=False)
class Reason:
    cause: Cause
    facts: tuple[str, ...]

    def __init__(self, cause: Cause, *facts: object) -> None:
        object.__setattr__(self, "cause", cause)
        object.__setattr__(self, "facts", tuple(map(str, facts)))

    def __str__(self) -> str:
        return self.cause.value.format(*self.facts)


class Refusal(Exception):
    """A request that the supervisor does not grant."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(str(reason))
        self.reason = reason
