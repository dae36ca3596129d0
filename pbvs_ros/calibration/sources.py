"""Observations and the arm's poses, from a table of images or from a bag."""

import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from pbvs_ros.calibration.detections import detected_observations
from pbvs_ros.calibration.poses import Trajectory
from pbvs_ros.calibration.table import read_poses
from pbvs_ros.calibration.views import Observation
from pbvs_ros.config.files import read_bytes
from pbvs_ros.config.groups.robot import RobotSettings
from pbvs_ros.config.names import resolve_topic
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.errors import InputError
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.messages import add_transforms, seconds
from pbvs_ros.geometry.pnp import Sighting
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.transform_tree import TransformTree
from pbvs_ros.kinematics.chain import load_chain
from pbvs_ros.recording.bags.reader import BagReader
from pbvs_ros.recording.bags.source import BagSource
from pbvs_ros.recording.source import MAX_IMAGE_BYTES, file_intrinsics
from pbvs_ros.vision.encodings import decode_file
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.trackers import Tracker, create_tracker

MAX_VIEWS = 800
_NEW_VIEW = 1.5  # pixels by which the features must move for an image to count as another view
_ARM_PERIOD = 0.004  # seconds; closer poses of the arm add nothing


def table_observations(
    path: Path, cell: Cell, camera: str, target: Target, notes: list[str]
) -> tuple[list[Observation], Array]:
    """The observations of a CSV's images, and `base_M_tip` for each."""
    rows, tracker = read_poses(path, "image"), feature_tracker(target, cell)
    intrinsics = file_intrinsics(cell, camera, path)
    observations, tips, missed, seen = [], [], [], ""
    for index, row in enumerate(rows):
        if not os.path.isfile(file := path.parent / row.key.replace("\\", "/")):
            raise InputError(
                f'{row.place}: image "{row.key}" cannot be read. Give its path from the table\'s '
                "folder."
            )
        try:
            image = decode_file(read_bytes(file, MAX_IMAGE_BYTES))
            model = intrinsics.camera(image.shape)
        except InputError as error:
            raise InputError(f'{row.place}: image "{row.key}": {error}') from None
        features = tracker.track(image, 60.0 * index, model)  # too far apart to be followed
        sighting = Sighting.of(target.points[features.ids], features.pixels, model)
        if observation := Observation.of(row.key, 0.0, sighting):
            observations.append(observation)
            tips.append(row.pose)
        else:
            missed.append(row.key)
            seen = getattr(tracker, "seen", "") or seen
    if missed:
        note = f"The target of {cell.target} was not found in {listing(missed)}. {seen}"
        notes.append(note.strip())
    return observations, np.reshape(tips, (-1, 4, 4))


