"""Finding a dot target in a whole image, with no idea of where it is."""

import math

import numpy as np

from pbvs_ros.config.groups.sensing import DotSettings
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.camera import Camera
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.dots import blobs as blob
from pbvs_ros.vision.dots.blob_search import find_blobs
from pbvs_ros.vision.dots.growth import grow_matches
from pbvs_ros.vision.dots.match import SIZE_RATIO, DotMatch, DotModel
from pbvs_ros.vision.dots.p3p import seed_poses

_SPARE_BLOBS = 50  # candidates beyond the number of dots
_NEIGHBOURS = 24
_MAX_JUDGED = 40


class DotSearch:
    """Tries triples of blobs against triples of dots, and grows each fit to the whole target."""

    def __init__(self, model: DotModel, settings: DotSettings) -> None:
        target = model.target
        self._model, self._target, self._settings = model, target, settings
        count = len(target.points)
        distances = np.linalg.norm(target.points[:, None] - target.points, axis=2)
        self._size = distances.max()
        self._spacings = np.sort(distances, axis=1)[:, 1]
        self._max_missing, tries = count - _enough(count), 4 if count > 5 else 1
        if target.normals is not None:  # only some face the camera, and those lie together
            self._max_missing, tries = count - 4, min(count, 12)
            distances = distances + self._size * (1 - target.normals @ target.normals.T)
        self._orders = _growth_orders(target.points, distances, tries)
        # Four places alone are too easily met by clutter: without radii, the dots must be alike.
        self._sized = count == 4 and bool(np.isnan(target.radii).all())
        self._sized |= bool(np.isfinite(target.radii).all())

    def find(self, image: Array, camera: Camera) -> list[DotMatch]:
        """The convincing matches with the most dots, best first. A symmetry gives several."""
        light = self._target.polarity == "light"
        blobs = find_blobs(image, camera, light, self._settings.min_contrast)
        blobs = blobs[: len(self._target.points) + _SPARE_BLOBS]
        if len(blobs) < len(self._target.points) - self._max_missing:
            return []
        judged: list[tuple[float, DotMatch]] = []
        for assignment, guess in self._hypotheses(blobs, camera)[:_MAX_JUDGED]:
            ids = np.flatnonzero(assignment >= 0)
            if judged and len(ids) < len(judged[0][1].ids):
                break
            match = self._model.match(ids, blobs[assignment[ids]], camera, guess)
            if math.isfinite(cost := self.cost(match)):
                judged.append((cost, match))
        judged.sort(key=lambda pair: pair[0])
        matches = [match for cost, match in judged if cost < judged[0][0] * 1.3 + 0.02]
        # In a field of dots the target fits in several overlapping places, and none can be trusted.
        for rival in matches[1:]:
            if matches[0].shares_blobs(rival) and not is_relabelling(matches[0], rival):
                return []
        return matches

    def _hypotheses(self, blobs: Array, camera: Camera) -> list[tuple[Array, Array]]:
        """Distinct assignments of a blob to each dot, with their poses, the likeliest first."""
        rays = np.ascontiguousarray(camera.rays(blobs[:, :2]))
        sizes = blob.semi_major(blobs) / camera.fx
        radii, size_ratio = np.ones(len(self._spacings)), 8.0
        if self._sized:
            radii, size_ratio = np.nan_to_num(self._target.radii, nan=1.0), SIZE_RATIO**1.5
        gaps = np.linalg.norm(rays[:, None] - rays, axis=2)
        gaps *= np.maximum(sizes[:, None] / sizes, sizes / sizes[:, None])
        neighbours = np.ascontiguousarray(np.argsort(gaps, axis=1)[:, 1 : _NEIGHBOURS + 1])
        found: dict[bytes, tuple[tuple[int, float], Array, Array]] = {}
        for order in self._orders:
            points = self._target.points[order] - self._target.centre
            poses = seed_poses(points, radii[order], rays, sizes, neighbours, size_ratio)
            spacings = self._spacings[order]
            matches, misfits = grow_matches(poses, points, spacings, rays, self._max_missing)
            for h in np.flatnonzero(misfits < 2 * self._settings.max_error * self._size):
                assignment, misfit = matches[h, np.argsort(order)], misfits[h]
                rotation = poses[h, :, :3]
                guess = se3.compose(rotation, poses[h, :, 3] - rotation @ self._target.centre)
                # Blobs come best first, so a low sum of their rows marks clean dots.
                rank = (int((assignment < 0).sum()), misfit * (10 + assignment.mean()))
                key = assignment.tobytes()
                if (key not in found or rank < found[key][0]) and self._model.faces_camera(guess):
                    found[key] = rank, assignment, guess
            if any(rank[0] == 0 for rank, _, _ in found.values()):
                break
        return [entry[1:] for entry in sorted(found.values(), key=lambda entry: entry[0])]

    def cost(self, match: DotMatch) -> float:
        """Near 0 for a perfect match, and infinite for one that is not convincing."""
        radii = self._target.radii
        if self._sized and np.isnan(radii).all():
            radii = np.full(len(radii), np.median(match.radii))
        oddness, shape_errors = match.oddness(radii), match.shape_errors()
        if self._target.normals is not None:
            facing = self._target.visible(match.camera_M_target)
            if not facing[match.ids].mean() > 0.7 or len(match.ids) < _enough(int(facing.sum())):
                return math.inf
        overlap = (match.radii > 0.8 * self._spacings[match.ids]).any()
        if overlap or oddness.max() > 1 or not match.fits(self._settings.max_error):
            return math.inf
        misfit = (2 * match.rms_error / (self._settings.max_error * match.extent)) ** 2
        flaws = match.blobs[:, blob.CLUTTER] / 0.1 + match.blobs[:, blob.ROUGHNESS] / 0.04
        cost = misfit + np.mean(oddness**2) + np.mean(flaws**2)
        if self._target.normal is None:  # discs may face any way, but most face front
            cost += np.mean(np.minimum(shape_errors, 0.6) ** 2)
        # Light changes a dot and its ground alike, so their ratio is the same all over a target.
        grounds, contrasts = match.blobs[:, blob.GROUND], match.blobs[:, blob.CONTRAST]
        darks = grounds if self._target.polarity == "light" else 255 - grounds - contrasts
        ratios = darks / (darks + contrasts)
        cost += np.var(ratios) / 0.3**2
        # Few, tiny or faint dots are weak evidence, and must be all the more perfect.
        cost *= max(1.0, ratios.mean() / 0.3) ** 2
        size = np.median(blob.semi_major(match.blobs))
        evidence = (len(match.ids) - 3) * min(size / 5, 1.0) ** 2
        return float(cost) if cost < 0.8 * evidence else math.inf


