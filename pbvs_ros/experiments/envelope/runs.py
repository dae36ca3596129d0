"""One move in one cell, judged by where the camera truly goes."""

import math
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pbvs_ros.experiments.envelope.cells import TagCell
from pbvs_ros.experiments.envelope.plain import PlainLoop
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.loop import Loop

DURATION, _LAST = 15.0, 3.0  # seconds of a run, and at its end over which it is judged
_WAIT, _STEP, _RESTED = 0.5, 0.5, 4.0  # seconds: before the enable, between looks, and at rest
_STILL = 0.0005  # wander under which an arm is at rest
_PIXEL = 0.3  # error of a corner that the goal is allowed, in pixels


@dataclass(frozen=True)
class Result:
    """In metres, radians and seconds. The errors are those of the tag's pose in the camera.

    `wander` is the RMS of the camera's place about its mean, and `stray` its greatest distance from
    its start. `accuracy` is what the controller claims.
    """

    state: str
    cause: str
    sideways: float
    depth: float
    angle: float
    wander: float
    overshoot: float
    stray: float
    converged: float
    accuracy: tuple[float, float] | None

    @property
    def distance(self) -> float:
        return math.hypot(self.sideways, self.depth)

    def __str__(self) -> str:
        return (
            f"{self.state}, {1e3 * self.sideways:.1f} mm aside, {1e3 * self.depth:.1f} mm in depth "
            f"and {math.degrees(self.angle):.1f}° off, wander {1e3 * self.wander:.2f} mm "
            f"{self.cause}"
        ).strip()

    def is_calm(self, plain: "Result | None") -> bool:
        return self.wander < 1e-4 or (plain is not None and self.wander <= 1.5 * plain.wander)

    def rests_at_the_goal(self, cell: TagCell) -> bool:
        """Within what the flaws allow: a third of the backlash, a step, and 0.3 px on a corner."""
        flaws, half = cell.scenario.mechanics, cell.pixels / 2
        play = flaws.backlash / 3 + 2 * flaws.encoder_step
        sideways = 0.001 + play * (0.5 + cell.distance)
        depth = sideways + cell.distance * 2 * _PIXEL / half
        by_perspective = 2 * _PIXEL * cell.scenario.optics.focal / half**2
        angle = math.radians(0.5) + 2 * play + min(by_perspective, math.sqrt(4 * _PIXEL / half))
        is_there = self.sideways < sideways and self.depth < depth and self.angle < angle
        return is_there and self.wander < _STILL


def start(cell: TagCell, is_plain: bool = False, **settings: Any) -> Loop:
    """The cell's loop, just enabled."""
    with tempfile.TemporaryDirectory() as folder:
        loop = (PlainLoop if is_plain else Loop)(*cell.build(Path(folder), **settings))
    loop.run(_WAIT)
    loop.enable(patience=1.0)
    return loop


def run(
    cell: TagCell, is_plain: bool = False, may_end_early: bool = True, duration: float = DURATION
) -> Result:
    """It `may_end_early` once no motion has been commanded for a while, and the camera is still."""
    loop, rested = start(cell, is_plain), 0.0
    for _ in range(round(duration / _STEP)):
        loop.run(_STEP)
        is_resting = loop.controller.convergence.may_rest or not loop.supervisor.is_enabled
        rested = (rested + _STEP) * is_resting
        if may_end_early and rested >= _RESTED and judge(loop, cell.true_goal).is_calm(None):
            break
    return judge(loop, cell.true_goal)


def nudge(cell: TagCell, seed: int) -> Result:
    """The target slides by 4 to 30 mm once the arm is there. It gives features, and no images."""
    random = np.random.default_rng(seed)
    shift = random.normal(size=3) * (1, 1, 0.3)
    shift *= random.uniform(0.004, 0.03) / np.linalg.norm(shift)
    cell = replace(cell, scenario=replace(cell.scenario, pixel_noise=0.05))
    (loop := start(cell, False, **{"arm.rate": 100.0})).run(5.5)
    began = loop.now
    loop.world.target_motion = lambda time: se3.pose(shift * np.clip(time - began, 0, 1))
    loop.run(11.0)
    return judge(loop, cell.true_goal)


def judge(loop: Loop, goal: Array) -> Result:
    """Of a run so far, against the tag's true pose in the camera at the `goal`."""
    times, poses = (np.array(column) for column in zip(*loop.trace.truths, strict=True))
    last, places = times > times[-1] - _LAST, np.linalg.inv(poses)[:, :3, 3]
    errors = np.array([se3.minus(pose, goal) for pose in poses[last]])
    sideways, depth, angle = np.sqrt(
        [(errors[:, part] ** 2).sum(axis=1).mean() for part in ([0, 1], [2], [3, 4, 5])]
    )
    shifts = poses[:, :3, 3] - goal[:3, 3]
    states = loop.trace.states
    enabled = next(time for time, state in states if state != "idle")
    return Result(
        loop.state,
        str(loop.supervisor.reason or ""),
        float(sideways),
        float(depth),
        float(angle),
        float(np.linalg.norm(places[last].std(axis=0))),
        max(0.0, -float((shifts @ shifts[0]).min() / (np.linalg.norm(shifts[0]) + 1e-9))),
        float(np.linalg.norm(places - places[0], axis=1).max()),
        next((time - enabled for time, state in states if state == "converged"), math.inf),
        loop.controller.convergence.accuracy if loop.state == "converged" else None,
    )
