"""Start the servoing nodes for your camera and arm. Nothing moves until you enable it."""

import tempfile
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path

from pbvs_ros.cli.options import (
    add_config,
    add_estimator,
    add_live_view,
    add_namespace,
    live_view,
    overrides,
)
from pbvs_ros.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    add_estimator(parser)
    add_namespace(parser)
    parser.add_argument(
        "--only",
        default="generator,controller,estimation",
        metavar="PARTS",
        help=(
            "which of generator, controller, estimation and simulator to start (default: "
            "%(default)s)"
        ),
    )
    parser.add_argument(
        "--record",
        type=Path,
        nargs="?",
        const=Path(),
        metavar="DIR",
        help="save a bag (default: pbvs_DATE_TIME)",
    )
    parser.add_argument(
        "--compress",
        nargs="?",
        const="zstd",
        default="none",
        choices=("none", "zstd", "jpeg"),
        help="the bag: zstd (if no word follows) loses nothing; jpeg is several times smaller",
    )
    add_live_view(parser)


def run(options: Namespace) -> int:
    from datetime import datetime

    from pbvs_ros.config.cell import limit_notes, load_cell
    from pbvs_ros.config.names import check_namespace
    from pbvs_ros.nodes.bringup.claims import check_unclaimed
    from pbvs_ros.nodes.bringup.layout import lay_out, read_parts
    from pbvs_ros.nodes.bringup.processes import NodeProcesses
    from pbvs_ros.nodes.bringup.signals import StopRequest
    from pbvs_ros.nodes.bringup.standalone import ensure_ros
    from pbvs_ros.nodes.tools.viewer.process import ViewerProcess

    namespace, view = check_namespace(options.namespace), live_view(options)
    cell = load_cell(options.config, overrides(options), namespace)
    bag = options.record
    if bag == Path():  # --record was given no folder
        bag = Path(f"pbvs_{datetime.now():%Y%m%d_%H%M%S}")
    if options.compress != "none" and not bag:
        raise InputError("--compress is for a recording. Give --record too.")
    if bag and bag.exists():
        raise InputError(f"{bag}: exists already. Give --record a new folder.")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pbvs_")))
        if not (nodes := lay_out(cell, namespace, folder, read_parts(options.only))):
            raise InputError(f"{cell.source}: robot is missing, so there is no generator to start.")
        check_unclaimed(cell, namespace, read_parts(options.only))
        ensure_ros()
        for note in limit_notes(cell, options.config, namespace):
            print(f"Warning: {note}")
        stop = stack.enter_context(StopRequest(is_ending=True))
        viewer = view and stack.enter_context(ViewerProcess(view, cell, namespace, folder, stop))
        print(f"Starting {', '.join(node.name for node in nodes)}. Ctrl-C brakes and ends them.")
        print("Nothing moves until the enable service is called: pbvs call enable", flush=True)
        recorder = None
        if bag:
            from pbvs_ros.nodes.tools.recorder import recording
            from pbvs_ros.recording.bags.writer import Compression

            compression = Compression(options.compress)
            recorder = stack.enter_context(recording(cell, namespace, bag, (), compression))
            print(f"Recording to {bag}.", flush=True)
        processes = stack.enter_context(NodeProcesses(nodes, stop))
        while not stop.wait(0.03 if recorder else 0.1):
            processes.check()
            if recorder:
                recorder.poll()
            if viewer:
                viewer.check()
    return 0
