"""Janabi-Sharifi and Marey (2010), experiments 1 to 5."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np

from pbvs_ros.config.targets.target import Target
from pbvs_ros.experiments.outcome import Outcome
from pbvs_ros.experiments.tracking import AXES, Run, estimator, follow, observe, position_plot
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.scenario import Optics

Runs = dict[str, Run]  # by filter

_PERIOD, _NOISE = 0.06325, 0.1  # the paper's sample period, and the root of its R
_OPTICS = Optics(focal=1260.0, centre=(320.0, 240.0), distortion=(0, 0, 0, 0))
_TARGET = Target(0.05 * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0], [0, 0, -0.8]]))
_FILTERS = ("ekf", "aekf", "iekf", "iaekf")
_OURS, _UNFILTERED = "iaekf, defaults", "epnp, unfiltered"
_LEARNING = 40  # frames: twice the window over which the noise is measured
_ROUGH = 1.0  # pixels: about the residuals of the paper's best filter, in its Table III
_PUBLISHED = {  # mean errors of Tables II and IV
    "null": [
        (11.11, 8.23, 48.27, 7.72, 16.50, 26.88),
        (0.38, 0.35, 1.30, 0.08, 0.11, 0.13),
        (1.27, 0.84, 6.52, 0.66, 1.73, 2.24),
        (0.38, 0.35, 1.30, 0.08, 0.11, 0.12),
    ],
    "tuned": [
        (0.46, 0.46, 1.64, 0.22, 0.30, 0.32),
        (0.39, 0.38, 1.36, 0.12, 0.19, 0.19),
        (0.38, 0.35, 1.20, 0.08, 0.11, 0.12),
        (0.37, 0.34, 1.30, 0.07, 0.10, 0.12),
    ],
}
_NOTES = [
    "Simulated; the paper's figures are from a real Afma6, and include its calibration error. So "
    "this is a comparison of kind, and being under them shows nothing: each frame's own pose, "
    "with no filter, is under them too. The claims are therefore measured against that.",
    "Filtering gains where one frame says much about the next: most at rest, less at a short "
    "period, and at the paper's own period and noise only in orientation. At 10× and 27× the "
    "speed it gains nothing, and the most that can be asked is that it does no harm. The bare "
    "filters are often worse than none.",
    "As in the paper: five points, a 12.5 mm lens, 0.1 px of noise, a period of 63.25 ms, and a "
    "relative motion with sudden changes of velocity at up to 50 mm/s and 5°/s on each axis. The "
    "paper gives neither its path nor its target; ours is 10 cm wide and 0.65 m away.",
    'Rows marked "printed" are the bare filters: the printed update and adaptation, 30 iterations, '
    "no gating and no restarts. The product's default is given the same Q, R and start. The last "
    "row of each table is each frame's own least-squares pose.",
    "With a null Q the bare EKF and IEKF stop listening and drift off, as published. The printed "
    "adaptation takes a change of velocity for measurement noise, so our AEKF lags more than the "
    "published one; iteration hides that in the IAEKF. The default measures R from single-frame "
    "residuals and widens its prior on a manoeuvre, so it does not lag. The bare filters survive "
    "a wrong start better than published, perhaps because their error is a turn and not three "
    "angles.",
    "With an R that is far too large, the default is worse than no filter until it has measured "
    "the noise. The table of mistunings includes those first frames; its claim leaves them out.",
    "At 10× and 27× the path is repeated, so that every run has as many frames.",
]


def run(seed: int = 0, quick: bool = False, subject: str = "iaekf") -> Outcome:
    """`subject` is the estimator that the claims are made of."""
    trial = partial(_trial, subject, seed, 130 if quick else 400)
    outcome = Outcome("Kalman filters", _NOTES)
    _gains(outcome, partial(trial, with_bare=False))
    _conditions(outcome, trial)
    qs = (1e3, 1e-20) if quick else (1e3, 10, 0.1, 1e-3, 1e-20)
    rs = (1000,) if quick else (0.05, 0.1, 1, 10, 100, 1000)
    tunings = {f"q = {q:g}": trial(q=q) for q in qs} | {f"r = {r:g}": trial(r=r) for r in rs}
    claim = f"After {_LEARNING} frames, no mistuning leaves it 10% worse than no filter"
    _cases(outcome, "3. Mistuned Q and R", tunings, claim, _LEARNING)
    offsets = (400,) if quick else (100, 200, 300, 400)
    starts = {f"{mm} mm": trial(offset=mm / 1e3) for mm in offsets}
    title = "5. Initial error on each axis (published: IEKF and IAEKF recover up to 200 mm)"
    _cases(outcome, title, starts, "A start that is 400 mm off does not make it 10% worse")
    return outcome


def _gains(outcome: Outcome, trial: Callable[..., Runs]) -> None:
    """The default against no filter, with the paper's stated noise and with its residuals'."""
    cases: dict[str, dict[str, float]] = {
        "at rest": {"speed": 0},
        "a period of 20 ms": {"period": 0.02},
        "the paper's motion": {},
        "10× the speed": {"speed": 10},
    }
    rows, shares = [], {}
    for (case, settings), noise in product(cases.items(), (_NOISE, _ROUGH)):
        runs = trial(noise=noise, r=noise**2, **settings)
        errors = np.column_stack([_errors(runs[_OURS]), _errors(runs[_UNFILTERED])]).ravel()
        rows.append([case, f"{noise:g}", *(f"{error:.3f}" for error in errors)])
        shares[case, noise] = _shares(runs)
    columns = [
        "case",
        "noise (px)",
        "filtered (mm)",
        "unfiltered (mm)",
        "filtered (°)",
        "unfiltered (°)",
    ]
    outcome.add_table("What filtering gains: mean error", columns, rows)
    rest, quick, moving, _ = (
        np.maximum(shares[case, _NOISE], shares[case, _ROUGH]) for case in cases
    )
    outcome.claim("At rest, filtering removes a quarter of the error", rest.max() < 0.75)
    outcome.claim("At a period of 20 ms, it removes a tenth", quick.max() < 0.9)
    outcome.claim("On the paper's motion, it removes a tenth of the turn's", moving[1] < 0.9)


def _conditions(outcome: Outcome, trial: Callable[..., Runs]) -> None:
    """Experiments 1 to 4: a table of every filter's errors for each."""
    null, tuned, quickly = trial(q=0.0), trial(), trial(period=0.02)
    faster = {speed: trial(q=0.0, speed=speed) for speed in (10, 27)}
    _tabulate(outcome, "1. Null Q", null, _PUBLISHED["null"])
    for speed, runs in faster.items():
        _tabulate(outcome, f"2. Null Q at {speed}× the speed", runs)
    _tabulate(outcome, "3. Tuned Q and R", tuned, _PUBLISHED["tuned"])
    _tabulate(outcome, "4. A period of 20 ms", quickly)
    outcome.figures["Experiment 1: null Q"] = position_plot(null)
    outcome.figures["Experiment 2: 27× the speed"] = position_plot(faster[27])
    outcome.claim("It does so with a null Q too", _shares(null)[1] < 0.9)
    is_harmless = all(map(_is_harmless, faster.values()))
    outcome.claim("At 10× and 27× the speed it is at most 10% worse than no filter", is_harmless)


