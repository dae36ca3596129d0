"""The report of a servo run in the simulated cell."""

import math
from pathlib import Path

import numpy as np

from pbvs_ros.config.cell import cell_text
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.estimation.timing.camera_delays import DELAY
from pbvs_ros.recording.reports import clearance_plots, plots
from pbvs_ros.recording.reports.page import write_page
from pbvs_ros.recording.reports.plots import Series
from pbvs_ros.recording.trace import Trace, error_text
from pbvs_ros.supervision import learned


def demo_facts(trace: Trace) -> dict[str, str]:
    """The headline figures."""
    facts = {"Result": "converged" if trace.has_converged() else "not converged"}
    if trace.truths:
        facts["True error at the start"] = error_text(*trace.error(trace.truths[0][1]))
        facts["Worst true error in the last 0.5 s"] = error_text(*trace.final_error())
    if (settling := trace.settling_time()) is not None:
        distance, angle = 1e3 * trace.bounds[0], math.degrees(trace.bounds[1])
        facts[f"Within {distance:g} mm and {angle:g}° after"] = f"{settling:.1f} s"
    if (rate := trace.command_rate()) is not None:
        facts["Command rate"] = f"{rate:.1f} Hz"
    for key, value in trace.learned.items():
        if key.endswith((DELAY.format(""), learned.ARM_LAG, learned.OSCILLATION, learned.ACCURACY)):
            facts[f"Measured: {key}"] = value
    return facts


def write_demo_report(path: Path, trace: Trace, cell: Cell, target: Target) -> Path:
    panels = {}
    start = next((stamp for stamp, _ in trace.twists or trace.truths), 0.0)
    truths = [(stamp - start, pose) for stamp, pose in trace.truths if stamp > start - 0.3]
    if truths:
        distances, angles = np.array([trace.error(pose) for _, pose in truths]).T
        panels["True error of the camera's pose"] = plots.over_time(
            np.array([stamp for stamp, _ in truths]),
            Series("position (mm)", 1e3 * distances, 1e3 * trace.bounds[0]),
            Series("angle (°)", np.degrees(angles), math.degrees(trace.bounds[1])),
        )
    if trace.twists:
        twists = np.array([twist for _, twist in trace.twists])
        panels["Commanded twist of the tip"] = plots.over_time(
            np.array([stamp - start for stamp, _ in trace.twists]),
            Series("linear (m/s)", twists[:, :3]),
            Series("angular (rad/s)", twists[:, 3:]),
        )
    if trace.image is not None:
        frames = [features for _, features in trace.features]
        panels["Image tracks, over the first image"] = plots.image_tracks(trace.image, frames)
    if truths:
        poses = np.linalg.inv([pose for _, pose in truths])
        panels["3D path of the camera"] = plots.camera_path(poses, target.points)
    facts = demo_facts(trace)
    if run := clearance_plots.measure_clearances(trace, cell):
        panels["The shapes, when they were nearest"] = clearance_plots.shapes_plot(run)
        panels["Distance of the nearest pair"] = clearance_plots.distance_plot(run, start)
        facts |= run.fact
    notes = [
        f"A simulated {cell.sim.scenario} and camera, servoed with the {cell.estimator} estimator. "
        "Errors are measured against the simulator's truth, which the servo loop does not see."
    ]
    return write_page(path, "pbvs demo", notes, facts, panels, cell_text(cell))
