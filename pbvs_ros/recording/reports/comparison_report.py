"""The ranking of estimators on one recording, and its report."""

from pathlib import Path

import numpy as np

from pbvs_ros.config.cell import cell_text
from pbvs_ros.config.settings import Cell
from pbvs_ros.recording.comparison import METRICS, Scores, Track, rank
from pbvs_ros.recording.reports import page, plots

_NOTES = [
    "There is no truth in a recording, so these are measures of consistency. Distances are RMS "
    "over the target's outermost points, and so cover orientation too. Lower is better.",
    "Jitter: how far each frame is from the line between its neighbours. Lag: how long the "
    "estimate trails each frame's own pose, if the target moves. Prediction error: how far the "
    "last frame's estimate, carried forward, is from this frame's own pose. Error against the "
    "arm: how much a target that is taken to be still seems to move in the base frame, if the "
    "arm moves.",
]
CSV_MARK = b"estimator,mean place,"


def ranking(scores: Scores) -> list[list[str]]:
    """The columns' names, and then a row for each estimator, the best first."""
    rows = [["estimator", "mean place", *METRICS.values()]]
    for name, place in rank(scores).items():
        rows.append([name, f"{place:.1f}", *(_cell(*item) for item in scores[name].items())])
    return rows


def write_comparison(
    path: Path, tracks: dict[str, Track], scores: Scores, notes: list[str], cell: Cell
) -> Path:
    charts = {
        label: {name: own[metric] for name, own in scores.items()}
        for metric, label in METRICS.items()
    }
    curves = {}
    for name, track in tracks.items():
        distances = np.linalg.norm(track.places - track.single, axis=2).mean(axis=1)
        curves[name] = track.stamps - track.stamps[0], 1e3 * distances
    figures = {
        "Scores": plots.bars(charts),
        "Distance from each frame's own pose": plots.error_curves(curves, "mm"),
    }
    columns, *rows = ranking(scores)
    parts = [
        *map(page.paragraph, notes + _NOTES),
        page.table("Ranking", columns, rows),
        page.panels(figures),
        page.settings_box(cell_text(cell)),
    ]
    return page.write_parts(path, "pbvs compare", parts)


def _cell(metric: str, score: float) -> str:
    if np.isnan(score):
        return "–"
    return f"{score:.0f}" if metric == "lost" else f"{score:.3f}"