def bag_observations(
    path: Path, cell: Cell, camera: str, target: Target, notes: list[str]
) -> list[Observation]:
    """The observations in a bag's images, without repeats of one view."""
    settings = replace(cell.camera[camera], depth_topic="", xyz=(), quaternion_xyzw=())
    alone = replace(cell, cameras=(camera,), camera={camera: settings}, robot=RobotSettings())
    if isinstance(target, DetectedTarget):
        return detected_observations(path, alone, target, MAX_VIEWS)
    source, tracker = BagSource(path, alone), feature_tracker(target, cell)
    kept, last, problems, found = [], Features(), [], 0
    for shot in source.shots():
        if shot.image is None or shot.camera is None:
            problems.append(shot.problem)
            continue
        features = tracker.track(shot.image, shot.stamp, shot.camera)
        found += len(features) >= 4
        if len(features) >= 4 and _has_moved(features, last):
            kept.append((shot.stamp, features, shot.camera))
            last = features
    notes += source.notes
    if problems and len(problems) == source.length:
        raise InputError(f"{path}: {problems[0]}")
    if source.length and found < 0.8 * source.length:
        notes.append(f"The target of {cell.target} was found in {found} of {source.length} images.")
    observations = (
        Observation.of(
            f"{stamp:.3f} s", stamp, Sighting.of(target.points[seen.ids], seen.pixels, model)
        )
        for stamp, seen, model in kept[:: len(kept) // MAX_VIEWS + 1]
    )
    return [observation for observation in observations if observation]


def bag_arm(path: Path, cell: Cell) -> Trajectory:
    """`base_M_tip` over time: by the joint states and the URDF, or failing those by tf."""
    if not cell.has_arm:
        raise InputError(
            f"{cell.source}: robot.base_frame and robot.tip_frame are missing. Name them."
        )
    bag, topic = BagReader(path), resolve_topic(cell.robot.joint_states_topic)
    try:
        description = bag.first(resolve_topic(cell.robot.description_topic))
        if bag.has(topic, "JointState") and (cell.robot.urdf or description):
            stamps, tips = _by_joints(bag, topic, cell, description.data if description else "")
        else:
            stamps, tips = _by_tf(bag, cell.robot.base_frame, cell.robot.tip_frame)
    finally:
        bag.close()
    if len(set(stamps)) < 2:
        raise InputError(
            f"{path}: does not show the arm's motion. Record {topic} and set robot.urdf, or record "
            f'/tf from "{cell.robot.base_frame}" to "{cell.robot.tip_frame}". The bag has: '
            f"{', '.join(bag.types)}."
        )
    return Trajectory(np.array(stamps), np.array(tips))


def listing(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def _by_joints(
    bag: BagReader, topic: str, cell: Cell, urdf: str
) -> tuple[list[float], list[Array]]:
    chain = load_chain(cell, urdf)
    samples: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for _, recorded, message in bag.messages([topic]):
        stamp = seconds(message.header.stamp) or recorded
        for name, position in zip(message.name, message.position, strict=False):
            own = samples[name]
            if np.isfinite(position) and not (own and abs(stamp - own[-1][0]) < 0.9 * _ARM_PERIOD):
                own.append((stamp, position))
    if absent := [name for name in chain.names if not samples[name]]:
        raise InputError(f"{bag.path}: {topic} lacks {listing(absent)}. Check robot.urdf.")
    tracks = [np.array(sorted(samples[name])).T for name in chain.names]
    stamps = tracks[0][0]
    joints = np.column_stack([np.interp(stamps, times, np.unwrap(q)) for times, q in tracks])
    return stamps.tolist(), [chain.pose(q) for q in joints]


def _by_tf(bag: BagReader, base: str, tip: str) -> tuple[list[float], list[Array]]:
    tree, tips = TransformTree(), {}
    for _, _, message in bag.messages(["/tf_static"]):
        add_transforms(tree, message, is_static=True)
    for _, _, message in bag.messages(["/tf"]):
        add_transforms(tree, message, is_static=False)
        moving = tree.static_ancestors(tip)[-1]
        for item in message.transforms:
            if item.child_frame_id.lstrip("/") == moving:
                stamp = seconds(item.header.stamp)
                above = dict(tree.ancestors(tip, stamp))
                for frame, frame_M_base in tree.ancestors(base, stamp):
                    if frame in above:
                        tips[stamp] = se3.inverse(frame_M_base) @ above[frame]
                        break
    return list(tips), list(tips.values())


def feature_tracker(target: Target, cell: Cell) -> Tracker:
    if (tracker := create_tracker(target, cell)) is None:
        raise InputError(
            f"{cell.source}: target has no features to calibrate with. Print a board with "
            "`pbvs target charuco`, and name its file as target in a further --config."
        )
    return tracker


def _has_moved(features: Features, last: Features) -> bool:
    _, ours, theirs = np.intersect1d(features.ids, last.ids, return_indices=True)
    return not len(ours) or np.abs(features.pixels[ours] - last.pixels[theirs]).max() > _NEW_VIEW