def _enough(count: int) -> int:
    """How many of so many dots must be found."""
    return min(count, max(5, math.ceil(0.7 * count)))


def is_relabelling(first: DotMatch, second: DotMatch) -> bool:
    """Whether two matches put the target's dots in the same places, as a symmetry does."""
    points = first.model.target.points
    a, b = (se3.transform(match.camera_M_target, points) for match in (first, second))
    rays_a, rays_b = a[:, :2] / a[:, 2:], b[:, :2] / b[:, 2:]
    apart = np.linalg.norm(rays_a[:, None] - rays_b, axis=2).min(axis=1)
    spacing = np.sort(np.linalg.norm(rays_a[:, None] - rays_a, axis=2), axis=1)[:, 1]
    return bool((apart < 0.3 * spacing).all())


def _growth_orders(points: Array, distances: Array, count: int) -> list[Array]:
    """Orders of the dots that start with a compact, well-shaped triangle and spread from it.

    Each starts far from the earlier ones, so that one hidden patch does not spoil them all.
    """
    orders: list[Array] = []
    anchors = [int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())]
    for _ in range(count):
        anchor = anchors[-1]
        # Earlier anchors are used last, so that some order does without each.
        remoteness = distances[anchor].copy()
        for order in orders:
            remoteness[order[:4]] *= 1.8
        near = np.argsort(remoteness, kind="stable")[1:]
        sides = points[near] - points[anchor]
        sines = np.linalg.norm(np.cross(sides[0], sides), axis=1)
        sines /= np.linalg.norm(sides, axis=1) * np.linalg.norm(sides[0])
        third = near[np.argmax(sines >= min(0.5, sines.max()))]
        rest = [index for index in near[1:] if index != third]
        orders.append(np.array([anchor, near[0], third, *rest]))
        anchors.append(int(distances[anchors].min(axis=0).argmax()))
    return orders
