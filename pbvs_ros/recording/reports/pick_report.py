"""The report of the picks from the simulated belt."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from pbvs_ros.config.cell import cell_text
from pbvs_ros.config.files import replaceable_name, write_bytes
from pbvs_ros.config.settings import Cell
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.recording.reports import page, plots
from pbvs_ros.recording.reports.pick_animation import GIF_MARK, PERIOD, Scene, animate
from pbvs_ros.recording.trace import Trace
from pbvs_ros.sim.belt import PART_WIDTH, TOOL
from pbvs_ros.sim.scenario import SCENARIOS

T = TypeVar("T")
_SCENARIO = SCENARIOS["pick"]
_TIP_M_CAMERA = se3.pose(_SCENARIO.mount_xyz)


@dataclass
class PickLog:
    """Stamped series: the arm's joints and then the fingers' gap, images, and the goals' phases."""

    joints: list[tuple[float, Array]] = field(default_factory=list)
    images: list[tuple[float, Array]] = field(default_factory=list)
    phases: list[tuple[float, str]] = field(default_factory=list)


def misses(trace: Trace, log: PickLog) -> list[float]:
    """For each part that the fingers closed on, its true distance from their middle."""
    is_held = np.array([False, *(joints[-1] == PART_WIDTH for _, joints in log.joints)])
    grasps = np.flatnonzero(is_held[1:] & ~is_held[:-1])
    return [_distance(_at(trace.truths, log.joints[i][0] + PERIOD)) for i in grasps]


def pick_facts(trace: Trace, log: PickLog) -> dict[str, str]:
    distances = misses(trace, log)
    return {
        "Parts picked": str(len(distances)),
        "Belt speed": f"{1e3 * _SCENARIO.belt_speed:.0f} mm/s",
        "True error at each grasp": ", ".join(f"{1e3 * d:.2f} mm" for d in distances) or "none",
    }


def write_pick_report(path: Path, trace: Trace, log: PickLog, cell: Cell) -> Path:
    """The animation is also written beside it, as pick.gif."""
    note = (
        "The script examples/pick.py takes parts from a simulated belt, through the real nodes. "
        "The camera loses each part in the last centimetres, and the arm finishes on its "
        "prediction. Errors are measured against the simulator's truth, which the servo loop does "
        "not see."
    )
    parts = [page.paragraph(note), page.facts(pick_facts(trace, log))]
    if trace.twists and trace.truths and log.joints:
        start = trace.twists[0][0]
        gif = _animation(trace, log, cell, start)
        write_bytes(replaceable_name(path.with_name("pick.gif"), GIF_MARK), gif)
        rows = np.array([(t - start, _distance(pose)) for t, pose in trace.truths if t > start])
        distances = plots.Series("mm", 1e3 * np.where(rows[:, 1] < 1, rows[:, 1], np.nan), 2.0)
        twists = np.array([(stamp - start, *twist[:3]) for stamp, twist in trace.twists])
        figures = {
            "True distance from the fingers to the part": plots.over_time(rows[:, 0], distances),
            "Commanded velocity of the tip": plots.over_time(
                twists[:, 0], plots.Series("m/s", twists[:, 1:])
            ),
        }
        parts += [page.animation("The picks, at their real speed", gif), page.panels(figures)]
    return page.write_parts(path, "pbvs demo: pick", [*parts, page.settings_box(cell_text(cell))])


def _animation(trace: Trace, log: PickLog, cell: Cell, start: float) -> bytes:
    chain, scenes = load_chain(cell), []
    by_depth = {n: link for link, n in chain.depths.items() if not chain.moves_with_tip(link)}
    links = [by_depth[depth] for depth in sorted(by_depth)]  # one for each joint, from the base
    for time in np.arange(start - 0.3, log.joints[-1][0], PERIOD).tolist():
        exposure, truth = trace.truths[_index(trace.truths, time)]
        *q, gap = _at(log.joints, exposure)
        tip, distance = chain.pose(np.array(q)), _distance(truth)
        places = [chain.pose(np.array(q), link)[:3, 3] for link in links]
        caption = _at(log.phases, time) if log.phases else ""
        if distance < 1 and gap != PART_WIDTH:
            caption += f"\n{1e3 * distance:.1f} mm from the part"
        is_seen = bool(trace.features) and len(_at(trace.features, time)) > 0
        camera, image = tip @ _TIP_M_CAMERA, _at(log.images, time) if log.images else None
        joints = np.array([np.zeros(3), *places, tip[:3, 3]])
        travel = _SCENARIO.belt_speed * (exposure - start)
        scenes.append(
            Scene(joints, tip, camera, camera @ truth, gap, travel, image, is_seen, caption)
        )
    base_M_belt = chain.pose(np.array(_SCENARIO.goal_joints)) @ _TIP_M_CAMERA @ trace.camera_M_goal
    return animate(scenes, base_M_belt, TOOL[2], PART_WIDTH)


def _distance(camera_M_part: Array) -> float:
    """From the part to the middle of the fingers."""
    return math.dist((_TIP_M_CAMERA @ camera_M_part)[:3, 3], TOOL)


def _index(series: Sequence[tuple[float, object]], time: float) -> int:
    return max(bisect.bisect(series, time, key=lambda item: item[0]) - 1, 0)


def _at(series: Sequence[tuple[float, T]], time: float) -> T:
    """The last value at or before `time`, or else the first."""
    return series[_index(series, time)][1]
