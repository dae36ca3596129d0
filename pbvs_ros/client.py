"""Sending goals to a running cell from Python.

    with Client() as arm:
        result = arm.servo_to((0, 0, 0.25), timeout=20)

The client has a ROS context and a thread of its own. So it needs no `rclpy.init`, and its calls may
block inside another node's callbacks.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pbvs_ros.config.names import check_namespace
from pbvs_ros.config.settings import DEFAULT_NAMESPACE
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.nodes.bringup.standalone import ensure_ros
from pbvs_ros.supervision.action.request import Code, Phase, Progress, Request, Result

__all__ = ["Client", "Code", "Phase", "Progress", "Result"]


class Client:
    """Calls the `servo_to` action of the cell in `namespace`. If this program ends, the arm stops.

    A goal that fails gives a false `Result`. `InputError` is raised for a wrong argument, and
    `JobError` if the cell does not answer within `patience` seconds.
    """

    def __init__(self, namespace: str = DEFAULT_NAMESPACE, patience: float = 10.0) -> None:
        namespace = check_namespace(namespace)
        ensure_ros()
        from pbvs_ros.nodes.action.caller import Caller

        self._caller = Caller(namespace, patience)

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def servo_to(
        self,
        xyz: Sequence[float] | None = None,
        quaternion: Sequence[float] | None = None,
        frame: str = "",
        free: Iterable[str] | str = (),
        blind: float = 0.0,
        timeout: float = 0.0,
        *,
        standoff: float = 0.0,
        approach_axis: Sequence[float] = (0.0, 0.0, 0.0),
        keep_following: bool = False,
        speed: float = 0.0,
        angular_speed: float = 0.0,
        position_tolerance: float = 0.0,
        angle_tolerance: float = 0.0,
        target: str = "",
        tag_id: int | None = None,
        on_progress: Callable[[Progress], None] | None = None,
    ) -> Result:
        """Servo until the target is at `xyz` and `quaternion` (xyzw) in `frame`, and disable.

        With no `xyz` it takes the cell's goal. ServoTo.action explains the other arguments.
        `on_progress` is called ten times a second, on this thread. Ctrl-C cancels the goal, and so
        does `stop` from another thread.
        """
        if xyz is None and quaternion is not None:
            raise InputError("a quaternion needs xyz too")
        names = free.replace(",", " ").split() if isinstance(free, str) else free
        x, y, z = _numbers("approach_axis", approach_axis, 3)
        request = Request(
            None if xyz is None else _pose(xyz, (0, 0, 0, 1) if quaternion is None else quaternion),
            frame,
            tuple(name.lower() for name in names),
            position_tolerance=position_tolerance or 0.0,
            angle_tolerance=angle_tolerance or 0.0,
            max_linear_speed=speed or 0.0,
            max_angular_speed=angular_speed or 0.0,
            timeout=timeout or 0.0,
            keep_following=keep_following,
            target=target,
            tag_id=-1 if tag_id is None else tag_id,
            standoff=standoff or 0.0,
            approach_axis=(x, y, z),
            blind=blind or 0.0,
        )
        return self._caller.run(request, on_progress)

    def retreat(
        self,
        distance: float,
        frame: str = "",
        *,
        approach_axis: Sequence[float] = (0.0, 0.0, 0.0),
        speed: float = 0.0,
    ) -> Result:
        """Back straight away along the approach axis, whatever is seen, as after a grasp."""
        if not distance > 0:
            raise InputError(f"the distance of a retreat is {distance}, but must be above 0")
        x, y, z = _numbers("approach_axis", approach_axis, 3)
        request = Request(
            frame=frame, retreat=distance, approach_axis=(x, y, z), max_linear_speed=speed
        )
        return self._caller.run(request, None)

    def grip(
        self, width: float, effort: float = 0.0, action: str = "/gripper_controller/gripper_cmd"
    ) -> bool:
        """Move a gripper through `control_msgs/GripperCommand`. True if it stalled on something."""
        return self._caller.grip(action, float(width), float(effort))

    def wait_while_following(self) -> str:
        """Block for as long as the arm is enabled. Returns the cell's state after that."""
        return self._caller.wait_until_disabled()

    def stop(self) -> None:
        """Disable the arm, which ends any goal and any following."""
        self._caller.disable()

    def close(self) -> None:
        """Stop the arm if it still follows a goal of ours, and leave ROS."""
        self._caller.close()


def _numbers(name: str, values: Sequence[float], count: int) -> list[float]:
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape != (count,) or not (np.abs(numbers) < 1e6).all():
        raise InputError(f"{name} must be {count} finite numbers, not {values!r}")
    return list(numbers.tolist())


def _pose(xyz: Sequence[float], quaternion: Sequence[float]) -> np.ndarray:
    if np.linalg.norm(xyzw := _numbers("quaternion", quaternion, 4)) < 1e-3:
        raise InputError("the quaternion is zero, which is no rotation. Identity is 0 0 0 1")
    return se3.pose(_numbers("xyz", xyz, 3), xyzw)
