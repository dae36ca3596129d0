"""Compile the numerical code now, so that the first start is quick."""

import sys
from argparse import ArgumentParser, Namespace
from concurrent.futures import ThreadPoolExecutor


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--verbose", action="store_true", help="say what is being compiled")


def run(options: Namespace) -> int:
    from pbvs_ros.estimation.kalman import filter as kalman
    from pbvs_ros.motion import generator
    from pbvs_ros.nodes.bringup.standalone import ensure_ros
    from pbvs_ros.vision import trackers

    with ThreadPoolExecutor(1) as pool:  # the messages are built by other processes
        messages = pool.submit(ensure_ros, is_strict=True)
        parts = {"trackers": trackers, "generator": generator, "filter": kalman}
        for name, module in parts.items():
            if options.verbose:
                print(f"Compiling the {name}...", file=sys.stderr, flush=True)
            module.compile_kernels()
        messages.result()
    return 0
