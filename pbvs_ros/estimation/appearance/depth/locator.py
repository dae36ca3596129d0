"""Rough poses of the mesh anywhere in a depth image."""

from dataclasses import dataclass

import numpy as np

from pbvs_ros.estimation.appearance.depth.cloud import mesh_cloud, scene_cloud, thin
from pbvs_ros.estimation.appearance.depth.point_pairs import PointPairs
from pbvs_ros.estimation.appearance.depth.term import DepthImage, accumulate, depth_gaps, tolerance
from pbvs_ros.estimation.appearance.descent import descend
from pbvs_ros.estimation.appearance.model import Model, viewpoint
from pbvs_ros.estimation.appearance.work import Work
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.jit import read_only
from pbvs_ros.geometry.se3 import Array

_STEP = 1 / 16  # between points, as a share of the mesh's size
_MOST_POINTS = 800
_REFERENCES = 200  # points of the scene that each propose a pose, in one search
_POSES = 8


@dataclass(frozen=True, eq=False)
class Locator:
    """`cloud` holds points of the mesh, `step` metres apart, and their normals.

    Poses that differ by one of the `symmetries` are proposed once.
    """

    radius: float
    step: float
    cloud: Array
    pairs: PointPairs
    symmetries: list[Array]

    @classmethod
    def prepare(cls, model: Model, symmetries: list[Array]) -> Work["Locator"]:
        size = 2 * model.radius
        step = _STEP * size
        dense = yield from mesh_cloud(model, step)
        while len(cloud := thin(dense, step)) > _MOST_POINTS:
            step *= 1.1
            yield 5
        pairs = PointPairs(cloud, size)
        yield 40
        return cls(model.radius, step, cloud, pairs, symmetries)

    def locate(self, image: DepthImage, seed: int) -> Work[list[Array]]:
        """The likeliest `base_M_body`, best first. Another `seed` tries other points."""
        points, metres = yield from scene_cloud(image, self.step, 2 * self.radius)
        if len(points) < 20 or not len(self.cloud):
            return []
        scene, metres = thin(points, self.step), read_only(metres)
        yield 3
        scored = []
        odds = 1 / points[:, 2]  # what is near is likelier to be the object
        references = np.random.default_rng(seed).choice(points, _REFERENCES, p=odds / odds.sum())
        for reference in references:
            pose = self.pairs.match(reference, scene)
            scored.append(self._align(pose, metres, image.camera.lens))
            yield 0.4
        poses: list[Array] = []
        for score, pose in sorted(scored, key=lambda entry: -entry[0]):
            if score > 0 and len(poses) < _POSES and not any(self._is_same(pose, p) for p in poses):
                poses.append(pose)
        yield 2
        return [se3.inverse(image.sensor_M_base) @ pose for pose in poses]

    def _align(self, pose: Array, metres: Array, lens: Array) -> tuple[float, Array]:
        """How much of the depth image a `sensor_M_body` explains after ICP, and that pose."""
        sights = viewpoint(pose) - self.cloud[:, :3]
        cosines = np.einsum("ij,ij->i", sights, self.cloud[:, 3:]) / np.linalg.norm(pose[:3, 3])
        points, limit = self.cloud[cosines > 0.25], 0.5 * tolerance(abs(pose[2, 3]))
        for cutoff in (3, 3, 2, 2, 1):
            gaps = depth_gaps(points, pose, lens, metres)
            system = accumulate(points, gaps, pose, cutoff * max(self.step, limit), self.step)[0]
            pose = descend(system, self.step**-2, self.radius, pose)[0]
        gaps = depth_gaps(points, pose, lens, metres)
        met = np.nansum(np.maximum(1 - (gaps / min(limit, self.step)) ** 2, 0))
        share = (met - 1.5 * np.count_nonzero(gaps > 2 * limit)) / max(len(points), 1) - 0.2
        # A mesh fits on any larger surface, but that surface does not end at the mesh's rim.
        rim = self.cloud[np.abs(cosines) < 0.2]
        beyond = depth_gaps(rim[:, :3] + 2 * self.step * rim[:, 3:], pose, lens, metres)
        flush = np.count_nonzero(np.abs(beyond) < 3 * limit) / max(len(rim), 1)
        resolved = min(self.radius / (6 * limit), 1.0)  # from afar, all shapes fit
        return share * len(points) * (1 - 0.7 * flush) * resolved, pose

    def _is_same(self, one: Array, other: Array) -> bool:
        """Whether two poses are close, and within 18° but for a symmetry: 1 + 2 cos 18° = 2.9."""
        if np.linalg.norm(one[:3, 3] - other[:3, 3]) > 0.3 * self.radius:
            return False
        turn = one[:3, :3].T @ other[:3, :3]
        return any(np.vdot(turn, motion[:3, :3]) > 2.9 for motion in self.symmetries)
