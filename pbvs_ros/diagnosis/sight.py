"""Checks of what a camera sees: its model, its frame, the target, and whether that stays still."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target import Target
from pbvs_ros.diagnosis.survey import Finding, Level, Survey
from pbvs_ros.errors import Unavailable
from pbvs_ros.estimation import View
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.rig import Rig

Sighted = list[tuple[View, list[pnp.Fit]]]


def check_camera(cell: Cell, name: str, survey: Survey, target: Target) -> Iterator[Finding]:
    subject, views = f"{name} intrinsics", survey.views[name]
    if problem := survey.problems.get(name):
        fact, _, remedy = problem.rpartition(". ")
        level = Level.WARN if views else Level.FAIL
        yield Finding(
            level, subject, fact or problem, remedy if fact else f"Set camera.{name}.calibration."
        )
    if not views:
        return
    camera = views[-1].camera
    if max(abs(camera.cx / camera.width - 0.5), abs(camera.cy / camera.height - 0.5)) > 0.2:
        yield Finding(
            Level.WARN,
            subject,
            "the principal point is far off centre",
            "Calibrate at this image size.",
        )
    elif not problem:
        yield Finding(
            Level.OK,
            subject,
            f"{camera.width}×{camera.height}, f = {camera.fx:.0f} px, {camera.model}",
        )
    yield from _check_frame(cell, name, survey)
    if target.has_features:
        sighted = [
            (v, fits)
            for v in views
            if len(v.features) >= 4 and (fits := pnp.solve(v.sighting(target)))
        ]
        yield from _check_target(cell, name, target, sighted, len(views))
        if survey.rig and survey.rig.chain:
            yield from _check_stillness(cell, name, survey.rig, sighted)


def _check_frame(cell: Cell, name: str, survey: Survey) -> Iterator[Finding]:
    subject, rig = f"{name} frame", survey.rig
    if rig is None:
        return
    frame = rig.optical_frame(name)
    if len(parents := survey.parents[frame]) > 1:
        fact = f"{frame} has several parents on tf: {', '.join(sorted(parents))}"
        yield Finding(
            Level.FAIL, subject, fact, "A frame has one parent: stop one of the publishers."
        )
    try:
        rig.frame_pose(frame, survey.views[name][-1].stamp)
    except Unavailable as error:
        if "joint states" not in str(error):  # those have a finding of their own
            fact, _, remedy = str(error).partition("; ")
            yield Finding(
                Level.FAIL,
                subject,
                fact,
                f"{remedy or 'Check parent_frame'}. `pbvs calibrate` finds a mount.",
            )
        return
    optical = [
        child for child, above in survey.parents.items() if frame in above and "optical" in child
    ]
    if (
        cell.camera[name].parent_M_camera is None
        and "optical" not in frame
        and (optical or frame.endswith("link"))
    ):
        remedy = (
            "Make the driver name "
            f"{optical[0] if optical else 'a frame with z forward and y down'}, or configure "
            "the mount."
        )
        yield Finding(Level.WARN, subject, f"{frame} does not look like an optical frame", remedy)
    else:
        yield Finding(Level.OK, subject, f"{frame} is placed in {rig.base_frame}")


def _check_target(
    cell: Cell, name: str, target: Target, sighted: Sighted, count: int
) -> Iterator[Finding]:
    subject = f"{name} target"
    if len(sighted) < 0.8 * count:
        remedy = f"Point the camera at it, and check the light and {cell.target}."
        level = Level.WARN if sighted or name != cell.cameras[0] else Level.FAIL
        yield Finding(level, subject, f"it is found in {len(sighted)} of {count} images", remedy)
    if not sighted:
        return
    view, fits = sighted[-1]
    error = np.median([np.sqrt(np.mean(fits[0].errors ** 2)) for _, fits in sighted])
    distance = np.linalg.norm(se3.transform(fits[0].camera_M_target, target.centre))
    yield Finding(
        Level.OK, subject, f"{distance:.2f} m away, with a reprojection error of {error:.2f} px"
    )
    others = {
        "the images are rectified": (
            replace(view.camera, distortion=()),
            f"Set camera.{name}.image to rectified.",
        )
    }
    if not any(view.camera.distortion[4:]):
        other = "plumb_bob" if view.camera.model == "equidistant" else "equidistant"
        others[f"the lens is {other}"] = (
            replace(view.camera, model=other),
            "Correct distortion_model.",
        )
    costs = {
        k: pnp.refine(replace(view, camera=c).sighting(target), fits[0].camera_M_target).cost
        for k, (c, _) in others.items()
    }
    best = min(costs, key=costs.__getitem__)
    if error > 0.15 and costs[best] < fits[0].cost / 10:
        yield Finding(Level.WARN, subject, f"it would fit far better if {best}", others[best][1])
    elif error > 1.0:
        yield Finding(
            Level.WARN,
            subject,
            "it fits its model poorly",
            "Check the target's dimensions, and calibrate again.",
        )
    variance = max(error, 0.25) ** 2
    if np.mean([len(f) > 1 and f[1].cost < f[0].cost + 9 * variance for _, f in sighted]) > 0.3:
        remedy = "Come closer, or use a larger target or one that is not flat."
        yield Finding(Level.WARN, subject, "two poses fit it equally well, so it may flip", remedy)


def _check_stillness(cell: Cell, name: str, rig: Rig, sighted: Sighted) -> Iterator[Finding]:
    """A still target must stay still in the base frame while the arm is jogged."""
    subject, offsets = f"{name} motion", np.arange(-0.15, 0.151, 0.005)
    placed, seen = [], []
    for view, fits in sighted[:: 1 + len(sighted) // 60]:
        try:
            placed.append([rig.camera_pose(name, view.stamp + offset) for offset in offsets])
        except Unavailable:
            continue
        seen.append(fits[0].camera_M_target[:3, 3])
    cameras: Array = np.array(placed)
    if len(placed) < 8 or np.ptp(cameras[:, 0, :3, 3], axis=0).max() < 0.02:
        yield Finding(
            Level.OK,
            subject,
            "not checked: jog the arm meanwhile to check the mount, the target's size and the "
            "stamps",
        )
        return
    scales, drifts = np.array(
        [_fit_scale(poses, np.array(seen)) for poses in cameras.swapaxes(0, 1)]
    ).T
    best, middle = int(drifts.argmin()), len(offsets) // 2
    findings = []
    if abs(offsets[best]) > 0.012 and drifts[best] < 0.6 * drifts[middle]:
        remedy = (
            f"Set camera.{name}.time_offset to {cell.camera[name].time_offset + offsets[best]:.3f}."
        )
        findings.append((f"the images' stamps are off by {-1e3 * offsets[best]:+.0f} ms", remedy))
    if drifts[best] > 0.003:
        fact = f"the target seems to move by {1e3 * drifts[best]:.0f} mm as the arm does"
        findings.append((fact, "If it is still, the mount is wrong: run `pbvs calibrate`."))
    elif abs(scales[best] - 1) > 0.03:
        fact = (
            f"by the arm's motion, the target is {scales[best]:.2f} times the size that its "
            "file says"
        )
        findings.append((fact, f"Measure the print, and correct {cell.target}."))
    yield from (Finding(Level.WARN, subject, *finding) for finding in findings)
    if not findings:
        yield Finding(
            Level.OK,
            subject,
            f"the target stays within {1e3 * drifts[middle]:.1f} mm as the arm moves",
        )


def _fit_scale(base_M_cameras: Array, seen: Array) -> tuple[float, float]:
    """The factor on the camera's measurements that keeps the target stillest, and its RMS drift."""
    sights = (base_M_cameras[:, :3, :3] @ seen[:, :, None])[:, :, 0]
    sights, places = (
        sights - sights.mean(axis=0),
        base_M_cameras[:, :3, 3] - base_M_cameras[:, :3, 3].mean(axis=0),
    )
    scale = -(sights * places).sum() / max((sights**2).sum(), 1e-12)
    return float(scale), float(np.sqrt(((places + scale * sights) ** 2).sum(axis=1).mean()))
