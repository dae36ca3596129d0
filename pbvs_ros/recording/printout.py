"""A flat target on paper, true to scale, with a ruler by which to check the print."""

import io

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch, Rectangle
from matplotlib.path import Path as Outline

from pbvs_ros.config.targets.artwork import tiles
from pbvs_ros.config.targets.boards import ChessboardTarget
from pbvs_ros.config.targets.dots import DotTarget
from pbvs_ros.config.targets.markers import MarkerTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

# Lengths on the page are in millimetres.
PAPERS = {"a4": (210.0, 297.0), "letter": (215.9, 279.4), "a3": (297.0, 420.0)}
CREATOR = "Printed by pbvs target"  # in each page's metadata
_EDGE, _FOOTER, _RULER = 6.0, 20.0, 100
_SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 0]])


def printout(target: Target, caption: str, paper: str, file_format: str) -> bytes:
    """One page as "pdf" or "svg". `paper` is one of `PAPERS`, or "fit" for a page made to size."""
    figure = Figure()
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    if isinstance(target, DotTarget):
        extent = _draw_dots(axes, target)
    elif isinstance(target, (MarkerTarget, ChessboardTarget)):
        extent = _draw_tiles(axes, target)
    else:
        raise InputError("this kind of target cannot be printed. Choose dots, markers or a board.")
    (low, high), centre = extent, extent.mean(axis=0)
    width, height = _page(high - low, paper)
    left, top = centre[0] - width / 2, centre[1] - (height - _FOOTER) / 2
    axes.set(xlim=(left, left + width), ylim=(top + height, top))
    figure.set_size_inches(width / 25.4, height / 25.4)
    _draw_footer(axes, centre[0], top + height - _EDGE - _FOOTER, caption)
    file, date = io.BytesIO(), "CreationDate" if file_format == "pdf" else "Date"
    # The user's own settings could crop the page, and so change its scale.
    with matplotlib.rc_context({"savefig.bbox": "standard", "svg.hashsalt": "pbvs"}):
        figure.savefig(
            file, format=file_format, facecolor="white", metadata={date: None, "Creator": CREATOR}
        )
    return file.getvalue()


def _page(size: Array, paper: str) -> tuple[float, float]:
    width, height = max(size[0], _RULER + 30) + 2 * _EDGE, size[1] + 2 * _EDGE + _FOOTER
    if paper == "fit":
        return width, height
    for page in (PAPERS[paper], PAPERS[paper][::-1]):
        if width <= page[0] and height <= page[1]:
            return page
    raise InputError(
        f"the target needs a page of {width:.0f}×{height:.0f} mm, which is more than {paper}. "
        "Make it smaller, or give --paper a3 or --paper fit."
    )


def _draw_dots(axes: Axes, target: DotTarget) -> Array:
    _check_flat(target.points, np.array([1.0]))
    if np.isnan(target.radii).any():
        raise InputError("dots has a dot with no radius. Give each as [x, y, z, radius].")
    centres, radii = 1e3 * target.points[:, :2], 1e3 * target.radii
    reach = radii[:, None] + 1.5 * np.median(radii)
    low, high = (centres - reach).min(axis=0), (centres + reach).max(axis=0)
    if target.polarity == "light":
        axes.add_patch(Rectangle(low, *(high - low), facecolor="black", linewidth=0))
    colour = "white" if target.polarity == "light" else "black"
    for centre, radius in zip(centres, radii, strict=True):
        axes.add_patch(Circle(centre, radius, facecolor=colour, linewidth=0))
    return np.array([low, high])


def _draw_tiles(axes: Axes, target: MarkerTarget | ChessboardTarget) -> Array:
    pattern = tiles(target)
    _check_flat(target.points, np.array([tile.target_M_tile[2, 2] for tile in pattern]))
    cells, outlines = [], []
    for tile in pattern:
        outlines.append(se3.transform(tile.target_M_tile, _SQUARE * (*tile.size, 0)))
        for y, x in np.argwhere(tile.dark):
            corners = se3.transform(
                tile.target_M_tile, np.add(_SQUARE, (x, y, 0)) * (*tile.cell, 0)
            )
            cells.append(Outline(1e3 * corners[:, :2], closed=True))
    # As one path, neighbouring cells have no hairline between them.
    shape = Outline.make_compound_path(*cells)
    axes.add_patch(PathPatch(shape, facecolor="black", linewidth=0, snap=False))
    points = 1e3 * np.vstack(outlines)[:, :2]
    return np.array([points.min(axis=0), points.max(axis=0)])


def _check_flat(points: Array, facings: Array) -> None:
    if np.ptp(points[:, 2]) > 1e-6 or facings.min() < 0:
        raise InputError(
            "the target does not lie face up in one plane of constant z, so it cannot be printed. "
            "Print its parts one by one."
        )


def _draw_footer(axes: Axes, middle: float, top: float, caption: str) -> None:
    left, base = middle - _RULER / 2, top + 8
    style = {"color": "black", "fontsize": 7, "ha": "center", "va": "top", "parse_math": False}
    for mark in range(_RULER + 1):
        height = 4 if mark % 10 == 0 else 3 if mark % 5 == 0 else 2
        axes.add_patch(Rectangle((left + mark - 0.08, base), 0.16, -height, fc="black", lw=0))
        if mark % 10 == 0:
            axes.text(left + mark, base + 0.7, str(mark), style)
    advice = f"Print at actual size. This ruler must measure {_RULER} mm. This side is the bottom."
    axes.text(middle, base + 4.5, f"{advice}\n{caption}", style)
