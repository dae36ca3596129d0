"""Find a camera's mount and time offset, and write them as a parameter file."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from pbvs_ros.cli.options import add_config, add_namespace, print_facts
from pbvs_ros.errors import InputError

if TYPE_CHECKING:
    from pbvs_ros.config.settings import Cell


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "input",
        type=Path,
        metavar="INPUT",
        help=(
            "a bag, a CSV of image,x,y,z,qx,qy,qz,qw (tip in base), or an easy_handeye2 "
            "result; the word live, to record while you jog the arm; or the word auto, to let the "
            "arm take its own views"
        ),
    )
    add_config(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="to give as a further --config"
    )
    add_namespace(parser)
    parser.add_argument(
        "--seconds",
        type=float,
        default=600.0,
        metavar="S",
        help="ends a live recording, as Ctrl-C does",
    )
    parser.add_argument("--intrinsics", action="store_true", help="with auto: find the lens too")
    parser.add_argument("--yes", action="store_true", help="with auto: move the arm without asking")
    parser.add_argument("--camera", default="", metavar="NAME", help="default: the first")
    parser.add_argument(
        "--arm-poses",
        type=Path,
        metavar="FILE",
        help="a CSV of t,x,y,z,qx,qy,qz,qw (tip in base); INPUT is then one of the camera in the "
        "target's frame",
    )


def run(options: Namespace) -> int:
    from pbvs_ros.calibration.calibrate import calibrate, chosen_camera
    from pbvs_ros.config.cell import load_cell
    from pbvs_ros.config.files import make_folder, write_text
    from pbvs_ros.config.names import check_namespace, with_full_topics

    namespace = check_namespace(options.namespace)
    cell = with_full_topics(load_cell(options.config, namespace=namespace), namespace)
    source, camera = options.input, chosen_camera(cell, options.camera)
    _check_out(options.out, camera)
    mode = "" if source.exists() else str(source)  # a file named auto or live is still a file
    if mode == "auto":
        from pbvs_ros.cli.calibrate_auto import calibrate_automatically

        report = calibrate_automatically(options, cell, camera, namespace)
    elif options.intrinsics:
        raise InputError("--intrinsics is only for `pbvs calibrate auto`. Leave it out.")
    else:
        source = _record(options, cell, namespace) if mode == "live" else source
        report = calibrate(source, cell, camera, options.arm_poses)
    make_folder(options.out.parent)
    write_text(options.out, report.text())
    print_facts(report.facts() | {"Written to": str(options.out)})
    for note in report.notes:
        print(note, file=sys.stderr)
    return 0


def _record(options: Namespace, cell: "Cell", namespace: str) -> Path:
    """The folder of a new bag of the live cell."""
    from pbvs_ros.config.files import unused
    from pbvs_ros.nodes.bringup.standalone import ensure_ros

    if not options.seconds > 0:
        raise InputError(f"--seconds is {options.seconds}. Give a positive time.")
    if options.arm_poses:
        raise InputError("--arm-poses is not for a live recording. Leave it out.")
    ensure_ros()
    from pbvs_ros.nodes.tools.recorder import record_until_stopped

    folder = unused(options.out.with_name(f"{options.out.stem}_bag"))
    advice = "Jog the arm, turning it about all three axes with the target in view. Ctrl-C ends."
    print(advice, flush=True)
    record_until_stopped(cell, namespace, folder, options.seconds)
    print(f"The recording is kept in {folder}.")
    return folder


def _check_out(out: Path, camera: str) -> None:
    """Only this camera's earlier calibration may be replaced, if nothing was added to it."""
    from pbvs_ros.calibration.report import SIGNATURE
    from pbvs_ros.config.cell import read_values
    from pbvs_ros.config.files import check_replaceable

    check_replaceable(out, SIGNATURE.encode(), "a calibration")
    if not out.exists() or not out.stat().st_size:
        return
    keys = ("parent_frame", "xyz", "quaternion_xyzw", "time_offset", "calibration")
    ours = {"format_version", *(f"camera.{camera}.{key}" for key in keys)}
    if others := sorted(read_values(out).keys() - ours):
        raise InputError(
            f'{out}: holds {others[0]}, which is no part of the calibration of "{camera}". Choose '
            "another --out."
        )
