"""The scenes that explain the same few views, and how the views decide between them.

A flat scene has a twin, in which the plane's normal and the camera's travel change places. One with
relief has its mirror image, near for far, which a turn of the camera all but makes up for. Each is
a minimum of its own, so no descent leads from the wrong one to the right one.
"""

import math
from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from pbvs_ros.estimation.epipolar.triangulation import DepthPrior, Structure
from pbvs_ros.estimation.epipolar.two_view import MANY_POINTS
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_MOST = 3  # rivals that are kept
_SAME = 0.05  # RMS gap between inverse depths, over their mean, within which two scenes are one
_MARGIN = 12.0  # least lead in cost that decides
_SYSTEMATIC = 0.15  # and a further share of the views' χ², since real errors are not independent
_APART = math.cos(0.5)  # between two directions of travel that are both tried
_HEIGHTS = (np.arange(150) + 0.5) / 150
_AROUND = np.sqrt(1 - _HEIGHTS**2) * np.exp(2.39996j * np.arange(150))  # by the golden angle
_TRAVELS = np.column_stack([_AROUND.real, _AROUND.imag, _HEIGHTS])  # spread over a hemisphere

Seed = tuple[Array, Array]  # the camera's pose in the reference view, and the inverse depths


def flat_seeds(rays: Array, seen: Array, nearness: float) -> Iterator[Seed]:
    """What the homography between two views allows: two at most."""
    known = np.isfinite(seen[:, 0])
    method = cv2.RANSAC if known.sum() > 8 else 0
    homography, _ = cv2.findHomography(rays[known, :2], seen[known], method, 0.01)
    if homography is None or not np.isfinite(homography).all():
        return
    _, rotations, shifts, normals = cv2.decomposeHomographyMat(homography, np.eye(3))
    for rotation, shift, normal in zip(rotations, shifts, normals, strict=True):
        rho = rays @ normal.ravel()
        if rho.mean() > 0 and (rho[known] > 0).all() and np.isfinite(shift).all():
            yield _scaled(se3.inverse(se3.compose(rotation, shift.ravel())), rho, nearness)


def deep_seeds(rays: Array, seen: Array, rotation: Array, nearness: float) -> Iterator[Seed]:
    """The two best directions of travel, of all, for a camera turned by about `rotation`.

    Travel moves a point along its epipolar line alone. So for each direction, what is left of the
    turn follows linearly from the motion across those lines, and the depths from that along them.
    Over a short baseline this is far steadier than an essential matrix from five points.
    """
    sights = np.column_stack([seen, np.ones(len(seen))]) @ rotation.T
    known = sights[:, 2] > 0.1
    if known.sum() < MANY_POINTS:
        return
    x, y = rays[known, :2].T  # below, a vector in the image is the complex number x + iy
    flow = (sights[known, 0] + 1j * sights[known, 1]) / sights[known, 2] - (x + 1j * y)
    by_turn = np.array([-x * y - 1j * (1 + y * y), 1 + x * x + 1j * x * y, 1j * x - y]).T
    lines = (x + 1j * y) * _TRAVELS[:, 2:] - (_TRAVELS[:, :1] + 1j * _TRAVELS[:, 1:2])
    lengths = np.abs(lines) + 1e-9
    onto = lines.conj() / lengths  # turns a line onto the real axis
    rows, across = (onto[..., None] * by_turn).imag, (onto * flow).imag
    weights = np.ones_like(lengths)
    for _ in range(3):
        weighted = (rows * weights[..., None]).transpose(0, 2, 1)
        normal = weighted @ rows + 1e-9 * np.eye(3)
        turns = np.linalg.solve(normal, weighted @ across[..., None])[..., 0]
        left = onto * (flow - turns @ by_turn.T)
        spread = 10 * np.median(left.imag**2, axis=1).min() + 1e-12
        weights = 1 / (1 + left.imag**2 / spread)
    signs = np.sign(left.real.sum(axis=1))
    forwards = signs[:, None] * left.real  # negative for a point behind the camera
    costs = np.log1p((left.imag**2 + np.minimum(forwards, 0) ** 2) / spread).sum(axis=1)
    for _ in range(2):
        best = int(costs.argmin())
        costs[np.abs(_TRAVELS @ _TRAVELS[best]) > _APART] = np.inf
        found = forwards[best] / lengths[best]
        if (middle := float(np.median(found))) > 1e-9:
            rho = np.ones(len(rays))
            rho[known] = np.clip(found / middle, 0.1, 3.0)
            turned = se3.exp_rotation(-turns[best]) @ rotation
            yield _scaled(se3.compose(turned, signs[best] * middle * _TRAVELS[best]), rho, nearness)


def is_known(inverse_depths: Array, structures: Sequence[Structure]) -> bool:
    """Whether one of the structures has about these depths."""
    limit = _SAME * inverse_depths.mean()
    return any(np.std(inverse_depths - each.inverse_depths) < limit for each in structures)


def survivors(
    structures: Sequence[Structure], variance: float, flat: DepthPrior
) -> list[Structure]:
    """The likeliest, and then those others that the views do not rule out."""
    fits, charges = np.nan_to_num([each.costs(variance) for each in structures], nan=1e30).T
    totals, is_flat = fits + charges, np.array([each.prior is flat for each in structures])
    # A true plane uses none of its freedom, so the charge for that must not choose between twins.
    costs = np.where(is_flat, fits + charges[is_flat].min(initial=1e30), totals)
    leads = np.minimum(costs - costs.min(), totals - totals.min())
    alive: list[Structure] = []
    for index in costs.argsort():
        each = structures[index]
        is_close = leads[index] < _MARGIN + _SYSTEMATIC * each.freedom
        if is_close and not is_known(each.inverse_depths, alive):
            alive.append(each)
    return alive[:_MOST]


def _scaled(pose: Array, rho: Array, nearness: float) -> Seed:
    """The same scene at the scale at which its mean inverse depth is `nearness`."""
    scale = nearness / rho.mean()
    return se3.compose(pose[:3, :3], pose[:3, 3] / scale), np.maximum(scale * rho, 0.01 * nearness)
