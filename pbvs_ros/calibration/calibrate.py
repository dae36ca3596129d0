"""Calibrating a cell's camera from any input."""

from pathlib import Path

import numpy as np

from pbvs_ros.calibration import easy_handeye, poses, sources
from pbvs_ros.calibration.poses import Trajectory
from pbvs_ros.calibration.report import Report
from pbvs_ros.calibration.solve import Calibration, solve_motion, solve_stills
from pbvs_ros.calibration.symmetry import symmetries
from pbvs_ros.calibration.table import read_stream
from pbvs_ros.calibration.views import Observation
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.errors import InputError, JobError, suggestion
from pbvs_ros.recording.bags.reader import is_bag
from pbvs_ros.recording.source import check_readable

# Standard deviations of a mount, in metres and radians.
_ROUGH = (0.005, np.radians(0.5))  # beyond these, more views are advised
_USELESS = (0.01, np.radians(2.0))  # at these, no mount is given


def calibrate(path: Path, cell: Cell, camera: str = "", arm_poses: Path | None = None) -> Report:
    """The mount of a camera, by default the first. Its configured mount is not used.

    `path` is a bag, a CSV of images or an easy_handeye2 result. With `arm_poses`, both are CSVs of
    stamped poses: of the camera in the target's frame, and of the tip in the base.
    """
    camera = chosen_camera(cell, camera)
    check_readable(path)
    if path.suffix.lower() in easy_handeye.SUFFIXES:
        return _imported(path, camera)
    notes: list[str] = []
    configured = cell.camera[camera].parent_frame
    is_fixed = bool(configured) and configured == cell.robot.base_frame
    try:
        return report_of(
            _solve(path, cell, camera, arm_poses, is_fixed, notes), cell, camera, notes
        )
    except JobError as error:
        raise JobError(" ".join([f"{path}: {error}", *notes])) from None


def report_of(result: Calibration, cell: Cell, camera: str, notes: list[str]) -> Report:
    """Raises `JobError` for a result that is too uncertain to be used."""
    _check_certainty(result)
    configured, robot = cell.camera[camera].parent_frame, cell.robot
    parent = robot.base_frame if result.is_fixed else robot.tip_frame
    if not parent:
        parent = configured or ("base_link" if result.is_fixed else "tool0")
        role = "base" if result.is_fixed else "tip"
        notes.append(f'The cell has no robot, so the {role} is taken to be "{parent}".')
    elif configured in (robot.base_frame, robot.tip_frame) and configured != parent:
        notes.append(
            f"The views show a camera that is rigid on {parent}, not on {configured}. If that is "
            "wrong, the poses are inverted: give the tip in the base."
        )
    return Report(camera, parent, result.parent_M_camera, result, notes + _advice(result))


def chosen_camera(cell: Cell, name: str) -> str:
    """The camera that is to be calibrated: the one named, or else the first."""
    if name and name not in cell.cameras:
        raise InputError(f'{cell.source}: has no camera "{name}". {suggestion(name, cell.cameras)}')
    return name or cell.cameras[0]


def _solve(
    path: Path, cell: Cell, camera: str, arm_poses: Path | None, is_fixed: bool, notes: list[str]
) -> Calibration:
    offset = cell.camera[camera].time_offset
    if arm_poses:
        stamps, target_M_camera = read_stream(path)
        stream = list(zip(stamps.tolist(), poses.inverse(target_M_camera), strict=True))
        stream = stream[:: len(stream) // sources.MAX_VIEWS + 1]
        observations = [
            Observation.of_pose(f"{stamp:.3f} s", stamp, pose) for stamp, pose in stream
        ]
        return solve_motion(
            observations, Trajectory(*read_stream(arm_poses)), [np.eye(4)], is_fixed, offset
        )
    target = cell_target(cell)
    if is_bag(path):
        arm = sources.bag_arm(path, cell)
        observations = sources.bag_observations(path, cell, camera, target, notes)
        return solve_motion(observations, arm, symmetries(target), is_fixed, offset)
    if path.is_dir():
        raise InputError(f"{path}: is not a bag. Give a bag, or the CSV that lists the images.")
    observations, tips = sources.table_observations(path, cell, camera, target, notes)
    return solve_stills(observations, tips, symmetries(target), is_fixed)


def _imported(path: Path, camera: str) -> Report:
    parent, frame, mount = easy_handeye.read_mount(path)
    doubt = f'The mount is that of "{frame}". It is right only if that frame is the optical one.'
    return Report(camera, parent, mount, notes=[] if "optical" in frame else [doubt])


def _check_certainty(result: Calibration) -> None:
    metres, radians = deviations = np.linalg.norm(result.deviations.reshape(2, 3), axis=1)
    if (deviations < _USELESS).all():
        return
    worst = int(result.held_out[:, 1].argmax())
    raise JobError(
        f"the mount is uncertain by {1e3 * metres:.0f} mm and {np.degrees(radians):.1f}°, and at "
        f"most {1e3 * _USELESS[0]:.0f} mm and {np.degrees(_USELESS[1]):.0f}° will do. Of the "
        f"{len(result.names)} views, {result.names[worst]} fits worst, by "
        f"{1e3 * result.held_out[worst, 1]:.0f} mm. Add views that are closer and turned further, "
        "with a large board; and check the intrinsics, and that the arm stood still in each."
    )


def _advice(result: Calibration) -> list[str]:
    notes = []
    if result.is_rescaled and abs(result.scale - 1) > 0.003:
        notes.append(
            f"By the arm's motion the target is {100 * abs(result.scale - 1):.1f}% "
            f"{'larger' if result.scale > 1 else 'smaller'} than its file says, and the mount "
            "allows for that. Measure the target, and multiply the file's lengths by "
            f"{result.scale:.4f}. If they are right, check the camera's intrinsics."
        )
    if (result.deviations.reshape(2, 3).max(axis=1) > _ROUGH).any():
        notes.append("The mount is rough. Add views that are closer, and turned further.")
    return notes
