"""Starting ROS. This imports nothing heavy, so that it can come first."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import rclpy
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from pbvs_ros.errors import InputError
from pbvs_ros.nodes.bringup.transport import transport_environment

DISCOVERY = 3.3  # seconds. A newcomer that misses a peer's first answer waits 3 s for its next.


@contextmanager
def ros_context(arguments: Sequence[str]) -> Iterator[None]:
    """ROS, with signals left to the caller: the generator must still publish while it brakes.

    Unless a DDS profile has been chosen, the process gets ours for images.
    """
    os.environ.update(transport_environment(has_images=True))
    try:
        rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(cannot_start(error)) from None
    try:
        yield
    finally:
        rclpy.try_shutdown()


def cannot_start(error: RuntimeError) -> str:
    """What to say when a ROS context fails to start, without the place in rcl's source."""
    cause = str(error).split(", at ")[0].strip()
    return f"ROS cannot start: {cause}. Check the arguments and ROS_* variables."


@contextmanager
def discovering() -> Iterator[None]:
    """Find the other participants while the caller loads and makes its first node."""
    placeholder = rclpy.create_node(
        "_starting",
        parameter_overrides=[Parameter("start_type_description_service", value=False)],
        use_global_arguments=False,
        enable_rosout=False,
        start_parameter_services=False,
    )
    try:
        yield
    finally:
        placeholder.destroy_node()
