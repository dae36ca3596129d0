"""The entry points of the nodes."""

import gc
import importlib
import signal
import sys
from functools import partial
from threading import Event

from pbvs_ros.errors import InputError, JobError
from pbvs_ros.nodes.bringup.standalone import ensure_ros
from pbvs_ros.process import configure_libraries

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def run(executable: str) -> int:
    """Run the node of this module of `pbvs_ros.nodes` until a signal asks it to stop."""
    stop = Event()
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: stop.set())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)  # the launcher held them until now
    configure_libraries()
    gc.disable()  # collecting would take a fifth of the start-up; the node turns it on again
    try:
        ensure_ros()
        from pbvs_ros.nodes.bringup.context import discovering, ros_context

        with ros_context(sys.argv):
            with discovering():
                node = importlib.import_module(f"pbvs_ros.nodes.{executable}").NODE(executable)
            try:
                node.run(stop)
            finally:
                node.destroy_node()
    except (InputError, JobError) as error:
        print(f"{executable}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


feature_extractor = partial(run, "feature_extractor")
pose_estimator = partial(run, "pose_estimator")
pbvs_controller = partial(run, "pbvs_controller")
trajectory_generator = partial(run, "trajectory_generator")
simulated_cell = partial(run, "simulated_cell")
