"""Estimate the target's poses from a bag, a video or a folder of images."""

import sys
from argparse import ArgumentParser, Namespace
from functools import partial

from pbvs_ros.cli.options import (
    add_estimator,
    add_recording,
    overrides,
    print_facts,
    progress,
    recording_configs,
)
from pbvs_ros.errors import JobError
from pbvs_ros.viewer import require_viser


def add_arguments(parser: ArgumentParser) -> None:
    add_recording(parser, "for poses.csv and report.html")
    add_estimator(parser)
    parser.add_argument("--video", action="store_true", help="also write overlay.mp4")
    parser.add_argument("--view", action="store_true", help="then play it in the browser")


def run(options: Namespace) -> int:
    from pbvs_ros.config.cell import load_cell
    from pbvs_ros.config.files import check_replaceable, make_folder, replacing
    from pbvs_ros.config.target_file import cell_target
    from pbvs_ros.config.targets.detected import DetectedTarget
    from pbvs_ros.recording.replay import CSV_HEADER, Status, open_source, replay
    from pbvs_ros.recording.reports.overlay_video import OverlayVideo
    from pbvs_ros.recording.reports.replay_report import ReplayReport

    if options.view:
        require_viser()
    cell = load_cell(recording_configs(options), overrides(options))
    target = cell_target(cell)
    reopen = partial(open_source, options.input, cell, options.fps, options.depth, target)
    source = reopen()
    report = ReplayReport(cell, target)
    poses = options.out / "poses.csv"
    check_replaceable(poses, f"{CSV_HEADER}\n".encode(), "the poses of `pbvs replay`")
    make_folder(options.out)
    with replacing(poses) as table, OverlayVideo(options.out / "overlay.mp4", target) as video:
        print(CSV_HEADER, file=table)
        for result in progress(replay(source, cell, target), "Replaying", source.length):
            print(result.csv_row(), file=table)
            report.add(result)
            if options.video:
                video.add(result)
    notes = list(source.notes)
    if options.video and isinstance(target, DetectedTarget):
        notes.append("There is no overlay.mp4, since a detector's poses come without images.")
    if report.unusable:
        notes.append(f"{report.unusable} images were not usable. The first: {report.first_problem}")
    heading = f"{options.input}, estimated with {cell.estimator}."
    written = {"Poses": poses, "Video": video.path}
    written["Report"] = report.write(options.out / "report.html", [heading, *notes])
    for note in notes:
        print(note, file=sys.stderr)
    print_facts(report.facts() | {name: str(path) for name, path in written.items() if path})
    if options.view:
        from pbvs_ros.viewer.playback import play

        play(cell, target, reopen)
    if not report.counts[Status.TRACKING]:
        seen = f": {report.seen.rstrip('.')}" if report.seen else ""
        raise JobError(
            f"the target was never found{seen}. Check {cell.target} against the report's frames."
        )
    return 0
