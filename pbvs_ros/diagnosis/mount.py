"""Checks of a camera's mount. With a right one, a still target stays still as the arm is jogged."""

from collections.abc import Iterator

import numpy as np

from pbvs_ros.config.settings import Cell
from pbvs_ros.diagnosis.survey import Finding, fail, ok, warn
from pbvs_ros.errors import Unavailable
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.rig import Rig

_OFFSETS = np.arange(-0.15, 0.151, 0.005)  # errors of the stamps that are tried, in seconds
_MIN_VIEWS, _MAX_VIEWS = 8, 60
_MIN_TRAVEL, _MAX_DRIFT = 0.02, 0.003  # metres
_MAX_OFFSET = 0.012  # seconds
_MAX_SCALE_ERROR = 0.03


def unplaced(subject: str, error: Unavailable) -> Finding:
    """For a frame that neither the cell nor tf joins to the arm."""
    fact, _, other_way = str(error).partition("; ")
    remedy = "Run `pbvs calibrate`, and give the file that it writes as a further --config."
    return fail(subject, fact, f"{remedy} Or {other_way or 'check parent_frame'}.")


def check_mount(
    cell: Cell, name: str, rig: Rig, places: list[tuple[float, Array]]
) -> Iterator[Finding]:
    """`places` are the stamped positions of the target in the camera.

    If the target seems to move, a time offset and a scale are sought that would keep it still.
    """
    subject, placed, seen = f"{name} motion", [], []
    for stamp, place in places[:: 1 + len(places) // _MAX_VIEWS]:
        try:
            placed.append([rig.camera_pose(name, stamp + offset) for offset in _OFFSETS])
        except Unavailable:
            continue
        seen.append(place)
    cameras: Array = np.array(placed)
    if len(placed) < _MIN_VIEWS or np.ptp(cameras[:, 0, :3, 3], axis=0).max() < _MIN_TRAVEL:
        checks = "the mount, the target's size and the stamps"
        yield ok(subject, f"not checked: jog the arm meanwhile to check {checks}")
        return
    fits = [_fit_scale(poses, np.array(seen)) for poses in cameras.swapaxes(0, 1)]
    best = int(np.argmin([drift for _, drift in fits]))
    (scale, drift), offset = fits[best], _OFFSETS[best]
    _, drift_as_stamped = fits[len(_OFFSETS) // 2]
    is_mistimed = abs(offset) > _MAX_OFFSET and drift < 0.6 * drift_as_stamped
    if is_mistimed:
        remedy = f"Set camera.{name}.time_offset to {cell.camera[name].time_offset + offset:.3f}."
        yield warn(subject, f"the images' stamps are off by {-1e3 * offset:+.0f} ms", remedy)
    if drift > _MAX_DRIFT:
        fact = f"the target seems to move by {1e3 * drift:.0f} mm as the arm does"
        yield warn(subject, fact, "If it is still, the mount is wrong: run `pbvs calibrate`.")
    elif abs(scale - 1) > _MAX_SCALE_ERROR:
        fact = f"by the arm's motion, the target is {scale:.2f} times the size that its file says"
        yield warn(subject, fact, f"Measure the print, and correct {cell.target}.")
    elif not is_mistimed:
        fact = f"the target stays within {1e3 * drift_as_stamped:.1f} mm as the arm moves"
        yield ok(subject, fact)


def _fit_scale(base_M_cameras: Array, seen: Array) -> tuple[float, float]:
    """The factor on the camera's measurements that keeps the target stillest, and its RMS drift."""
    sights = (base_M_cameras[:, :3, :3] @ seen[:, :, None])[:, :, 0]
    sights -= sights.mean(axis=0)
    places = base_M_cameras[:, :3, 3] - base_M_cameras[:, :3, 3].mean(axis=0)
    scale = -(sights * places).sum() / max((sights**2).sum(), 1e-12)
    return float(scale), float(np.sqrt(((places + scale * sights) ** 2).sum(axis=1).mean()))
