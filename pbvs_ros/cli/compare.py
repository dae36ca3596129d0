"""Run the estimators on a recording, and rank them."""

import csv
import sys
from argparse import ArgumentParser, Namespace

from pbvs_ros.cli.options import add_recording, progress
from pbvs_ros.errors import InputError, JobError

_NOTES = [
    "There is no truth in a recording, so these are measures of consistency. Distances are RMS "
    "over the target's outermost points, and so cover orientation too. Lower is better.",
    "Jitter: how far each frame is from the line between its neighbours. Lag: how long the "
    "estimate trails each frame's own pose, if the target moves. Prediction error: how far the "
    "last frame's estimate, carried forward, is from this frame's own pose. Error against the "
    "arm: how much a target that is taken to be still seems to move in the base frame, if the "
    "arm moves.",
]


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

    from pbvs_ros.config.cell import cell_text, load_cell
    from pbvs_ros.config.files import make_folder, replacing
    from pbvs_ros.config.target_file import cell_target
    from pbvs_ros.estimation import Setup, estimator_names
    from pbvs_ros.estimation.observer import Observer
    from pbvs_ros.recording import page, plots
    from pbvs_ros.recording.comparison import METRICS, Track, rank
    from pbvs_ros.recording.replay import open_source, replay

    cell, tracks = load_cell(options.config), {}
    target = cell_target(cell)
    make_folder(options.out)
    for name in options.estimator or estimator_names():
        own = replace(cell, estimator=name)
        try:
            Observer(Setup(target, own))
        except InputError:
            if options.estimator:
                raise
            continue  # it is for another kind of target
        source = open_source(options.input, own, options.fps)
        tracks[name] = Track.of(progress(replay(source, own, target), name, source.length), target)
    if not any(np.isfinite(track.places).any() for track in tracks.values()):
        raise JobError("no estimator found the target. `pbvs replay` shows why.")
    scores = {name: track.scores() for name, track in tracks.items()}
    columns, rows = ["estimator", "mean place", *METRICS.values()], []
    for name, place in rank(scores).items():
        cells = (
            "–" if np.isnan(v) else f"{v:.0f}" if k == "lost" else f"{v:.3f}"
            for k, v in scores[name].items()
        )
        rows.append([name, f"{place:.1f}", *cells])
    with replacing(options.out / "compare.csv") as file:
        csv.writer(file).writerows([columns, *rows])
    figures = {
        "Scores": plots.bars(
            {label: {n: s[k] for n, s in scores.items()} for k, label in METRICS.items()}
        ),
        "Distance from each frame's own pose": plots.error_curves(
            {
                n: (
                    t.stamps - t.stamps[0],
                    1e3 * np.linalg.norm(t.places - t.single, axis=2).mean(axis=1),
                )
                for n, t in tracks.items()
            },
            "mm",
        ),
    }
    parts = [
        *map(page.paragraph, [str(options.input), *source.notes, *_NOTES]),
        page.table("Ranking", columns, rows),
    ]
    parts += [page.panels(figures), page.settings_box(cell_text(cell))]
    page.write_parts(options.out / "report.html", "pbvs compare", parts)
    table = Table(*columns, box=None)
    for row in rows:
        table.add_row(*row)
    Console(file=sys.stdout, width=110).print(table)
    print(f"Report  {options.out / 'report.html'}")
    return 0
