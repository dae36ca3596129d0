"""Checks of somebody else's detector: its rate, its stamps, its frame and its noise."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np

from pbvs_ros.config.names import resolve_topic
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.diagnosis.mount import unplaced
from pbvs_ros.diagnosis.survey import Finding, Survey, fail, ok, warn
from pbvs_ros.errors import Unavailable
from pbvs_ros.estimation.detected.intake import max_age
from pbvs_ros.geometry import se3
from pbvs_ros.kinematics.rig import Rig
from pbvs_ros.vision.detections import TYPES, Detections

DETECTOR = "detector"  # its key in the survey's `streams` and `problems`
_MIN_RATE = 1.5  # Hz
_FEW = 5  # poses, from which noise and drift are judged
_SIGMA = 1.538  # the median length of a vector of three standard normal deviates
_MAX_DRIFT = 0.02  # metres


def check_detector(
    cell: Cell, survey: Survey, target: DetectedTarget, namespace: str
) -> Iterator[Finding]:
    name = f'the frame "{target.frame}"' if target.frame else resolve_topic(target.topic, namespace)
    stream = survey.streams[DETECTOR]
    if problem := survey.problems.get(DETECTOR):
        fact, _, remedy = problem.partition(": ")
        yield fail(DETECTOR, fact, f"{remedy or f'Correct {cell.target}'}.")
    elif len(stream.stamps) < 2:
        yield fail(DETECTOR, f"no poses come on {name}", _where_else(cell, survey, target))
    else:
        rate = 1 / max(float(np.median(np.diff(stream.arrivals))), 1e-3)
        if rate < _MIN_RATE:
            yield warn(DETECTOR, f"{rate:.1f} Hz is slow", "The arm will brake at each miss.")
        else:
            yield ok(DETECTOR, f"{name} at {rate:.1f} Hz")
        yield _check_stamps(cell, np.array(stream.stamps), np.array(stream.arrivals), rate)
        yield from _check_target(cell, survey)


def _where_else(cell: Cell, survey: Survey, target: DetectedTarget) -> str:
    links = survey.rig.chain.links if survey.rig and survey.rig.chain else ()
    frames = sorted(
        frame for frame, above in survey.parents.items() if above and frame not in links
    )
    others = frames if target.frame else [t for kind in TYPES for t in survey.graph.topics(kind)]
    remedy = "Start the detector, and show it the target."
    return remedy + (
        f" Or name one of these in {cell.target}: {', '.join(others[:12])}." if others else ""
    )


def _check_stamps(cell: Cell, stamps: np.ndarray, arrivals: np.ndarray, rate: float) -> Finding:
    subject, copy = "detector stamps", "Give each pose the stamp of the image that it is from."
    age = float(np.median(arrivals - stamps)) - cell.camera[cell.cameras[0]].time_offset
    if stamps.min() == 0:
        return fail(subject, "they are zero", copy)
    if age < -0.1 or age > max_age(cell):
        fact = (
            f"they are {1e3 * abs(age):.0f} ms {'old on arrival' if age > 0 else 'in the future'}"
        )
        return fail(subject, fact, "Synchronise the clocks; or raise control.max_delay.")
    if age < 0.005 and rate < 20:
        return warn(subject, "they seem to be the time of sending", copy)
    return ok(subject, f"{1e3 * age:.0f} ms old on arrival")


def _check_target(cell: Cell, survey: Survey) -> Iterator[Finding]:
    subject, found = "detector target", [item for item in survey.detections if item.candidates]
    if not found:
        yield fail(
            subject, survey.detections[-1].seen, f"Show it the target, and check {cell.target}."
        )
        return
    best = found[-1].candidates[0]
    fact = f'{np.linalg.norm(best.frame_M_target[:3, 3]):.2f} m from "{found[-1].frame}"'
    if len(found) >= _FEW:
        poses = [item.candidates[0].frame_M_target for item in found]
        steps = np.median([se3.separation(*pair) for pair in pairwise(poses)], axis=0)
        metres, radians = steps / _SIGMA / math.sqrt(2)
        fact += f", with noise of about {1e3 * metres:.1f} mm"
        if best.has_orientation:
            fact += f" and {math.degrees(radians):.1f}°"
    if not best.has_orientation:
        fact += "; it has no orientation, so the arm will not turn"
    yield ok(subject, fact)
    if survey.rig:
        yield from _check_frame(cell, survey.rig, found)


def _check_frame(cell: Cell, rig: Rig, found: list[Detections]) -> Iterator[Finding]:
    subject, camera, places = "detector frame", cell.cameras[0], []
    for item in found:
        with suppress(Unavailable):
            pose = rig.detector_pose(item.frame, item.stamp + cell.camera[camera].time_offset)
            places.append((pose @ item.candidates[0].frame_M_target)[:3, 3])
    if not places:
        try:  # without the joint states, which have a finding of their own
            rig.is_detector_carried(found[-1].frame, found[-1].stamp)
        except Unavailable as error:
            yield unplaced(subject, error)
        return
    frame = found[-1].frame
    is_mounted = rig.optical_frames[camera] == frame and cell.camera[camera].xyz
    how = f"is taken for the optical frame of camera.{camera}" if is_mounted else "is placed by tf"
    yield ok(subject, f'"{frame}" {how}')
    drift = np.median(np.linalg.norm(places - np.median(places, axis=0), axis=1))
    if len(places) >= _FEW and drift > _MAX_DRIFT:
        fact = f"the target moves by {1e3 * drift:.0f} mm in {rig.base_frame}"
        yield warn(subject, fact, "If it is still, the mount is wrong: run `pbvs calibrate`.")
