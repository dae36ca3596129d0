"""Lippiello, Siciliano and Villani: the spiral, and the hybrid cell that they left undone."""

from dataclasses import replace

import numpy as np

from pbvs_ros.config.groups.sensing import FilterSettings
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.polyhedron import Polyhedron
from pbvs_ros.config.targets.target import Target
from pbvs_ros.estimation import Setup, View
from pbvs_ros.estimation.kalman.orientation import RollPitchYaw
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.experiments.outcome import Outcome
from pbvs_ros.experiments.tracking import (
    AXES,
    Run,
    estimator,
    follow,
    observe,
    position_plot,
    simulated_cell,
)
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.recording.reports.plots import error_curves
from pbvs_ros.sim.canvas import image_points
from pbvs_ros.sim.loop import Loop, calibration
from pbvs_ros.sim.render import Renderer
from pbvs_ros.sim.scenario import SCENARIOS, Optics
from pbvs_ros.vision.edges.tracker import EdgeTracker

_CORNERS = 0.05 * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
_OPTICS = Optics(500, 500, 800.0, (250.0, 250.0), (0, 0, 0, 0))
_NOISE = 1.0  # pixels, as in the paper
_KINDS, _UNFILTERED = ("points", "segments"), "epnp, unfiltered"
_SETTLING = 1.5  # seconds before the errors of the hybrid cell count
_CELLS = (  # name, number of cameras, and budget
    ("on the arm", 1, 0),
    ("and one fixed", 2, 0),
    ("and two fixed", 3, 0),
    ("three, budget of 6", 3, 6),
)
_NOTES = [
    "The spiral is the paper's set-up: a 10 cm square that spirals towards a fixed 500×500 "
    "camera with an 8 mm lens at 50 Hz, and an EKF on quaternions. The paper only plots its path "
    "and its errors, so the path is ours and the published figure is the bound of its plots. Our "
    "images are rendered, on clutter, and the sides are measured in them. The paper's 1 px of "
    "noise is then added to each corner. The paper bounds the error by ±2 px, which it also calls "
    "the range of that noise, so the table gives the share of errors within it. Points and "
    "segments give nearly the same result, because both come from the same four lines.",
    "The paper proposes, but does not try, moving and fixed cameras together. Here a camera 0.45 "
    "m from a swaying square is joined by two at 0.7 m, which are unsynchronised and 70 and 20 "
    "ms late, so that their views arrive out of order. Features carry 1 px of noise. Errors "
    "are those of the pose that the controller would use: predicted to the moment at which each "
    "of the first camera's frames arrives.",
]


def run(seed: int = 0, quick: bool = False) -> Outcome:
    outcome = Outcome("Points, segments and several cameras", _NOTES)
    _spiral(outcome, seed, 2.0 if quick else 8.0)
    _hybrid(outcome, seed, 4.0 if quick else 12.0)
    _covered(outcome, seed)
    return outcome


def _spiral(outcome: Outcome, seed: int, duration: float) -> None:
    def motion(time: float) -> Array:
        angles = 0.5 * np.sin(time * np.array([0.9, 0.7, 1.1]) + (0.8, 0, 0))
        place = (0.06 * np.cos(np.pi * time), 0.06 * np.sin(np.pi * time), 1.0 - 0.055 * time)
        return se3.compose(RollPitchYaw().rotation(angles), place)

    square = Polyhedron(_CORNERS, [[0, 1, 2, 3]], initial_pose=motion(0.0))
    renderer, tracker = Renderer(_OPTICS, square, seed), EdgeTracker(square, Cell().dots)
    camera, stamps = calibration(_OPTICS), np.arange(0, duration, 0.02)
    found = (tracker.track(renderer.render([motion(t)]), t, camera) for t in stamps)
    random = np.random.default_rng(seed)
    views = [
        View(t, replace(features, pixels=random.normal(features.pixels, _NOISE)), camera)
        for t, features in zip(stamps, found, strict=True)
    ]
    settings = {"orientation": "quaternion", "pixel_noise": _NOISE}
    filters = {kind: estimator("ekf", square, features=kind, **settings) for kind in _KINDS}
    filters[_UNFILTERED] = estimator("epnp", square, pixel_noise=_NOISE)
    rows, curves, rms = [["published", "–", "2", "100", *["–"] * 6]], {}, {}
    for name, filter_ in filters.items():
        result = follow(filter_, views, motion)
        misses = np.full((len(stamps), 4, 2), np.inf)
        for index, pose in enumerate(result.poses):
            if pose is not None:
                misses[index] = np.abs(_imaged(pose) - _imaged(motion(stamps[index])))
        rms[name], curves[name] = np.sqrt(np.mean(misses**2)), (stamps, misses.max(axis=(1, 2)))
        figures = f"{rms[name]:.2f}", f"{misses.max():.2f}", f"{100 * np.mean(misses < 2):.1f}"
        rows.append([name, *figures, *result.cells()])
    for kind in _KINDS:
        claim = f"With {kind}, the filter removes a fifth of the unfiltered image error"
        outcome.claim(claim, rms[kind] < 0.8 * rms[_UNFILTERED] < np.inf)
    columns = ["features", "RMS (px)", "worst (px)", "within ±2 px (%)", *AXES]
    outcome.add_table("The spiral: image error, and mean absolute pose error", columns, rows)
    outcome.figures["The spiral"] = error_curves(curves, "image error (px)")


