"""Move the arm to a goal, and then disable it. `pbvs up` must be running."""

import math
import signal
import sys
import time
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from pbvs_ros.cli.options import add_namespace
from pbvs_ros.errors import InputError, JobError

if TYPE_CHECKING:
    from pbvs_ros.client import Progress

_NUMBERS = {
    "blind": ("M", "the last M metres may be made without seeing the target"),
    "standoff": ("M", "line up this far short of the goal, and then go straight in"),
    "timeout": ("S", "give up after this long (default: never)"),
    "speed": ("M/S", "lower the speed limit for this goal"),
    "position_tolerance": ("M", "position error that counts as reached (default: the cell's)"),
    "angle_tolerance": ("RAD", "angle error that counts as reached (default: the cell's)"),
}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--xyz",
        type=float,
        nargs=3,
        metavar=tuple("XYZ"),
        help="where the target should be in --frame, in metres (default: the cell's goal)",
    )
    add(
        "--quaternion",
        type=float,
        nargs=4,
        metavar=tuple("XYZW"),
        help="the target's orientation in --frame (default: 0 0 0 1)",
    )
    add(
        "--frame",
        default="",
        metavar="F",
        help="a frame that moves with the tip (default: the first camera's)",
    )
    add(
        "--free",
        nargs="+",
        default=[],
        metavar="AXES",
        help="the target's axes on which any value will do: x y z rx ry rz",
    )
    for name, (unit, text) in _NUMBERS.items():
        add(f"--{name.replace('_', '-')}", type=float, default=0.0, metavar=unit, help=text)
    add(
        "--target",
        default="",
        metavar="NAME",
        help="servo on another target, from the parameter `targets`",
    )
    add("--tag-id", type=int, metavar="N", help="follow this tag in place of the target file's")
    add("--follow", action="store_true", help="once there, keep following until Ctrl-C")
    add_namespace(parser)


def run(options: Namespace) -> int:
    from pbvs_ros.client import Client, Code
    from pbvs_ros.nodes.bringup.standalone import ensure_ros
    from pbvs_ros.nodes.bringup.transport import use_sockets

    ensure_ros()
    use_sockets()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # which cancels the goal
    numbers = {name: getattr(options, name) for name in _NUMBERS}
    with Client(options.namespace) as client:
        result = client.servo_to(
            options.xyz,
            options.quaternion,
            options.frame,
            " ".join(options.free),
            keep_following=options.follow,
            target=options.target,
            tag_id=options.tag_id,
            on_progress=_Printer().show,
            **numbers,
        )
        if not result:
            raise (InputError if result.code is Code.INVALID_GOAL else JobError)(str(result))
        print(f"{result} ({_error(result.position_error, result.angle_error)})", flush=True)
        if options.follow:
            print("Following. Ctrl-C stops the arm.", flush=True)
            try:
                raise JobError(f"the following has ended: {client.wait_while_following()}")
            except KeyboardInterrupt:
                client.stop()
    return 0


class _Printer:
    """A line for each change of phase, and one a second."""

    def __init__(self) -> None:
        self._label, self._shown = "", -math.inf

    def show(self, progress: "Progress") -> None:
        label = progress.phase.name.lower() + (" blind" if progress.is_blind else "")
        if label != self._label or time.monotonic() - self._shown > 1:
            self._label, self._shown = label, time.monotonic()
            parts = _error(progress.position_error, progress.angle_error), progress.message
            print(
                f"{label:17} {'; '.join(filter(None, parts))}".rstrip(), file=sys.stderr, flush=True
            )


def _error(distance: float, angle: float) -> str:
    if math.isnan(distance):
        return ""
    return f"{1e3 * distance:.1f} mm and {math.degrees(angle):.2f}° off"
