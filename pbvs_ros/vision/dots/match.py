"""Judging whether blobs are a target's dots, by their places, sizes, shapes and shades."""

import math
from dataclasses import dataclass

import numpy as np

from pbvs_ros.config.targets.dots import DotTarget
from pbvs_ros.geometry import kernels, pnp, se3, sighting
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.jit import floats, helper, integers, short_kernel
from pbvs_ros.geometry.lens import IS_DISTORTED
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.geometry.se3_core import Vector
from pbvs_ros.geometry.sighting import AT_ORIGIN, ID, RAY, SCALE
from pbvs_ros.vision.dots import blobs as blob
from pbvs_ros.vision.dots import perspective
from pbvs_ros.vision.dots.blobs import CONTRAST, UU, UV, VV, U, V
from pbvs_ros.vision.dots.ellipse import semi_major
from pbvs_ros.vision.features import Features

SIZE_RATIO = 1.5  # by which a dot may seem larger or smaller than it should
_SHADE_RATIO = 2.5  # and by which its contrast may differ from the others'
_MAX_OVALNESS = 0.45  # logarithm of the ratio by which a dot may seem too oval
_SPHERE_HANDICAP = 0.25  # ovalness that is added when dots are taken for spheres
_MIN_ERROR = 0.7  # pixels of misfit that are tolerated however small the target
# The columns that a match adds to those of its blobs:
DOT, RADIUS = (
    blob.COLUMNS,
    blob.COLUMNS + 1,
)  # its id, and the radius in metres that the pose implies
_AS_DISC, _AS_SPHERE = DOT + 2, DOT + 3  # how much more oval the blob is than either
_ODDNESS = DOT + 4
_PIXEL = DOT + 5  # the dot's centre, which perspective and the lens move off the blob's centroid
_COLUMNS = DOT + 7


class DotModel:
    """A dot target in the form that the kernels take."""

    def __init__(self, target: DotTarget) -> None:
        self.target = target
        self.table = floats(np.hstack([target.points, target.outwards]))  # each dot's place, normal
        self.has_known_normals = target.normal is not None or target.normals is not None
        self._face = None  # of a flat target that has one: its centre and its normal
        if target.normal is not None and target.normal[2] >= 0.1:
            self._face = tuple(target.centre.tolist()), tuple(target.normal.tolist())

    def match(self, ids: Array, blobs: Array, camera: Camera, guess: Array) -> "DotMatch":
        """Take the blobs, less rows of NaN, for the dots `ids`, and fit the pose from `guess`."""
        ids, pose = integers(ids), np.array(guess, float, order="C")
        table = np.empty((len(ids), _COLUMNS))
        count, rms, worst, extent = _match(
            camera.lens, self.table, ids, floats(blobs), (AT_ORIGIN, pose), table
        )
        if count < len(ids):
            table, ids = table[:count], table[:count, DOT].astype(np.int64)
        return DotMatch(self, ids, table, pose, rms, worst, extent)

    def faces_camera(self, camera_M_target: Array) -> bool:
        """False if the pose shows the back of the target."""
        if self.target.normals is not None:
            return bool(self.target.visible(camera_M_target).any())
        return self._face is None or _faces_camera(camera_M_target, *self._face)


@dataclass(eq=False, slots=True)
class DotMatch:
    """Blobs taken for the dots `ids`, and the pose that they give."""

    model: DotModel
    ids: Array
    blobs: Array  # with the further columns above
    camera_M_target: Array
    rms_error: float  # of the blobs from where the pose puts them, in pixels
    worst_error: float
    extent: float  # the diagonal of the blobs' bounding box, in pixels

    @property
    def features(self) -> Features:
        return Features(self.ids, self.blobs[:, _PIXEL:].copy())

    @property
    def radii(self) -> Array:
        return self.blobs[:, RADIUS]

    def angle_to(self, camera_M_target: Array) -> float:
        return se3.separation(self.camera_M_target, camera_M_target)[1]

    def distance_to(self, camera_M_target: Array) -> float:
        """How far the target's centre is from where another pose puts it."""
        shift = se3.transform(self.camera_M_target - camera_M_target, self.model.target.centre)
        return float(np.linalg.norm(shift))

    def shares_blobs(self, other: "DotMatch") -> bool:
        gaps = np.linalg.norm(self.blobs[:, None, :2] - other.blobs[:, :2], axis=2)
        return bool((gaps < 1).any())

    def fits(self, max_error: float) -> bool:
        """Whether the dots lie as the model says, and the camera looks at their face."""
        limit = max(_MIN_ERROR, max_error * self.extent)
        is_close = self.rms_error <= limit and self.worst_error <= 2 * limit
        return is_close and self.model.faces_camera(self.camera_M_target)

    def oddest(self, radii: Array) -> tuple[int, float]:
        """The row of the blob that is least like a dot, and its `oddness`."""
        found: tuple[int, float] = _judge(self.blobs, radii, self.model.has_known_normals)
        return found

    def oddness(self, radii: Array) -> Array:
        """How unlike a dot each blob is. Above 1, it is something else.

        `radii` are those of all the target's dots, with NaN for any that is not known.
        """
        self.oddest(floats(radii))
        return self.blobs[:, _ODDNESS].copy()

    def shape_errors(self) -> Array:
        """How far each blob is from a disc on the face, or all from spheres; 1 is too far."""
        return np.asarray(_shape_errors(self.blobs))