def _imaged(camera_M_square: Array) -> Array:
    return image_points(_OPTICS, se3.transform(camera_M_square, _CORNERS))


def _sway(time: float) -> Array:
    step = np.sin(time * np.array([1.1, 0.8, 0.6, 0.9, 0.7, 1.0])) * np.repeat([0.02, 0.1], 3)
    return se3.plus(se3.pose((0, 0, 0.45)), step)


def _hybrid(outcome: Outcome, seed: int, duration: float) -> None:
    target, scenario = Target(1.5 * _CORNERS), SCENARIOS["hybrid"]
    mounts = [(scenario.optics, np.eye(4))]
    mounts += [(c.optics, _sway(0.0) @ se3.inverse(c.view.pose)) for c in scenario.fixed_cameras]
    random, arrivals = np.random.default_rng(seed), []
    for index, (optics, pose) in enumerate(mounts):
        stamps = np.arange(0.007 * index, duration, 1 / optics.rate)
        views = observe(target, _sway, stamps, optics, _NOISE, random, pose, index)
        arrivals += [(view.stamp + optics.delay, view) for view in views]
    arrivals.sort(key=lambda arrival: arrival[0])
    rows, runs = [], {}
    for name, count, budget in _CELLS:
        observer = Observer(
            Setup(target, Cell(filter=FilterSettings(budget=budget, pixel_noise=_NOISE)))
        )
        own = [(now, view) for now, view in arrivals if view.camera_index < count]
        runs[name], measured = _fuse(observer, own)
        rows.append([name, f"{measured / duration:.0f}", *runs[name].cells()])
    columns = ["cameras", "features a second", *AXES]
    outcome.add_table("Each added camera: mean absolute error", columns, rows)
    outcome.figures["Added cameras"] = position_plot(runs)
    one, two, three, _ = (np.linalg.norm(result.means[:3]) for result in runs.values())
    outcome.claim("Each added camera lowers the position error", one > two > three)


def _fuse(observer: Observer, arrivals: list[tuple[float, View]]) -> tuple[Run, int]:
    """The errors as the first camera's views arrive, and how many features were measured."""
    stamps, steps, measured = [], [], 0
    for now, view in arrivals:
        if (wanted := observer.wanted(view.camera_index, view.stamp)) is not None:
            view = replace(view, features=view.features.only(np.isin(view.features.ids, wanted)))
        measured += len(view.features)
        observer.observe(view)
        if view.camera_index == 0 and now > _SETTLING and observer.estimate:
            stamps.append(now)
            steps.append(se3.minus(observer.estimate.pose_at(now), _sway(now)))
    return Run.of(np.array(stamps), np.array(steps)), measured


def _covered(outcome: Outcome, seed: int) -> None:
    loop = Loop(simulated_cell("hybrid"), replace(SCENARIOS["hybrid"], seed=seed))
    loop.enable()
    loop.run(0.6)
    loop.world.eyes[0].is_covered = True
    trace = loop.run(4.2)
    distance, angle = trace.final_error()
    title = "Servoing the PA-10 on rendered images: final true error"
    row = ["covered from 0.6 s", f"{1e3 * distance:.2f}", f"{np.degrees(angle):.3f}"]
    outcome.add_table(title, ["the arm's camera", "mm", "°"], [row])
    outcome.claim("Servoing converges with the arm's camera covered", trace.has_converged())
