"""Checks of what a camera sees: its model, its frame and the target."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.diagnosis.mount import check_mount, unplaced
from pbvs_ros.diagnosis.survey import Finding, Level, Survey, fail, ok, warn
from pbvs_ros.errors import Unavailable
from pbvs_ros.estimation import View
from pbvs_ros.estimation.kalman.gating import AMBIGUOUS
from pbvs_ros.geometry import pnp, se3

_Solved = list[tuple[View, list[pnp.Fit]]]  # each view of the target, with its poses, best first

_GOOD_FIT, _POOR_FIT = 0.15, 1.0  # RMS reprojection errors, in pixels


def check_camera(cell: Cell, name: str, survey: Survey, target: Target) -> Iterator[Finding]:
    yield from _check_intrinsics(name, survey)
    if not (views := survey.views[name]):
        return
    yield from _check_frame(cell, name, survey)
    if not target.has_features:
        return
    solved = ((view, pnp.solve(view.sighting(target))) for view in views if len(view.features) >= 4)
    found = [(view, fits) for view, fits in solved if fits]
    yield from _check_target(cell, name, target, found, survey)
    if survey.rig and survey.rig.chain:
        places = [(view.stamp, fits[0].camera_M_target[:3, 3]) for view, fits in found]
        yield from check_mount(cell, name, survey.rig, places)


def _check_intrinsics(name: str, survey: Survey) -> Iterator[Finding]:
    subject, views = f"{name} intrinsics", survey.views[name]
    if problem := survey.problems.get(name):
        fact, _, remedy = problem.rpartition(". ")
        if not fact:
            fact, remedy = problem, f"Set camera.{name}.calibration."
        yield Finding(Level.WARN if views else Level.FAIL, subject, fact, remedy)
    if not views:
        return
    camera = views[-1].camera
    if max(abs(camera.cx / camera.width - 0.5), abs(camera.cy / camera.height - 0.5)) > 0.2:
        remedy = "Calibrate at this image size."
        yield warn(subject, "the principal point is far off centre", remedy)
    elif not problem:
        yield ok(subject, f"{camera.width}×{camera.height}, f = {camera.fx:.0f} px, {camera.model}")


def _check_frame(cell: Cell, name: str, survey: Survey) -> Iterator[Finding]:
    subject, rig = f"{name} frame", survey.rig
    if rig is None:
        return
    frame = rig.optical_frame(name)
    if len(parents := survey.parents[frame]) > 1:
        fact = f"{frame} has several parents on tf: {', '.join(sorted(parents))}"
        yield fail(subject, fact, "A frame has one parent: stop one of the publishers.")
    try:  # without the joint states, which have a finding of their own
        (rig.is_carried if rig.chain else rig.camera_pose)(name, survey.views[name][-1].stamp)
    except Unavailable as error:
        yield unplaced(subject, error)
        return
    children = (child for child, above in survey.parents.items() if frame in above)
    optical = next((child for child in children if "optical" in child), "")
    is_a_body = "optical" not in frame and (optical or frame.endswith("link"))
    if is_a_body and cell.camera[name].parent_M_camera is None:
        better = optical or "a frame with z forward and y down"
        remedy = f"Make the driver name {better}, or configure the mount."
        yield warn(subject, f"{frame} does not look like an optical frame", remedy)
    else:
        yield ok(subject, f"{frame} is placed in {rig.base_frame}")


def _check_target(
    cell: Cell, name: str, target: Target, found: _Solved, survey: Survey
) -> Iterator[Finding]:
    subject, count = f"{name} target", len(survey.views[name])
    if len(found) < 0.8 * count:
        remedy = f"Point the camera at it, and check the light and {cell.target}."
        level = Level.WARN if found or name != cell.cameras[0] else Level.FAIL
        facts = f"it is found in {len(found)} of {count} images", survey.seen.get(name)
        yield Finding(level, subject, ": ".join(filter(None, facts)), remedy)
    if not found:
        return
    view, (fit, *_) = found[-1]
    error = np.median([np.sqrt(np.mean(fits[0].errors ** 2)) for _, fits in found])
    distance = np.linalg.norm(se3.transform(fit.camera_M_target, target.centre))
    yield ok(subject, f"{distance:.2f} m away, with a reprojection error of {error:.2f} px")
    cost, guess, remedy = _best_other_lens(name, view, target, fit)
    if error > _GOOD_FIT and cost < fit.cost / 10:
        yield warn(subject, f"it would fit far better if {guess}", remedy)
    elif error > _POOR_FIT:
        remedy = "Check the target's dimensions, and calibrate again."
        yield warn(subject, "it fits its model poorly", remedy)
    margin = AMBIGUOUS * max(error, 0.25) ** 2
    if np.mean([len(f) > 1 and f[1].cost < f[0].cost + margin for _, f in found]) > 0.3:
        remedy = "Come closer, or use a larger target or one that is not flat."
        yield warn(subject, "two poses fit it equally well, so it may flip", remedy)


def _best_other_lens(name: str, view: View, target: Target, fit: pnp.Fit) -> tuple[float, str, str]:
    """Of the usual mistakes about a lens, the likeliest: its fit's cost, what it is, the remedy."""
    camera, remedy = view.camera, f"Set camera.{name}.image to rectified."
    mistakes = [(replace(camera, distortion=()), "the images are rectified", remedy)]
    if not any(camera.distortion[4:]):
        model = "plumb_bob" if camera.model == "equidistant" else "equidistant"
        remedy = "Correct distortion_model."
        mistakes.append((replace(camera, model=model), f"the lens is {model}", remedy))
    trials = []
    for lens, guess, remedy in mistakes:
        sighting = replace(view, camera=lens).sighting(target)
        trials.append((pnp.refine(sighting, fit.camera_M_target).cost, guess, remedy))
    return min(trials)
