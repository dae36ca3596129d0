"""Judging whether blobs are a target's dots, by their places, sizes, shapes and shades."""

from dataclasses import dataclass

import numpy as np

from pbvs_ros.config.targets.dots import DotTarget
from pbvs_ros.geometry import pnp, se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.dots import blobs as blob
from pbvs_ros.vision.features import Features

SIZE_RATIO = 1.5  # by which a dot may seem larger or smaller than it should
_MAX_SKEW = 0.45  # logarithm of the ratio by which a dot may seem too oval
_MIN_ERROR = 0.7  # pixels of misfit that are tolerated however small the target
_CIRCLE = np.array([(np.cos(a), np.sin(a)) for a in np.arange(24) * np.pi / 12])


@dataclass(frozen=True, eq=False)
class DotMatch:
    """Blobs taken for the dots `ids`, and how well each fits.

    `radii` are the physical radii that the blobs imply. `skews` are logarithms of how much more
    oval they are than discs on the target's face. `pixels` are the images of the dots' centres.
    """

    target: DotTarget
    ids: Array
    blobs: Array
    fit: pnp.Fit
    radii: Array
    skews: Array
    pixels: Array

    @classmethod
    def of(
        cls, target: DotTarget, ids: Array, blobs: Array, camera: Camera, guess: Array
    ) -> "DotMatch":
        """Fit the target's pose to the blobs from `guess`, and measure the blobs against it."""
        rays = camera.rays(blobs[:, :2])
        scales = camera.jacobians(rays)
        fit = pnp.refine(pnp.Sighting(target.points[ids], rays, scales), guess)
        to_rays = np.linalg.inv(scales)
        shapes = 4 * to_rays @ blob.moments(blobs) @ to_rays.transpose(0, 2, 1)
        depths = se3.transform(fit.camera_M_target, target.points[ids])[:, 2]
        normals = target.outwards[ids] @ fit.camera_M_target[:3, :3].T
        skews = _skews(shapes, _disc_shapes(rays, normals))
        # Perspective moves a disc's centre off its ellipse's: to the pole of the vanishing line.
        shifts = -(shapes @ normals[:, :2, None])[:, :, 0]
        shifts /= ((rays * normals[:, :2]).sum(axis=1) + normals[:, 2])[:, None]
        shifts[skews > np.minimum(_MAX_SKEW, _skews(shapes, np.eye(2)))] = 0.0
        pixels = blobs[:, :2] + (scales @ shifts[:, :, None])[:, :, 0]
        if any(camera.distortion):
            pixels -= _lens_bias(camera, rays, shapes)
        radii = np.sqrt(np.linalg.eigvalsh(shapes)[:, 1]) * depths
        return cls(target, ids, blobs, fit, radii, skews, pixels)

    @property
    def features(self) -> Features:
        return Features(self.ids, self.pixels)

    @property
    def extent(self) -> float:
        """The diagonal of the dots' bounding box, in pixels."""
        return float(np.hypot(*np.ptp(self.blobs[:, :2], axis=0)))

    def angle_to(self, camera_M_target: Array) -> float:
        return se3.separation(self.fit.camera_M_target, camera_M_target)[1]

    def distance_to(self, camera_M_target: Array) -> float:
        """How far the target's centre is from where another pose puts it."""
        shift = se3.transform(self.fit.camera_M_target - camera_M_target, self.target.centre)
        return float(np.linalg.norm(shift))

    def shares_blobs(self, other: "DotMatch") -> bool:
        gaps = np.linalg.norm(self.blobs[:, None, :2] - other.blobs[:, :2], axis=2)
        return bool((gaps < 1).any())

    def fits(self, max_error: float) -> bool:
        """Whether the dots lie as the model says, and the camera looks at their face."""
        limit = max(_MIN_ERROR, max_error * self.extent)
        errors = self.fit.errors
        close = np.sqrt(np.mean(errors**2)) <= limit and errors.max() <= 2 * limit
        return bool(close) and faces_camera(self.target, self.fit.camera_M_target)

    def oddness(self, radii: Array) -> Array:
        """How unlike a dot of the given radius each blob is. Above 1, it is something else."""
        sizes = np.nan_to_num(np.abs(np.log(self.radii / radii)) / np.log(SIZE_RATIO))
        contrasts = self.blobs[:, blob.CONTRAST]
        shades = np.abs(np.log(contrasts / np.median(contrasts))) / np.log(2.5)
        is_known = self.target.normal is not None or self.target.normals is not None
        shapes = self.shape_errors() if is_known else 0.0
        return np.maximum(np.maximum(sizes, shades), shapes)

    def shape_errors(self) -> Array:
        """How far each blob is from a disc on the face, or all from spheres; 1 is too far."""
        as_spheres = _skews(blob.moments(self.blobs), np.eye(2)) + 0.25
        errors = self.skews if self.skews.sum() < as_spheres.sum() else as_spheres
        sharpness = np.minimum(blob.semi_major(self.blobs) / 4, 1.0)  # blur rounds small dots
        return errors * sharpness / _MAX_SKEW


def faces_camera(target: DotTarget, camera_M_target: Array) -> bool:
    """False if the pose shows the back of a flat target, which has a face unless it is edgewise."""
    if target.normals is not None:
        return bool(target.visible(camera_M_target).any())
    if target.normal is None or target.normal[2] < 0.1:
        return True
    sight = se3.transform(camera_M_target, target.centre)
    return bool(camera_M_target[:3, :3] @ target.normal @ sight > 0)


def _lens_bias(camera: Camera, rays: Array, shapes: Array) -> Array:
    """How far the lens, by bending each ellipse, moves its centroid off its centre's image."""
    outlines = rays[:, None] + _CIRCLE @ np.linalg.cholesky(shapes).transpose(0, 2, 1)
    corners = camera.pixels(outlines.reshape(-1, 2)).reshape(outlines.shape)
    corners -= camera.pixels(rays)[:, None]
    following = np.roll(corners, -1, axis=1)
    areas = corners[..., :1] * following[..., 1:] - corners[..., 1:] * following[..., :1]
    return (areas * (corners + following)).sum(axis=1) / (3 * areas.sum(axis=1))


def _disc_shapes(rays: Array, normals: Array) -> Array:
    """The shapes, up to scale, of small discs with these normals that are seen along `rays`."""
    projections = np.concatenate([np.tile(np.eye(2), (len(rays), 1, 1)), -rays[:, :, None]], axis=2)
    discs = np.eye(3) - normals[:, :, None] * normals[:, None]
    return projections @ discs @ projections.transpose(0, 2, 1)


def _skews(shapes: Array, expected: Array) -> Array:
    """The logarithm of each ellipse's axis ratio, in the frame where `expected` is a circle."""
    relative = np.linalg.solve(expected + 1e-9 * np.eye(2), shapes)
    half_trace = np.trace(relative, axis1=1, axis2=2) / 2
    return np.arccosh(np.maximum(half_trace / np.sqrt(np.abs(np.linalg.det(relative))), 1.0))
