"""What a controller manager says of its controllers, and whether ours may be sent commands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pbvs_ros.config.groups.robot import ArmSettings
from pbvs_ros.supervision.causes import Cause, Reason

_INTERFACES = {"joint_position": "position", "joint_velocity": "velocity"}  # outputs with no names


@dataclass(frozen=True)
class ControllerInfo:
    """One of ros2_control's controllers. What could not be read is empty, or zero."""

    node: str  # its full name
    state: str
    joints: tuple[str, ...] = ()  # in the order of a command
    interfaces: tuple[str, ...] = ()  # that it commands, such as "position"
    rate: float = 0.0

    @property
    def is_active(self) -> bool:
        return self.state == "active"


@dataclass(frozen=True)
class Receiver:
    """Whoever takes our commands. A `problem` bars arming, and ends a stream at once."""

    problem: Reason | None = None
    rate: float = 0.0  # of its cycle, if that is known
    advice: str = ""


def find_controller(
    controllers: Sequence[ControllerInfo], topic: str, listeners: Sequence[str]
) -> ControllerInfo | None:
    """The one that subscribes to `topic`, or that would by its name. An active one comes first."""
    own = [c for c in controllers if c.node in listeners or c.node == topic.rpartition("/")[0]]
    return max(own, key=lambda controller: controller.is_active, default=None)


def judge(
    ours: ControllerInfo,
    controllers: Sequence[ControllerInfo],
    arm: ArmSettings,
    joints: Sequence[str],
) -> Receiver:
    """Whether `ours` will take this output for these `joints` as it is meant."""
    ours = replace(ours, joints=tuple(_unchained(name, joints) for name in ours.joints))
    return Receiver(_problem(ours, controllers, arm.output, joints), ours.rate, _advice(ours, arm))


def _unchained(name: str, joints: Sequence[str]) -> str:
    """In a chain of controllers, a joint's name has the next controller's in front."""
    return next((j for j in joints if name not in joints and name.endswith(f"/{j}")), name)


def _problem(
    ours: ControllerInfo, controllers: Sequence[ControllerInfo], output: str, joints: Sequence[str]
) -> Reason | None:
    if not ours.is_active:
        rivals = [c.node for c in controllers if c.is_active and set(c.joints) & set(joints)]
        hint = f", or set arm.output and arm.topic for {rivals[0]}" if rivals else ""
        return Reason(Cause.CONTROLLER_INACTIVE, ours.node, ours.state, hint)
    if ours.joints and output.startswith("joint_") and set(ours.joints) != set(joints):
        return Reason(Cause.CONTROLLER_JOINTS, ours.node, ", ".join(ours.joints), ", ".join(joints))
    if output in _INTERFACES:
        if ours.interfaces and ours.interfaces != (_INTERFACES[output],):
            return Reason(
                Cause.CONTROLLER_INTERFACE, ours.node, " and ".join(ours.interfaces), output
            )
        if ours.joints and list(ours.joints) != list(joints):
            return Reason(Cause.CONTROLLER_ORDER, ours.node, ", ".join(ours.joints))
    return None


def _advice(ours: ControllerInfo, arm: ArmSettings) -> str:
    """A forward controller does not interpolate: each of its cycles needs as many of ours."""
    if arm.output not in _INTERFACES or not ours.rate:
        return ""
    ratio = arm.rate / ours.rate
    if ratio > 0.999 and abs(ratio - round(ratio)) < 1e-3:
        return ""
    remedy = f"set arm.rate to {ours.rate:g}, or use" if 100 <= ours.rate <= 1000 else "use"
    return (
        f"{ours.node} runs at {ours.rate:g} Hz and arm.rate is {arm.rate:g}, so the arm gets "
        f"uneven steps: {remedy} joint_trajectory"
    )
