"""`pbvs calibrate auto`: check the cell, ask, let the arm take its own views, and solve."""

import math
import select
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from pbvs_ros.calibration.auto.envelope import MAX_DESCENT, MAX_TRAVEL, MAX_TURN
from pbvs_ros.calibration.auto.tour import SMALL_TURN, SPEEDS
from pbvs_ros.calibration.calibrate import report_of
from pbvs_ros.calibration.lens import MARK, check_board
from pbvs_ros.calibration.report import Report
from pbvs_ros.calibration.sources import feature_tracker
from pbvs_ros.config.files import check_replaceable, make_folder, write_text
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError, JobError
from pbvs_ros.nodes.bringup.claims import check_unclaimed
from pbvs_ros.nodes.bringup.layout import lay_out
from pbvs_ros.nodes.bringup.processes import NodeProcesses
from pbvs_ros.nodes.bringup.signals import StopRequest
from pbvs_ros.nodes.bringup.standalone import ensure_ros
from pbvs_ros.vision.trackers import compile_kernels

if TYPE_CHECKING:
    from pbvs_ros.nodes.tools.calibration_pilot import CalibrationPilot


def calibrate_automatically(options: Namespace, cell: Cell, camera: str, namespace: str) -> Report:
    if not cell.has_arm:
        raise InputError(f"{cell.source}: robot is missing, so there is no arm to move.")
    target = cell_target(cell)
    lens_file = options.out.with_name(f"{options.out.stem}.camera.yaml")
    if options.intrinsics:
        check_board(target)
        check_replaceable(lens_file, MARK.encode(), "a lens of `pbvs calibrate`")
    with _start_nodes(cell, camera, namespace, target, options.intrinsics) as pilot:
        # The question comes last, so that the arm never starts while someone places the board.
        pilot.wait_until_ready()
        print(_warning(cell), flush=True)
        if not options.yes:
            confirm(pilot.listen)
        tour = pilot.run_tour()
    print("The arm is disabled. Solving...", flush=True)
    settings, capture = cell.camera[camera], tour.capture
    try:
        lens = capture.fit_lens(settings.is_rectified) if options.intrinsics else None
        report = report_of(capture.solve(settings.time_offset), cell, camera, tour.notes())
    except JobError as error:
        raise JobError(" ".join([str(error), *tour.notes()])) from None
    if lens:
        make_folder(lens_file.parent)
        write_text(lens_file, lens.text(camera))
        report = replace(report, lens=str(lens), lens_file=lens_file.name)
    return report


def confirm(listen: Callable[[], None]) -> None:
    """Raise unless the user answers yes. `listen` is called over and over until they answer."""
    print("Move the arm now? [y/N] ", end="", flush=True)
    while sys.stdin and not select.select([sys.stdin], [], [], 0)[0]:
        listen()
    if not sys.stdin or sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise JobError("the arm was not moved. Answer y, or give --yes.")


def _warning(cell: Cell) -> str:
    speed, tip = min(SPEEDS[0], cell.control.max_linear_speed), cell.robot.tip_frame
    listed = Path(cell.guard.obstacles).name
    known = f"only the obstacles in {listed}" if listed else "of no obstacles"
    return (
        f"THE ARM WILL MOVE, at {100 * speed:g} cm/s at most.\n"
        f"It turns {tip} by {math.degrees(SMALL_TURN):.0f}° about each axis, and then takes views "
        "of the board from all sides.\n"
        f"{tip} goes up to {100 * MAX_TRAVEL:.0f} cm from where it is, up to "
        f"{100 * MAX_DESCENT:.0f} cm towards the board, and turns by up to "
        f"{math.degrees(MAX_TURN):.0f}°.\n"
        f"It knows {known}. Clear that space for the tool too, and hold the emergency stop."
    )


@contextmanager
def _start_nodes(
    cell: Cell, camera: str, namespace: str, target: Target, fits_lens: bool
) -> Iterator["CalibrationPilot"]:
    """The generator in a process of its own, and the pilot in this one. The arm brakes on exit."""
    tracker = feature_tracker(target, cell)
    check_unclaimed(cell, namespace, ("generator", "controller"))
    ensure_ros()
    from pbvs_ros.nodes.bringup.context import ros_context
    from pbvs_ros.nodes.tools.calibration_pilot import CalibrationPilot

    print("Checking the arm, the camera and the board. Nothing moves yet.", flush=True)
    compile_kernels(target)
    with tempfile.TemporaryDirectory(prefix="pbvs_") as folder, StopRequest() as stop:
        nodes = lay_out(cell, namespace, Path(folder), ["generator"])
        arguments = ["--ros-args", "-r", f"__ns:={namespace}", *nodes[0].parameter_arguments]

        def check() -> None:
            if stop.is_set:
                print(
                    "\nInterrupted: the arm is disabled, and nothing is written.", file=sys.stderr
                )
                raise KeyboardInterrupt
            try:
                processes.check()
            except (InputError, JobError):
                sys.stderr.write(log.read_text(errors="replace"))  # which says why it ended
                raise

        with (
            (log := Path(folder, "generator.log")).open("w") as stream,
            NodeProcesses(nodes, stop, stream) as processes,
            ros_context(arguments),
        ):
            pilot = CalibrationPilot(camera, target, tracker, fits_lens, check)
            try:
                yield pilot
            finally:
                pilot.destroy_node()
