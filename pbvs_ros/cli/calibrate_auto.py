"""`pbvs calibrate auto`: ask, let the arm take its own views, and solve."""

import math
import tempfile
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from pbvs_ros.calibration.auto import tour
from pbvs_ros.calibration.auto.observations import Observations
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
from pbvs_ros.vision.trackers import Tracker, compile_kernels


def calibrate_by_itself(options: Namespace, cell: Cell, camera: str, namespace: str) -> Report:
    if not cell.has_arm:
        raise InputError(f"{cell.source}: robot is missing, so there is no arm to move.")
    target = cell_target(cell)
    lens_file = options.out.with_name(f"{options.out.stem}.camera.yaml")
    if options.intrinsics:
        check_board(target)
        check_replaceable(lens_file, MARK.encode(), "a lens of `pbvs calibrate`")
    tracker = feature_tracker(target, cell)
    check_unclaimed(cell, namespace, ("generator", "controller"))
    if not options.yes:
        _confirm(cell)
    observations = _observe(cell, camera, namespace, target, tracker, options.intrinsics)
    print("The arm is back, and disabled. Solving...", flush=True)
    settings = cell.camera[camera]
    lens = observations.fit_lens(settings.is_rectified) if options.intrinsics else None
    report = report_of(observations.solve(settings.time_offset), cell, camera, [])
    if lens:
        make_folder(lens_file.parent)
        write_text(lens_file, lens.text(camera))
        report = replace(report, lens=str(lens), lens_file=lens_file.name)
    return report


def _confirm(cell: Cell) -> None:
    speed = min(tour.SPEEDS[0], cell.control.max_linear_speed)
    print(
        f"THE ARM WILL MOVE, at {100 * speed:g} cm/s at most. It turns {cell.robot.tip_frame} by "
        f"{math.degrees(tour.PROBE):.0f}° about each axis.\nThen it goes round the board, up to "
        f"{100 * tour.REACH:.0f} cm from where it is, and turned by up to 60°.\nIt knows only the "
        "obstacles that you have listed. Clear that space, and hold the emergency stop."
    )
    try:
        answer = input("Move the arm? [y/N] ")
    except EOFError:
        answer = ""
    if answer.strip().lower() not in ("y", "yes"):
        raise JobError("the arm was not moved. Answer y, or give --yes.")


def _observe(
    cell: Cell, camera: str, namespace: str, target: Target, tracker: Tracker, fits_lens: bool
) -> Observations:
    ensure_ros()
    from pbvs_ros.nodes.bringup.context import ros_context
    from pbvs_ros.nodes.tools.calibration_pilot import CalibrationPilot

    compile_kernels(target)
    with tempfile.TemporaryDirectory(prefix="pbvs_") as folder, StopRequest() as stop:
        nodes = lay_out(cell, namespace, Path(folder), ["generator"])
        arguments = ["--ros-args", "-r", f"__ns:={namespace}", *nodes[0].parameter_arguments]

        def check() -> None:
            if stop.is_set:
                raise KeyboardInterrupt
            processes.check()

        with NodeProcesses(nodes, stop) as processes, ros_context(arguments):
            pilot = CalibrationPilot(camera, target, tracker, fits_lens)
            try:
                return pilot.lead(check)
            finally:
                pilot.destroy_node()
