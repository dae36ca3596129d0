"""The two experiments of the epipolar particle filter's paper, on an arm that disobeys."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from pbvs_ros.config.settings import Cell
from pbvs_ros.control.law import straight_twist
from pbvs_ros.errors import JobError
from pbvs_ros.estimation.epipolar.filter import ParticleFilter
from pbvs_ros.experiments.outcome import Outcome, Table
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_DOTS = 0.075 * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
_FOCAL, _NOISE, _RATE = 600.0, 0.1, 15  # px, px, Hz
_LAG, _SUBSTEPS = 0.1, 5  # the arm's time constant (s), and its steps in one frame
_JITTER = 0.02  # random error of the arm's speed in each frame, as a share of it
_GUESS = np.array([0, 0, 1 / 0.5])  # all that the filter is told: a plane, head-on at 0.5 m
_NOTES = [
    f"Simulated: the paper's four dots on a 15 cm square, {_RATE} Hz and 1,000 particles. It "
    f"gives no camera, noise or path: ours are a focal length of {_FOCAL:.0f} px, {_NOISE} px "
    "of noise, and 12 cm of travel from 42 cm away. The reference view is the mean of 15 "
    "frames at rest, as a taught one is.",
    f"The arm lags by {_LAG} s, errs by {_JITTER:.0%} of its speed in each frame, and turns "
    "further than it is told by the published amounts. The filter has no model: it starts from "
    "a plane that faces it at 50 cm, which is wrong in distance and, under drift, in tilt.",
    "Our errors in rotation are smaller than the published ones. Those were measured against "
    "a real arm's joints, so they hold its calibration errors too, and our particles are drawn "
    "towards the image where the paper's are drawn from the command alone.",
    "Only the command gives the scale. The simulated arm is right on average in translation, "
    "as the paper's nearly was; one that is 1% too fast adds 1% of the travel to the error. "
    "The worst errors come early and pass: four points seen over a short baseline fit more "
    "than one shape.",
    "The essential matrix vanishes in the 90° turn, which the paper does not discuss. Here the "
    "epipolar line shrinks to a point with the baseline, and the turn is followed against the "
    "desired image.",
]


@dataclass(frozen=True)
class _Run:
    """Poses of the camera in its initial frame, as rows of translation and angle-axis."""

    actual: Array
    estimated: Array
    commanded: Array
    errors: Array  # distance and angle of the estimate from the truth


class _Arm:
    """Carries the camera. It lags, and makes `obedience` times each part of a commanded twist."""

    def __init__(self, camera_M_dots: Array, obedience: Array, random: np.random.Generator) -> None:
        self.pose, self.commanded = np.eye(4), np.eye(4)
        self._dots, self._obedience = se3.transform(camera_M_dots, _DOTS), obedience
        self._random, self._twist = random, np.zeros(6)

    def rays(self, pose: Array) -> Array:
        points = se3.transform(se3.inverse(pose), self._dots)
        return points[:, :2] / points[:, 2:] + self._random.normal(0, _NOISE / _FOCAL, (4, 2))

    def move(self, twist: Array) -> None:
        dt = 1 / (_RATE * _SUBSTEPS)
        wanted = twist * self._obedience * self._random.normal(1, _JITTER, 6)
        for _ in range(_SUBSTEPS):
            self._twist = self._twist + (wanted - self._twist) * (1 - np.exp(-dt / _LAG))
            self.pose = self.pose @ se3.plus(np.eye(4), self._twist * dt)
            self.commanded = self.commanded @ se3.plus(np.eye(4), twist * dt)


def _fly(arm: _Arm, reference: Array, seconds: float, law: Callable[[float, Array], Array]) -> _Run:
    """`law` gives the twist from the time and the estimated pose in the `reference` view."""
    taught = np.mean([arm.rays(reference) for _ in range(_RATE)], axis=0)
    subject = ParticleFilter(taught, _GUESS, False, _FOCAL, Cell())
    twist, rows, errors = np.zeros(6), [], []
    for frame in range(round(seconds * _RATE)):
        if not subject.update(frame / _RATE, arm.rays(arm.pose), twist):
            raise JobError(f"the particle filter lost the dots in frame {frame}")
        estimated = reference @ subject.reference_M_camera
        rows.append([se3.minus(pose, np.eye(4)) for pose in (arm.pose, estimated, arm.commanded)])
        errors.append(se3.separation(estimated, arm.pose))
        twist = law(frame / _RATE, subject.reference_M_camera)
        arm.move(twist)
    actual, estimates, commanded = np.array(rows).transpose(1, 0, 2)
    return _Run(actual, estimates, commanded, np.array(errors))


def _drift(random: np.random.Generator) -> _Run:
    """A set motion, in which the arm turns 0.55 rad when it is told 0.47."""
    camera_M_dots = se3.compose(se3.exp_rotation(np.array([0.15, -0.1, 0.0])), (0, 0, 0.42))
    arm = _Arm(camera_M_dots, np.repeat([1.0, 0.55 / 0.47], 3), random)
    turn = np.array([-0.12, -0.18, -0.42])
    total = np.concatenate([(0.09, -0.06, 0.05), 0.47 * turn / np.linalg.norm(turn)])
    return _fly(arm, np.eye(4), 9, lambda t, _: total / 4 * np.sin(np.pi * min(t / 8, 1)) ** 2)


def _turn(random: np.random.Generator) -> _Run:
    """Servoing through a quarter turn, of which the arm is told 0.9 rad."""
    arm = _Arm(se3.pose((0, 0, 0.42)), np.array([1, 1, 1, 1, 1, np.pi / 2 / 0.9]), random)
    desired = se3.compose(se3.exp_rotation(np.array([0, 0, -np.pi / 2])), (0, 0, 0))

    def law(time: float, desired_M_camera: Array) -> Array:
        return se3.saturate(straight_twist(se3.inverse(desired_M_camera), np.eye(4), 0.6), 0.2, 0.4)

    return _fly(arm, desired, 10, law)


def _plot(run: _Run, published: tuple[float | None, float]) -> Figure:
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    columns = {
        "actual": run.actual,
        "estimated": run.estimated,
        "estimated − actual": run.estimated - run.actual,
        "commands summed": run.commanded,
    }
    times, grid = np.arange(len(run.actual)) / _RATE, figure.subplots(2, 4, sharex=True)
    for (upper, lower), (title, values) in zip(grid.T, columns.items(), strict=True):
        upper.plot(times, 1e3 * values[:, :3], label=list("xyz"))
        lower.plot(times, values[:, 3:])
        upper.set_title(title)
        lower.set_xlabel("time (s)")
    for axes, bound in zip(grid[:, 2], published, strict=True):
        if bound:
            axes.axhline(-bound, color="grey", linestyle="--")
            axes.legend([axes.axhline(bound, color="grey", linestyle="--")], ["published"])
    grid[0, 0].set_ylabel("translation (mm)")
    grid[1, 0].set_ylabel("rotation (rad)")
    grid[0, 0].legend()
    return figure


def _angles(runs: list[_Run]) -> list[str]:
    """The commanded and the actual turn, and their difference."""
    ends = np.array([(run.commanded[-1, 3:], run.actual[-1, 3:]) for run in runs])
    told, made = np.linalg.norm(ends, axis=2).mean(axis=0)
    return [f"{angle:.2f}" for angle in (told, made, made - told)]


def run(seed: int = 0, quick: bool = False) -> Outcome:
    random, count = np.random.default_rng(seed), 5 if quick else 20
    drifts, turns = [_drift(random) for _ in range(count)], [_turn(random) for _ in range(count)]
    drift, turn = (np.array([r.errors for r in runs]) * (1e3, 1) for runs in (drifts, turns))
    stray = 1e3 * max(np.linalg.norm(r.actual[:, :3], axis=1).max() for r in turns)
    left = max(abs(np.linalg.norm(r.actual[-1, 3:]) - np.pi / 2) for r in turns)
    (distance, angle), worst = drift.mean(axis=(0, 1)), drift.max(axis=(0, 1))
    ours, paper = f"simulated, {count} runs", "published, real PA-10"
    head = ["source", "commanded (rad)", "actual (rad)", "drift (rad)"]
    errors = [f"{distance:.2f}", f"{worst[0]:.2f}", f"{angle:.4f}", f"{worst[1]:.4f}"]
    tables = [
        Table(
            "A set motion under drift",
            [*head, "mean error (mm)", "worst (mm)", "mean error (rad)", "worst (rad)"],
            [
                [paper, "0.47", "0.55", "0.08", "1 to 2", "not given", "0.015", "not given"],
                [ours, *_angles(drifts), *errors],
            ],
        ),
        Table(
            "Servoing through 90° about the optical axis",
            [*head, "worst error (rad)", "left at the end (rad)", "camera strays (mm)"],
            [
                [paper, "0.90", "1.57", "0.67", "0.05", "not given", "very little"],
                [ours, *_angles(turns), f"{turn[..., 1].max():.4f}", f"{left:.4f}", f"{stray:.2f}"],
            ],
        ),
    ]
    claims = {
        "under drift, the mean error is within 2 mm": bool(distance <= 2),
        "under drift, the mean error is within 0.015 rad": bool(angle <= 0.015),
        "in the 90° turn, the error stays under 0.05 rad": bool(turn[..., 1].max() < 0.05),
        "the 90° turn ends within 0.01 rad of its goal": bool(left < 0.01),
    }
    figures = {"drift": _plot(drifts[0], (2.0, 0.015)), "turn": _plot(turns[0], (None, 0.05))}
    return Outcome("The epipolar particle filter", _NOTES, tables, figures, claims)
