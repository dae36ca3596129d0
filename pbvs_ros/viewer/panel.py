"""The page's side panel: the status, the camera's image, and the error's plot."""

import math
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import viser

from pbvs_ros.estimation import Estimate
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.viewer.picture import GOAL, TARGET
from pbvs_ros.viewer.scene import MAGNIFICATION, SIGMAS
from pbvs_ros.viewer.snapshot import Status, Tone

_LONGEST = 600  # characters of a message
_FLOOR = 0.001  # of the plot, in millimetres and degrees


def block(html: str, style: str = "") -> str:
    """A paragraph for `add_html`. Never use viser's markdown for users' text: it runs as code."""
    margins = "margin:0 .75em .5em;font-size:.85em;overflow-wrap:anywhere"
    return f'<div style="{margins};{style}">{html}</div>'


def text(words: str) -> str:
    return escape(words if len(words) <= _LONGEST else f"{words[:_LONGEST]}…")


class Panel:
    """Buttons go above it or below it, by their `order`: it takes up 1 to 9."""

    def __init__(self, gui: viser.GuiApi, cameras: Sequence[str]) -> None:
        self._status = gui.add_html("", order=1)
        self._choice = gui.add_dropdown("Camera", cameras, visible=len(cameras) > 1, order=2)
        self._image = gui.add_image(np.zeros((3, 4, 3), np.uint8), format="jpeg", order=3)
        self._figures = gui.add_html("", order=4)
        axis: Any = {"stroke": "#adb5bd", "grid": {"stroke": "#ffffff10"}, "ticks": {"show": False}}
        line: Any = {"width": 2, "points": {"show": False}}
        scales: Any = {"x": {"time": False}, "y": {"distr": 3, "range": (_FLOOR / 2, 900)}}
        self._plot = gui.add_uplot(
            (np.zeros(0),) * 3,
            (
                {"label": "s"},
                {"label": "error (mm)", "stroke": f"rgb{TARGET}", **line},
                {"label": "error (°)", "stroke": f"rgb{GOAL}", **line},
            ),
            scales=scales,
            axes=(axis | {"size": 30}, axis | {"size": 50, "grid": {"show": False}}),
            legend={"live": False},
            height=150,
            visible=False,
            order=5,
        )

    @property
    def camera(self) -> str:
        """The one whose image is wanted."""
        return str(self._choice.value)

    def show_status(self, status: Status) -> None:
        lines = [f'<b style="font-size:1.15em">{text(status.headline)}</b>']
        lines += [
            f'<span style="opacity:.6">{text(who)}:</span> {text(what)}'
            for who, what in status.reasons
        ]
        colour = status.tone.value
        style = f"border-left:4px solid {colour};background:{colour}22;padding:.5em .7em"
        self._status.content = block("<br>".join(lines), f"{style};min-height:5em")

    def show_image(self, image: Array | None) -> None:
        self._image.visible = image is not None
        if image is not None:
            self._image.image = image

    def show_figures(self, error: tuple[float, float] | None, estimate: Estimate | None) -> None:
        lines = [] if error is None else [f"To the goal: <b>{_figures(*error)}</b>"]
        if estimate is None:
            lines.append(f'<span style="color:{Tone.WARNING.value}">The target is not seen.</span>')
        else:
            halves = estimate.covariance[:3, :3], estimate.covariance[3:6, 3:6]
            spreads = (SIGMAS * math.sqrt(max(0, np.linalg.eigvalsh(h)[-1])) for h in halves)
            lines.append(f"Target's uncertainty, {SIGMAS}σ: <b>{_figures(*spreads)}</b>")
            lines.append(f'<span style="opacity:.6">Drawn {MAGNIFICATION} times as large.</span>')
        self._figures.content = block("<br>".join(lines), "min-height:4.7em")

    def plot(self, rows: Sequence[tuple[float, float, float]]) -> None:
        """Each row is a time, a distance and an angle."""
        self._plot.visible = len(rows) > 1
        if len(rows) > 1:
            times, distances, angles = np.array(rows).T
            errors = np.maximum([1e3 * distances, np.degrees(angles)], _FLOOR)
            self._plot.data = (times.copy(), *errors)


def _figures(distance: float, angle: float) -> str:
    return f"{1e3 * distance:.2f} mm, {math.degrees(angle):.2f}°"
