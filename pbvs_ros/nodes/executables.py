"""The entry points of the nodes."""

import gc
import importlib
import sys
from contextlib import ExitStack, closing
from functools import partial

from pbvs_ros.errors import InputError, JobError
from pbvs_ros.nodes.bringup.signals import StopRequest
from pbvs_ros.nodes.bringup.standalone import ensure_ros
from pbvs_ros.nodes.bringup.transport import keep_sockets_on_localhost, use_sockets
from pbvs_ros.process import configure_libraries, keep_freed_memory

_WITHOUT_IMAGES = "pbvs_controller", "trajectory_generator", "velocity_watchdog", "simulated_cell"


def run(executable: str) -> int:
    """Run the node of this module of `pbvs_ros.nodes` until a signal asks it to stop."""
    try:
        with StopRequest(is_ending=True) as stop:
            _run(executable, stop)
    except (InputError, JobError) as error:
        print(f"{executable}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


def _run(executable: str, stop: StopRequest) -> None:
    configure_libraries()
    keep_freed_memory()
    gc.disable()  # collecting would take a fifth of the start-up
    ensure_ros()
    from pbvs_ros.nodes.bringup.context import discovering, ros_context

    with ExitStack() as stack:
        arguments = []
        if executable == "simulated_cell":
            from pbvs_ros.nodes.simulated_camera import CameraDriver

            arguments.append(stack.enter_context(closing(CameraDriver())))
        if executable in _WITHOUT_IMAGES:  # also under `ros2 run`, which has no launcher to say so
            use_sockets()
        keep_sockets_on_localhost()
        stack.enter_context(ros_context(sys.argv))
        with discovering():
            module = importlib.import_module(f"pbvs_ros.nodes.{executable}")
            node = module.NODE(executable, *arguments)
        stack.callback(node.destroy_node)
        gc.freeze()  # so that collections pass over all that start-up made
        gc.enable()
        node.run(stop)


feature_extractor = partial(run, "feature_extractor")
pose_estimator = partial(run, "pose_estimator")
pbvs_controller = partial(run, "pbvs_controller")
trajectory_generator = partial(run, "trajectory_generator")
velocity_watchdog = partial(run, "velocity_watchdog")
simulated_cell = partial(run, "simulated_cell")
