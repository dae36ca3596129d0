"""One run of the simulated cell through the real nodes, on a private loopback domain."""

import tempfile
import time
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console

from pbvs_ros.config.files import make_folder, replaceable_name, unused, write_text
from pbvs_ros.config.settings import DEFAULT_NAMESPACE, Cell
from pbvs_ros.errors import InputError, JobError
from pbvs_ros.nodes.bringup.isolation import private_domain
from pbvs_ros.nodes.bringup.layout import PARTS, lay_out
from pbvs_ros.nodes.bringup.processes import NodeProcesses
from pbvs_ros.nodes.bringup.signals import StopRequest
from pbvs_ros.nodes.bringup.standalone import ensure_ros
from pbvs_ros.nodes.tools.viewer.process import ViewerProcess
from pbvs_ros.recording.trace import Trace, error_text
from pbvs_ros.sim.scenario import SCENARIOS, robot_name
from pbvs_ros.viewer import Rights

if TYPE_CHECKING:
    from pbvs_ros.nodes.tools.demo_operator import DemoOperator
    from pbvs_ros.recording.reports.pick_report import PickLog

_START_LIMIT, _SERVO_LIMIT = 120.0, 25.0  # seconds; the first start compiles
_HOLD = 1.5  # seconds that the run goes on once it has converged
_LOG_HEADING = "The output of the nodes of pbvs demo.\n"


def log_file(out: Path) -> Path:
    return replaceable_name(out / "nodes.log", _LOG_HEADING.encode())


def run_demo(
    cell: Cell, out: Path, picks: "PickLog | None" = None, view: Rights | None = None
) -> tuple[Trace, Path, str]:
    """The run's trace, its bag, and why it was cut short if it was. An older bag is kept.

    With `picks`, the example script moves the arm, and they are filled in. With `view`, the run
    waits for a browser, and the nodes stay up afterwards until Ctrl-C.
    """
    assert cell.goal.camera_M_goal is not None
    trace = Trace(cell.goal.camera_M_goal, SCENARIOS[robot_name(cell.sim.scenario)].bounds)
    with tempfile.TemporaryDirectory(prefix="pbvs_") as folder:
        nodes = lay_out(cell, DEFAULT_NAMESPACE, Path(folder), PARTS)
        make_folder(out)
        ensure_ros()
        from pbvs_ros.nodes.tools.demo_operator import TRUTH, DemoOperator
        from pbvs_ros.nodes.tools.recorder import recording

        bag_folder, failure = unused(out / "bag"), ""
        write_text(log_file(out), _LOG_HEADING)
        with (
            StopRequest(is_ending=True) as stop,
            private_domain() as domain,
            log_file(out).open("a") as log,
            ViewerProcess(view, cell, DEFAULT_NAMESPACE, Path(folder), stop, awaits_browser=True)
            if view
            else nullcontext(),
            ExitStack() as taping,
            ExitStack() as running,
        ):
            recorder = taping.enter_context(
                recording(cell, DEFAULT_NAMESPACE, bag_folder, (TRUTH,))
            )
            processes = running.enter_context(NodeProcesses(nodes, stop, log))
            print(f"Starting the nodes on this host only, in ROS domain {domain}.", flush=True)
            try:
                if picks:
                    from pbvs_ros.nodes.tools.pick_demo import PickOperator

                    PickOperator(cell, recorder, trace, picks).operate(processes)
                else:
                    _operate(DemoOperator(cell, recorder, trace), processes, trace)
            except (InputError, JobError) as error:
                failure = str(error)
            if view:
                taping.close()
                print(f"The run is over{f': {failure}' if failure else '.'}")
                print("The view stays up. Ctrl-C ends it, and writes the report.", flush=True)
                while not stop.wait(0.1):
                    pass
    return trace, bag_folder, failure


def _operate(operator: "DemoOperator", processes: NodeProcesses, trace: Trace) -> None:
    console, start, printed = Console(), time.time(), ""
    with console.status("starting") as status:
        while not processes.stop.wait(0.02):
            processes.check()
            operator.poll()
            state, now = operator.state, time.time()
            is_late = trace.twists and now - trace.twists[0][0] > _SERVO_LIMIT
            if operator.has_faulted or is_late:
                raise JobError(f"the controller ended with {operator.verdict}.")
            if not trace.twists:
                if operator.sees_target:
                    operator.enable()
                if now - start > _START_LIMIT:
                    cause = operator.refusal or operator.verdict or "no estimate"
                    raise JobError(f"servoing did not start: {cause}.")
            elif state == "converged" and now - trace.states[-1][0] > _HOLD:
                return
            error = error_text(*trace.error(trace.truths[-1][1])) if trace.truths else "unknown"
            line, moment = f"{state:10} true error {error}", f"{int(now - start):3} s"
            status.update(line)
            if not console.is_terminal and moment != printed:
                print(f"{(printed := moment)}  {line}", flush=True)
    raise KeyboardInterrupt
