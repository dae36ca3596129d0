"""The two experiments of the epipolar particle filter's paper, on an arm that disobeys."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from pbvs_ros.config.settings import Cell
from pbvs_ros.control.law import straight_twist
from pbvs_ros.errors import JobError
from pbvs_ros.estimation.epipolar.filter import ParticleFilter
from pbvs_ros.estimation.epipolar.mode import Mode
from pbvs_ros.experiments.outcome import Outcome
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
    'The rows "no particles" are the same estimator with each frame\'s best-fitting pose in place '
    "of the particles' mean. They are as good as published too, so those figures come from the "
    "geometry, and do not show that particles are needed. The particles average the noise over "
    "frames. That helps in the turn, where the shape of the scene does not matter, and "
    "little under drift, where the error is mostly that of the depths.",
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


class NoParticles(ParticleFilter):
    """The baseline: each frame's best-fitting pose, with the same depths and scale."""

    def _advance(self, mode: Mode, *_: object) -> tuple[Array, Array]:  # type: ignore[override]
        return np.append(mode.covariance @ mode.gradient, np.zeros(6)), mode.covariance


_Kind = type[ParticleFilter]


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


def _fly(
    kind: _Kind, arm: _Arm, reference: Array, seconds: float, law: Callable[[float, Array], Array]
) -> _Run:
    """`law` gives the twist from the time and the estimated pose in the `reference` view."""
    taught = np.mean([arm.rays(reference) for _ in range(_RATE)], axis=0)
    subject = kind(taught, _GUESS, False, _FOCAL, Cell())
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


def _drift(kind: _Kind, random: np.random.Generator) -> _Run:
    """A set motion, in which the arm turns 0.55 rad when it is told 0.47."""
    camera_M_dots = se3.compose(se3.exp_rotation(np.array([0.15, -0.1, 0.0])), (0, 0, 0.42))
    arm = _Arm(camera_M_dots, np.repeat([1.0, 0.55 / 0.47], 3), random)
    turn = np.array([-0.12, -0.18, -0.42])
    total = np.concatenate([(0.09, -0.06, 0.05), 0.47 * turn / np.linalg.norm(turn)])
    return _fly(
        kind, arm, np.eye(4), 9, lambda t, _: total / 4 * np.sin(np.pi * min(t / 8, 1)) ** 2
    )


def _turn(kind: _Kind, random: np.random.Generator) -> _Run:
    """Servoing through a quarter turn, of which the arm is told 0.9 rad."""
    arm = _Arm(se3.pose((0, 0, 0.42)), np.array([1, 1, 1, 1, 1, np.pi / 2 / 0.9]), random)
    desired = se3.compose(se3.exp_rotation(np.array([0, 0, -np.pi / 2])), (0, 0, 0))

    def law(time: float, desired_M_camera: Array) -> Array:
        return se3.saturate(straight_twist(se3.inverse(desired_M_camera), np.eye(4), 0.6), 0.2, 0.4)

    return _fly(kind, arm, desired, 10, law)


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


def _errors(runs: list[_Run]) -> Array:
    """Millimetres and radians, for each frame of all the runs."""
    return np.vstack([run.errors for run in runs]) * (1e3, 1)


def _drift_row(runs: list[_Run]) -> list[str]:
    mean, worst = _errors(runs).mean(axis=0), _errors(runs).max(axis=0)
    return [
        *_angles(runs),
        f"{mean[0]:.2f}",
        f"{worst[0]:.2f}",
        f"{mean[1]:.4f}",
        f"{worst[1]:.4f}",
    ]


def _turn_row(runs: list[_Run]) -> list[str]:
    angles = _errors(runs)[:, 1]
    stray = 1e3 * max(np.linalg.norm(run.actual[:, :3], axis=1).max() for run in runs)
    return [
        *_angles(runs),
        *(f"{v:.4f}" for v in (angles.mean(), angles.max(), _left(runs))),
        f"{stray:.2f}",
    ]


def _left(turns: list[_Run]) -> float:
    return max(abs(float(np.linalg.norm(run.actual[-1, 3:])) - np.pi / 2) for run in turns)


def run(seed: int = 0, quick: bool = False, subject: _Kind = ParticleFilter) -> Outcome:
    """`subject` is the estimator that the claims are made of."""
    count = 4 if quick else 20
    (drifts, bare_drifts), (turns, bare_turns) = (
        [
            [flight(kind, np.random.default_rng([seed, index])) for index in range(count)]
            for kind in (subject, NoParticles)
        ]
        for flight in (_drift, _turn)
    )
    ours, bare, paper = (
        f"simulated, {count} runs",
        "the same, no particles",
        "published, real PA-10",
    )
    head = ["source", "commanded (rad)", "actual (rad)", "drift (rad)"]
    outcome = Outcome("The epipolar particle filter", _NOTES)
    outcome.add_table(
        "A set motion under drift",
        [*head, "mean error (mm)", "worst (mm)", "mean error (rad)", "worst (rad)"],
        [
            [paper, "0.47", "0.55", "0.08", "1 to 2", "not given", "0.015", "not given"],
            [ours, *_drift_row(drifts)],
            [bare, *_drift_row(bare_drifts)],
        ],
    )
    outcome.add_table(
        "Servoing through 90° about the optical axis",
        [*head, "mean error (rad)", "worst (rad)", "left at the end (rad)", "camera strays (mm)"],
        [
            [paper, "0.90", "1.57", "0.67", "not given", "0.05", "not given", "very little"],
            [ours, *_turn_row(turns)],
            [bare, *_turn_row(bare_turns)],
        ],
    )
    (distance, angle), turn = _errors(drifts).mean(axis=0), _errors(turns)
    outcome.claim("Under drift, the mean error is within 2 mm", distance <= 2)
    outcome.claim("Under drift, the mean error is within 0.015 rad", angle <= 0.015)
    outcome.claim("In the 90° turn, the error stays under 0.05 rad", turn[:, 1].max() < 0.05)
    outcome.claim("The 90° turn ends within 0.01 rad of its goal", _left(turns) < 0.01)
    shares = turn.mean(axis=0) / _errors(bare_turns).mean(axis=0)
    outcome.claim("In that turn, the particles remove a quarter of the error", shares.max() < 0.75)
    outcome.figures["drift"] = _plot(drifts[0], (2.0, 0.015))
    outcome.figures["turn"] = _plot(turns[0], (None, 0.05))
    return outcome
