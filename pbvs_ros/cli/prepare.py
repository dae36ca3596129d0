"""Do the one-off compilation now, and not at the first start."""

from argparse import ArgumentParser, Namespace


def add_arguments(parser: ArgumentParser) -> None:
    """There are none."""


def run(options: Namespace) -> int:
    from pbvs_ros.estimation.kalman import ordinary_step
    from pbvs_ros.motion import generator
    from pbvs_ros.nodes.bringup.standalone import ensure_ros
    from pbvs_ros.vision import trackers

    trackers.compile_kernels()
    generator.compile_kernels()
    ordinary_step.compile_kernels()
    ensure_ros(is_strict=True)
    return 0