def _tabulate(
    outcome: Outcome, title: str, runs: Runs, published: Sequence[Sequence[float]] = ()
) -> None:
    rows = []
    for index, (name, result) in enumerate(runs.items()):
        if index < len(published):
            rows.append([f"{_FILTERS[index]}, published", *(f"{v:.2f}" for v in published[index])])
        rows.append([name, *result.cells()])
    outcome.add_table(f"{title}: mean absolute error", ["filter", *AXES], rows)


def _cases(
    outcome: Outcome, title: str, cases: dict[str, Runs], claim: str, first: int = 0
) -> None:
    """One table with a row for each case, and the claim that the default does no harm in any."""
    rows = [[case, *map(_summary, runs.values())] for case, runs in cases.items()]
    filters = next(iter(cases.values()))
    outcome.add_table(f"{title}: mean position error (mm)", ["case", *filters], rows)
    outcome.claim(claim, all(_is_harmless(runs, first) for runs in cases.values()))


def _errors(result: Run, first: int = 0) -> Array:
    """The mean distance in millimetres, and the mean angle in degrees, from the `first` frame."""
    return np.asarray(np.linalg.norm(result.errors[first:].reshape(-1, 2, 3), axis=2).mean(axis=0))


def _shares(runs: Runs, first: int = 0) -> Array:
    return _errors(runs[_OURS], first) / _errors(runs[_UNFILTERED], first)


def _is_harmless(runs: Runs, first: int = 0) -> bool:
    return bool((_shares(runs, first) < 1.1).all())


def _summary(result: Run) -> str:
    error = result.distances.mean()
    return f"{error:.2f}" if error < 1000 else "diverged"


def _path(time: float) -> Array:
    """Triangle waves of unrelated periods, so that some axis reverses every second or so."""
    speeds = np.array([0.05, 0.04, 0.05, *np.radians([5, 4, 5])])
    periods = np.array([4.6, 3.4, 7.4, 11.0, 8.2, 13.0])
    step = speeds * periods * (np.abs((time / periods + 0.75) % 1 - 0.5) - 0.25)
    return se3.plus(se3.pose((0, 0, 0.65)), step)


def _trial(
    subject: str,
    seed: int,
    frames: int,
    q: float = 1e-5,
    r: float = _NOISE**2,
    speed: float = 1.0,
    period: float = _PERIOD,
    offset: float = 0.0,
    noise: float = _NOISE,
    with_bare: bool = True,
) -> Runs:
    """`q` is the paper's: a step's variance of each velocity, in (m/s)² and (°/s)²."""

    def motion(time: float) -> Array:
        return _path(speed * time)

    stamps, random = period * np.arange(frames), np.random.default_rng(seed)
    views = observe(_TARGET, motion, stamps, _OPTICS, noise, random)
    density = np.sqrt(q / period)
    tuning = {
        "pixel_noise": np.sqrt(r),
        "linear_noise": density,
        "angular_noise": np.radians(density),
    }
    bare = {"update": "printed", "adaptation": "printed", "iterations": 30, "recover": False}
    filters = {
        f"{name}, printed": estimator(name, _TARGET, **tuning, **bare)
        for name in _FILTERS
        if with_bare
    }
    filters[_OURS] = estimator(subject, _TARGET, **tuning)
    filters[_UNFILTERED] = estimator("epnp", _TARGET, pixel_noise=noise)
    for filter_ in filters.values():
        filter_.restart(se3.plus(motion(0.0), np.repeat([offset, 0.0], 3)))
    return {name: follow(filter_, views, motion) for name, filter_ in filters.items()}
