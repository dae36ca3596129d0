"""Tables I and II of Nammoto et al.: a plug is brought to a jack, and follows it as it moves."""

from dataclasses import replace

import numpy as np

from pbvs_ros.experiments.outcome import Outcome
from pbvs_ros.experiments.tracking import simulated_cell
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.recording.reports.plots import Series, over_time
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.scenario import SCENARIOS

_AXES = ["x (mm)", "y (mm)", "z (mm)", "α (°)", "β (°)", "γ (°)"]
_UNITS = np.repeat([1e3, 180 / np.pi], 3)
_PUBLISHED = {
    "vvs_wls": np.array([1.05, 2.72, 0.87, 1.46, 1.93, 1.06]),
    "vvs_hybrid": np.array([0.63, 1.90, 0.86, 1.09, 1.64, 1.57]),
}
_DISPLACEMENT, _DURATION = np.array([-125, -152, -66, -44, 43, 54]), 14.0  # Table II
_SETTLING = 2.5  # seconds
_MARGIN = (2.0, 1.0)  # mm and degrees


def run(seed: int = 0, quick: bool = False) -> Outcome:
    """`quick` positions once with each method, and follows the first 2 s of the motion."""
    outcome, trials = Outcome("Stereo appearance servoing (Nammoto et al.)"), 1 if quick else 5
    rows = []
    for name, published in _PUBLISHED.items():
        errors = []
        for trial in range(trials):
            loop = _positioned(name, 5 * seed + trial)
            errors.append(_error(loop, loop.world.truth()))
        worst = np.abs(errors).max(axis=0)
        rows += [
            _row(f"{name}, published: error of the mean", published),
            _row(f"{name}, simulated: error of the mean", np.abs(np.mean(errors, axis=0))),
            _row(f"{name}, simulated: worst of {trials}", worst),
        ]
        claim = f"{name} beats the published hybrid result on every axis, in every run"
        outcome.claim(claim, (worst < _PUBLISHED["vvs_hybrid"]).all())
    outcome.add_table("Table I: the plug in the jack's frame", ["", *_AXES], rows)
    _follow(loop, 2.0 if quick else _DURATION, outcome)
    outcome.notes += [
        "A simulated PA-10 holds an untextured plug. Two fixed 640×480 cameras, half a metre away, "
        "see it and a jack on a cluttered panel, with distortion, blur, shadows, 40 ms of delay, "
        "and noise of 2 and 4 grey levels. The images are ray-cast, by code that the tracker does "
        "not share. The goal is 10 mm from the jack's mouth along each axis. The error "
        f"is taken {_SETTLING:g} s after a start 81 mm and 22° away.",
        "The calibration and the meshes are exact, and the truth is the simulator's. The paper's "
        "errors include those of a real calibration, real parts and a 3D scanner, so beating them "
        "here does not show that a real cell would.",
        "The paper moves a CD by hand, at 100 frames a second. Here the jack moves by the same "
        "amounts at a steady speed, at 30 frames a second, under vvs_hybrid. The paper does not "
        "define its angles: they are taken as an angle-axis vector in the left camera.",
    ]
    return outcome


def _positioned(estimator: str, seed: int) -> Loop:
    loop = Loop(simulated_cell("plug", estimator=estimator), replace(SCENARIOS["plug"], seed=seed))
    loop.enable()
    loop.run(_SETTLING)
    return loop


def _error(loop: Loop, plug_M_jack: Array) -> Array:
    """The plug's true offset from its goal, in the jack's frame, in mm and degrees."""
    return se3.minus(se3.inverse(plug_M_jack), se3.inverse(loop.trace.camera_M_goal)) * _UNITS


def _follow(loop: Loop, duration: float, outcome: Outcome) -> None:
    """Move the jack as in Table II, and measure the plug in the left camera."""
    world, start = loop.world, loop.world.time
    left_M_jack = SCENARIOS["plug"].fixed_cameras[0].view.pose
    velocity = _DISPLACEMENT / _UNITS / _DURATION

    def jack_at(time: float) -> Array:
        return se3.plus(left_M_jack, velocity * max(time - start, 0.0))

    world.target_motion = lambda time: se3.inverse(left_M_jack) @ jack_at(time)
    before = jack_at(start) @ se3.inverse(world.truth())
    trace = loop.run(duration)
    moved = se3.minus(jack_at(world.time) @ se3.inverse(world.truth()), before) * _UNITS
    times = np.array([stamp - start for stamp, _ in trace.truths if stamp >= start])
    errors = np.array([_error(loop, pose) for stamp, pose in trace.truths if stamp >= start])
    rows = [
        _row(f"published: displacement in {_DURATION:g} s", _DISPLACEMENT),
        _row(f"simulated: the plug's displacement in {duration:g} s", moved),
        _row("published: mean velocity, a second", _DISPLACEMENT / _DURATION),
        _row("simulated: the plug's mean velocity, a second", moved / duration),
        _row("simulated: RMS error, in the jack's frame", np.sqrt(np.mean(errors**2, axis=0))),
        _row("simulated: worst error", np.abs(errors).max(axis=0)),
    ]
    outcome.add_table("Table II: following a moving jack", ["", *_AXES], rows)
    outcome.figures["The plug's true error while the jack moves"] = over_time(
        times, Series("position (mm)", errors[:, :3]), Series("orientation (°)", errors[:, 3:])
    )
    states = {state for stamp, state in trace.states if stamp >= start} | {trace.states[-1][1]}
    is_kept = states <= {"servoing", "converged"}
    outcome.claim("Neither object is lost while the jack moves", is_kept)
    lag = np.multiply(se3.magnitudes(velocity), _UNITS[2:4]) / simulated_cell("plug").control.gain
    bounds = lag + _MARGIN
    claim = f"The plug stays within {bounds[0]:.1f} mm and {bounds[1]:.1f}° of its goal"
    outcome.claim(claim, (np.linalg.norm(errors.reshape(-1, 2, 3), axis=2) < bounds).all())
    outcome.notes.append(
        f"A proportional law, such as the paper's, trails this motion by speed over gain: "
        f"{lag[0]:.1f} mm and {lag[1]:.1f}°. The bound on following is that, plus "
        f"{_MARGIN[0]:g} mm and {_MARGIN[1]:g}°. Our controller also feeds the jack's velocity "
        "forward, so its worst error comes as the motion starts."
    )


def _row(label: str, values: Array) -> list[str]:
    return [label, *(f"{value:.2f}" for value in values)]
