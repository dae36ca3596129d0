"""Single cells, each with one hard thing, from rendered images. In metres and seconds."""

from dataclasses import replace
from typing import Any

import numpy as np

from pbvs_ros.experiments.envelope.cells import TagCell
from pbvs_ros.experiments.envelope.runs import run, start
from pbvs_ros.experiments.tracking import simulated_cell
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import SCENARIOS, Optics

SETTLED = (1e-3, np.radians(0.5))
_IDEAL = replace(SCENARIOS["pa10"], optics=Optics(surround=48))
_BELT_SPEED, _BELT_RAMP, _BELT_RUN = 0.1, 0.2, 4.5


def overshoot(lateness: float, share: float) -> float:
    """On a first move, which is this `share` of 15 cm and 20°, with frames stamped on arrival."""
    cell = TagCell().with_optics(delay=lateness, delay_jitter=0.01, is_stamped_on_arrival=True)
    return run(replace(cell, start=tuple(share * np.array(cell.start)))).overshoot


def stray(seed: int, is_plain: bool = False) -> float:
    """Of a camera that is enabled at its goal, 0.8 m from a 3 cm tag. Seeds shift its pixels."""
    across, down = np.random.default_rng(seed).uniform(0, 1, 2).tolist()
    cell = TagCell(replace(_IDEAL, seed=seed), size=0.03, distance=0.8, start=(0.0,) * 6)
    cell = cell.with_optics(centre=(320 + across, 240 + down))
    return run(cell, is_plain, may_end_early=False, duration=10.0).stray


def settling() -> float:
    """Until the ideal cell stays within 1 mm and 0.5°, from 21 cm and 45°."""
    loop = Loop(simulated_cell("pa10"), _IDEAL)
    loop.enable()
    times, distances, angles = errors(loop.run(4.0).truths, loop.trace.camera_M_goal)
    return float(times[(distances > SETTLED[0]) | (angles > SETTLED[1])].max())


def circle(time: float) -> Array:
    """30 mm/s on a radius of 5 cm, turning up to 4°/s."""
    angle = 0.6 * time
    turn = se3.exp_rotation(np.array([0.03, 0.0, 0.11]) * np.sin(angle))
    return se3.compose(turn, (0.05 * np.sin(angle), 0.05 * (1 - np.cos(angle)), 0))


def circle_error(duration: float = 15.0) -> float:
    """The worst from 4 s on, in an ideal cell that has never moved before."""
    loop = Loop(simulated_cell("pa10"), replace(_IDEAL, start_joints=_IDEAL.goal_joints))
    loop.world.target_motion = circle
    loop.enable()
    times, distances, _ = errors(loop.run(duration).truths, loop.trace.camera_M_goal)
    return float(distances[times > 4].max())


def belt_errors(is_plain: bool = False, **changes: Any) -> tuple[Array, Array]:
    """From the start of a belt at 100 mm/s, after one approach, through a webcam 80 ms late."""
    webcam = SCENARIOS["webcam"]
    optics = replace(webcam.optics, delay=0.08, surround=48)
    cell = TagCell(replace(_IDEAL, optics=optics, mount_error=webcam.mount_error, **changes))
    loop = start(cell, is_plain)
    loop.run(4.0)
    began = loop.now

    def belt(time: float) -> Array:
        ramp = min(max(time - began, 0.0), _BELT_RAMP)
        travel = ramp**2 / (2 * _BELT_RAMP) + max(time - began - _BELT_RAMP, 0.0)
        return se3.pose((_BELT_SPEED * travel, 0, 0))

    loop.world.target_motion = belt
    times, distances, _ = errors(loop.run(_BELT_RUN).truths, cell.true_goal)
    return times[times > began] - began, distances[times > began]


def errors(truths: list[tuple[float, Array]], goal: Array) -> Array:
    """Times, and the distance and angle of the target from its goal in the camera."""
    return np.array([(time, *se3.separation(pose, goal)) for time, pose in truths]).T
