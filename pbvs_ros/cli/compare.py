"""Run the estimators on a recording, and rank them."""

import csv
import sys
from argparse import ArgumentParser, Namespace

from pbvs_ros.cli.options import add_recording, progress, recording_configs
from pbvs_ros.errors import InputError, JobError


def add_arguments(parser: ArgumentParser) -> None:
    add_recording(parser, "for compare.csv and report.html")
    parser.add_argument(
        "--estimator",
        action="append",
        metavar="E",
        help="may be repeated (default: all that suit the target)",
    )


def run(options: Namespace) -> int:
    from dataclasses import replace

    import numpy as np
    from rich.console import Console
    from rich.table import Table

    from pbvs_ros.config.cell import load_cell
    from pbvs_ros.config.files import check_replaceable, make_folder, replacing
    from pbvs_ros.config.target_file import cell_target
    from pbvs_ros.estimation import Setup, estimator_names
    from pbvs_ros.estimation.observer import Observer
    from pbvs_ros.recording.comparison import Track
    from pbvs_ros.recording.replay import open_source, replay
    from pbvs_ros.recording.reports.comparison_report import CSV_MARK, ranking, write_comparison

    cell, tracks = load_cell(recording_configs(options)), {}
    target = cell_target(cell)
    check_replaceable(options.out / "compare.csv", CSV_MARK, "a ranking of `pbvs compare`")
    make_folder(options.out)
    for name in options.estimator or estimator_names():
        own = replace(cell, estimator=name)
        try:
            Observer(Setup(target, own))
        except InputError:
            if options.estimator:
                raise
            continue  # it is for another kind of target
        source = open_source(options.input, own, options.fps, options.depth, target)
        tracks[name] = Track.of(progress(replay(source, own, target), name, source.length), target)
    if not any(np.isfinite(track.places).any() for track in tracks.values()):
        raise JobError("no estimator found the target. `pbvs replay` shows why.")
    scores = {name: track.scores() for name, track in tracks.items()}
    columns, *rows = ranking(scores)
    with replacing(options.out / "compare.csv") as file:
        csv.writer(file).writerows([columns, *rows])
    notes = [str(options.input), *source.notes]
    report = write_comparison(options.out / "report.html", tracks, scores, notes, cell)
    table = Table(*columns, box=None)
    for row in rows:
        table.add_row(*row)
    Console(file=sys.stdout, width=110).print(table)
    print(f"Report  {report}")
    return 0
