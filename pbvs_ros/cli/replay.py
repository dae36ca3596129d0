"""Estimate the target's poses from a bag, a video or a folder of images."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from pbvs_ros.cli.options import add_config, add_estimator, overrides, print_facts
from pbvs_ros.errors import InputError, JobError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help="the recording")
    add_config(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="for poses.csv and report.html"
    )
    add_estimator(parser)
    parser.add_argument(
        "--fps", type=float, metavar="N", help="frame rate of a folder (default: 30) or a video"
    )


def run(options: Namespace) -> int:
    from rich.console import Console
    from rich.progress import track

    from pbvs_ros.config.cell import load_cell
    from pbvs_ros.config.files import make_folder, replacing
    from pbvs_ros.config.target_file import cell_target
    from pbvs_ros.recording.replay import CSV_HEADER, Status, open_source, replay
    from pbvs_ros.recording.replay_report import ReplayReport

    if options.fps is not None and not 0 < options.fps < 1e5:
        raise InputError(f"--fps is {options.fps}. Give a positive frame rate.")
    cell = load_cell(options.config, overrides(options))
    target = cell_target(cell)
    source, report = open_source(options.input, cell, options.fps), ReplayReport(cell, target)
    make_folder(options.out)
    console = Console(stderr=True)
    results = replay(source, cell, target)
    with replacing(options.out / "poses.csv") as table:
        print(CSV_HEADER, file=table)
        quiet = not console.is_terminal
        for result in track(results, "Replaying", source.length, console=console, disable=quiet):
            print(result.csv_row(), file=table)
            report.add(result)
        if report.unusable == report.counts.total():
            raise InputError(report.first_problem or f"{options.input}: holds no images.")
    notes = list(source.notes)
    if report.unusable:
        notes.append(f"{report.unusable} images were not usable. The first: {report.first_problem}")
    heading = f"{options.input}, estimated with {cell.estimator}."
    report.write(options.out / "report.html", [heading, *notes])
    for note in notes:
        print(note, file=sys.stderr)
    print_facts(report.facts() | {"Report": str(options.out / "report.html")})
    if not report.counts[Status.TRACKING]:
        raise JobError(
            f"the target was never found. Check {cell.target} against the report's frames."
        )
    return 0
