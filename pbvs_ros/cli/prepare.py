"""Compile the numerical code now, so that the first start is quick."""

import importlib
import os
import sys
import time
from argparse import ArgumentParser, Namespace

# Each job's module and function, with the longest first.
_JOBS = {
    "ROS messages": ("pbvs_ros.nodes.bringup.standalone", "generate_messages"),
    "trajectory generator": ("pbvs_ros.motion.generator", "compile_kernels"),
    "trackers": ("pbvs_ros.vision.trackers", "compile_kernels"),
    "controller": ("pbvs_ros.control.warm_up", "compile_kernels"),
    "estimator": ("pbvs_ros.estimation.warm_up", "compile_kernels"),
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--verbose", action="store_true", help="say how long each part takes")


def run(options: Namespace) -> int:
    from concurrent.futures import ProcessPoolExecutor, as_completed

    from rich.console import Console

    with ProcessPoolExecutor(min(len(os.sched_getaffinity(0)), len(_JOBS))) as pool:
        waiting = {pool.submit(_timed, *job): name for name, job in _JOBS.items()}
        with Console(stderr=True).status("Compiling") as status:
            for done in as_completed(list(waiting)):
                name, seconds = waiting.pop(done), done.result()
                if options.verbose:
                    print(f"  {name}: {seconds:.0f} s", file=sys.stderr, flush=True)
                status.update(f"Compiling: {', '.join(waiting.values())}")
    return 0


def _timed(module: str, function: str) -> float:
    start = time.monotonic()
    getattr(importlib.import_module(module), function)()
    return time.monotonic() - start