@short_kernel
def _match(
    lens: Array, model: Array, ids: Array, blobs: Array, poses: tuple[Array, Array], table: Array
) -> tuple[int, float, float, float]:
    """Fit the second of the `poses`, which are the camera's and the target's, and fill the `table`.

    Returns the count of its rows, and the last three fields of a `DotMatch`.
    """
    (camera, pose), seen = poses, np.empty((len(ids), sighting.COLUMNS))
    count, source = sighting.sight(lens, model, ids, blobs, seen), 0
    cost, worst = pnp.descend(seen[:count], camera, pose, np.empty((6, 7)), np.int64(pnp.MAX_STEPS))
    left, top, right, bottom = math.inf, math.inf, -math.inf, -math.inf
    for n in range(count):
        while ids[source] != seen[n, ID]:
            source += 1
        for column in range(blob.COLUMNS):
            table[n, column] = blobs[source, column]
        table[n, DOT], u, v = ids[source], table[n, U], table[n, V]
        _measure_dot(lens, pose, model[ids[source]], seen[n], table[n])
        left, top, right, bottom = min(left, u), min(top, v), max(right, u), max(bottom, v)
    return count, math.sqrt(cost / count), worst, math.hypot(right - left, bottom - top)


@helper
def _measure_dot(lens: Array, pose: Array, dot: Array, seen: Array, row: Array) -> None:
    """Fill in a blob's radius, its ovalness, and the pixel of the dot's centre."""
    x, y, u, v = seen[RAY], seen[RAY + 1], row[U], row[V]
    a, b, c, d = seen[SCALE], seen[SCALE + 1], seen[SCALE + 2], seen[SCALE + 3]
    in_pixels = 4 * row[UU], 4 * row[UV], 4 * row[VV]
    shape = perspective.in_rays(in_pixels, (a, b, c, d))
    depth = kernels.place(pose, dot[0], dot[1], dot[2], 1.0)[2]
    normal = kernels.place(pose, dot[3], dot[4], dot[5], 0.0)
    row[RADIUS] = depth * semi_major(shape[0], shape[1], shape[2]) / 2
    row[_AS_DISC] = perspective.ovalness(shape, perspective.of_disc(x, y, normal))
    row[_AS_SPHERE] = perspective.ovalness(in_pixels, perspective.CIRCLE) + _SPHERE_HANDICAP
    if row[_AS_DISC] <= min(_MAX_OVALNESS, perspective.ovalness(shape, perspective.CIRCLE)):
        dx, dy = perspective.centre_shift(shape, x, y, normal)
        u, v = u + a * dx + b * dy, v + c * dx + d * dy
    if lens[IS_DISTORTED]:
        du, dv = perspective.lens_bias(lens, shape, x, y)
        u, v = u - du, v - dv
    row[_PIXEL], row[_PIXEL + 1] = u, v


@short_kernel
def _faces_camera(pose: Array, centre: Vector, normal: Vector) -> bool:
    x, y, z = kernels.place(pose, centre[0], centre[1], centre[2], 1.0)
    nx, ny, nz = kernels.place(pose, normal[0], normal[1], normal[2], 0.0)
    return bool(nx * x + ny * y + nz * z > 0)


@short_kernel
def _judge(table: Array, radii: Array, judges_shape: bool) -> tuple[int, float]:
    """Fill in each blob's oddness, by its size, its shade and its shape. Returns the oddest."""
    shapes, contrast, oddest, most = _shape_errors(table), blob.median(table, CONTRAST), 0, 0.0
    for n in range(len(table)):
        size = abs(math.log(table[n, RADIUS] / radii[int(table[n, DOT])])) / math.log(SIZE_RATIO)
        shade = abs(math.log(table[n, CONTRAST] / contrast)) / math.log(_SHADE_RATIO)
        odd = max(shade, shapes[n]) if judges_shape else shade
        table[n, _ODDNESS] = size if size > odd else odd  # an unknown radius is not odd
        if table[n, _ODDNESS] > most:
            oddest, most = n, table[n, _ODDNESS]
    return oddest, most


@short_kernel
def _shape_errors(table: Array) -> Array:
    errors, for_discs = np.empty(len(table)), 0.0
    for n in range(len(table)):
        for_discs += table[n, _AS_SPHERE] - table[n, _AS_DISC]
    for n in range(len(table)):
        size = semi_major(table[n, UU], table[n, UV], table[n, VV])
        sharpness = min(size / 4, 1.0)  # blur rounds small dots
        errors[n] = table[n, _AS_DISC if for_discs > 0 else _AS_SPHERE] * sharpness / _MAX_OVALNESS
    return errors
