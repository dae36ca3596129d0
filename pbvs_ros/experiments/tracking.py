"""What the experiments share: their cells, noisy features of a known motion, and scoring."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.groups.sensing import FilterSettings
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.estimation import Estimator, Setup, View, create_estimator
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.recording.reports.plots import error_curves
from pbvs_ros.sim.canvas import image_points
from pbvs_ros.sim.loop import calibration
from pbvs_ros.sim.scenario import Optics, cell_file
from pbvs_ros.vision.features import Features

Motion = Callable[[float], Array]  # `base_M_target` by time
AXES = ["x (mm)", "y (mm)", "z (mm)", "about z (°)", "about y (°)", "about x (°)"]


def observe(
    target: Target,
    motion: Motion,
    stamps: Iterable[float],
    optics: Optics,
    noise: float,
    random: np.random.Generator,
    base_M_camera: Array | None = None,
    index: int = 0,
) -> list[View]:
    """Views of the features that are inside the image, with Gaussian noise in pixels."""
    base_M_camera = np.eye(4) if base_M_camera is None else base_M_camera
    camera, views = calibration(optics), []
    for stamp in stamps:
        points = se3.transform(se3.inverse(base_M_camera) @ motion(stamp), target.points)
        pixels = image_points(optics, points) + random.normal(0, noise, (len(points), 2))
        ids = np.flatnonzero(((pixels > 0) & (pixels < (optics.width, optics.height))).all(axis=1))
        views.append(View(float(stamp), Features(ids, pixels[ids]), camera, base_M_camera, index))
    return views


def estimator(name: str, target: Target, **settings: Any) -> Estimator:
    return create_estimator(name, Setup(target, Cell(filter=FilterSettings(**settings))))


def simulated_cell(scenario: str, **overrides: str) -> Cell:
    """The scenario's shipped cell, with its own goal and never a taught one."""
    return load_cell([cell_file(scenario)], {"goal.file": "", **overrides})


@dataclass(frozen=True, eq=False)
class Run:
    """`errors` has a row a view, in the order of `AXES`; NaN where there was no estimate."""

    stamps: Array
    errors: Array
    poses: Sequence[Array | None] = ()

    @classmethod
    def of(cls, stamps: Array, steps: Array, poses: Sequence[Array | None] = ()) -> "Run":
        """From each estimate `se3.minus` the truth."""
        return cls(stamps, np.hstack([1e3 * steps[:, :3], np.degrees(steps[:, :2:-1])]), poses)

    @property
    def means(self) -> Array:
        """Mean absolute errors. A frame without an estimate makes them NaN."""
        return np.abs(self.errors).mean(axis=0)

    @property
    def distances(self) -> Array:
        """Each view's position error, in millimetres."""
        return np.linalg.norm(self.errors[:, :3], axis=1)

    def cells(self) -> list[str]:
        if not self.means[:3].max() < 1000:
            return ["diverged"] * 6
        return [f"{mean:.3f}" if mean < 1 else f"{mean:.2f}" for mean in self.means]


def follow(filter_: Estimator, views: Sequence[View], motion: Motion) -> Run:
    """Run an estimator over the views, and score it."""
    poses: list[Array | None] = []
    errors = np.full((len(views), 6), np.nan)
    for row, view in zip(errors, views, strict=True):
        try:
            with np.errstate(all="ignore"):
                estimate = filter_.correct(view)
        except (np.linalg.LinAlgError, ValueError):  # a bare filter that has blown up
            break
        poses.append(estimate.base_M_target if estimate else None)
        if estimate and np.isfinite(estimate.base_M_target).all():
            row[:] = se3.minus(estimate.base_M_target, motion(estimate.stamp))
    return Run.of(np.array([view.stamp for view in views]), errors, poses)


def position_plot(runs: dict[str, Run]) -> Figure:
    curves = {name: (run.stamps, run.distances) for name, run in runs.items()}
    return error_curves(curves, "position error (mm)")
