"""The figures that reports are made of."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.features import Features

_SIZE = (6.4, 4.6)
_XYZ = ("#d6453d", "#3a9d55", "#3572d6")
_INK = "#1c2430"


@dataclass(frozen=True, eq=False)
class Series:
    """One curve, or three for x, y and z. With a `bound`, the scale is logarithmic."""

    label: str
    values: Array
    bound: float | None = None


def over_time(times: Array, *rows: Series) -> Figure:
    figure = Figure(_SIZE, layout="constrained")
    stack = figure.subplots(len(rows), sharex=True, squeeze=False)[:, 0]
    for axes, series in zip(stack, rows, strict=True):
        if series.values.ndim == 1:
            axes.plot(times, series.values, color=_XYZ[2], linewidth=1.4)
        else:
            for values, colour, name in zip(series.values.T, _XYZ, "xyz", strict=True):
                axes.plot(times, values, color=colour, label=name, linewidth=1.4)
            axes.legend(ncol=3, frameon=False, loc="lower right", bbox_to_anchor=(1, 0.95))
        if series.bound:
            axes.set_yscale("log")
            axes.axhline(series.bound, color=_INK, linestyle="--", linewidth=0.8)
        axes.set_ylabel(series.label)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    stack[-1].set_xlabel("time (s)")
    return figure


def image_tracks(image: Array, frames: Sequence[Features]) -> Figure:
    """Each feature's path over `image`, from a ring to a cross."""
    figure = Figure(_SIZE, layout="constrained")
    axes = figure.subplots()
    axes.imshow(image, cmap="gray", vmin=0, vmax=255)
    count = 1 + max((int(frame.ids.max()) for frame in frames if len(frame)), default=-1)
    tracks = np.full((count, len(frames), 2), np.nan)
    for index, frame in enumerate(frames):
        tracks[frame.ids, index] = frame.pixels
    for index, track in enumerate(tracks):
        if len(seen := track[np.isfinite(track[:, 0])]):
            colour = f"C{index % 10}"
            axes.plot(*track.T, color=colour, linewidth=1.4)
            axes.plot(*seen[0], "o", color=colour, fillstyle="none", markersize=12)
            axes.plot(*seen[-1], "x", color=colour, markersize=9, markeredgewidth=2)
    axes.set(xlabel="u (px)", ylabel="v (px)")
    return figure


def camera_path(target_M_cameras: Array, points: Array) -> Figure:
    """The camera's path around the target, drawn with the target's face upwards."""
    figure = Figure(_SIZE, layout="constrained")
    axes = figure.add_subplot(projection="3d")
    path = target_M_cameras[:, :3, 3]
    axes.plot(*path.T, color=_INK, linewidth=1.4, label="camera")
    axes.scatter(*points.T, color="#f08c00", s=30, depthshade=False, label="target")
    everything = np.vstack([path, points])
    spans = np.maximum(np.ptp(everything, axis=0), 0.6 * np.ptp(everything, axis=0).max())
    for pose, name in ((target_M_cameras[0], "start"), (target_M_cameras[-1], "end")):
        for direction, colour in zip(pose[:3, :3].T, _XYZ, strict=True):
            ends = np.array([pose[:3, 3], pose[:3, 3] + 0.1 * spans.max() * direction])
            axes.plot(*ends.T, color=colour, linewidth=2)
        axes.text(*pose[:3, 3], f"  {name}")
    middle = (everything.min(axis=0) + everything.max(axis=0)) / 2
    low, high = middle - 0.55 * spans, middle + 0.55 * spans
    axes.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), zlim=(high[2], low[2]))
    axes.set(xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
    axes.set_box_aspect(spans, zoom=0.85)
    axes.zaxis.labelpad = 12
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.set_major_locator(MaxNLocator(4))
    axes.legend(frameon=False, loc="upper left")
    return figure


def contact_sheet(pictures: Sequence[tuple[str, Array]]) -> Figure:
    """Up to six captioned RGB images."""
    figure = Figure(_SIZE, layout="constrained")
    for index, (caption, picture) in enumerate(pictures):
        axes = figure.add_subplot(*((2, 3) if len(pictures) > 1 else (1, 1)), index + 1)
        axes.imshow(picture)
        axes.set_title(caption, fontsize=9)
        axes.set_axis_off()
    return figure


def error_curves(curves: dict[str, tuple[Array, Array]], label: str) -> Figure:
    """Named curves of times and errors, on a logarithmic scale."""
    figure = Figure(_SIZE, layout="constrained")
    axes = figure.subplots()
    for name, (times, errors) in curves.items():
        axes.semilogy(times, np.clip(errors, 1e-3, 1e3), label=name, linewidth=1.1)
    axes.set(xlabel="time (s)", ylabel=label)
    axes.grid(alpha=0.25)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=3, frameon=False)
    return figure


def bars(charts: dict[str, dict[str, float]]) -> Figure:
    """A small bar chart for each label that has any finite value."""
    charts = {label: own for label, own in charts.items() if np.isfinite([*own.values()]).any()}
    figure = Figure(_SIZE, layout="constrained")
    for index, (label, values) in enumerate(charts.items()):
        axes = figure.add_subplot((len(charts) + 1) // 2, 2, index + 1)
        colours = [f"C{k}" for k in range(len(values))]
        axes.barh(list(values), np.nan_to_num([*values.values()]), color=colours)
        axes.set_title(label, fontsize=9)
        axes.set_xlim(left=0)
        axes.invert_yaxis()
        axes.tick_params(labelsize=7)
        axes.spines[["top", "right"]].set_visible(False)
    return figure
