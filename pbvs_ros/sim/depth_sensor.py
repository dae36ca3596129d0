"""What a stereo depth camera makes of a target on its table, with such a sensor's flaws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import cv2
import numpy as np

from pbvs_ros.config.targets.markers import MarkerTarget
from pbvs_ros.config.targets.mesh import MeshTarget
from pbvs_ros.config.targets.polyhedron import Polyhedron
from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.sim.canvas import Canvas
from pbvs_ros.sim.ray_caster import cast
from pbvs_ros.sim.scenario import Optics


@dataclass(frozen=True)
class DepthFlaws:
    """Errors are of the disparity, and so grow with the square of the distance.

    `waves` and `grain` are standard deviations in metres at 1 m. The defaults are what a
    RealSense shows on a printed board.
    """

    waves: float = 0.005
    wavelength: float = 0.03  # radians
    lasting: float = 0.5  # share of the waves' variance that is the same in every frame
    grain: float = 0.0005
    holes: float = 0.02  # share of the image
    baseline: float = 0.05  # metres between its two eyes, of which one cannot see behind an edge
    nearest: float = 0.15
    binning: int = 2  # pixels of the images along one of the depth


class DepthSensor:
    """Its `optics` are the images' own, binned: the depth is aligned to them."""

    def __init__(
        self,
        optics: Optics,
        target: Target,
        seed: int = 0,
        held: Target | None = None,
        flaws: DepthFlaws = DepthFlaws(),
    ) -> None:
        self._flaws, self._random, bins = flaws, np.random.default_rng([seed, 7]), flaws.binning
        x, y = ((place + 0.5) / bins - 0.5 for place in optics.centre)
        width, height = optics.width // bins, optics.height // bins
        self.optics = replace(
            optics, width=width, height=height, focal=optics.focal / bins, centre=(x, y)
        )
        self._canvas, self._table = Canvas(self.optics), np.array([0, 0, target.points[:, 2].max()])
        self._solids = [_triangles(target), _triangles(held) if held else None]
        self._lasting = self._waves()
        self.render(se3.pose((0, 0, 1)), [se3.pose((0, 0, 1))])  # compiles, so that no frame waits

    def render(self, camera_M_target: Array, camera_M_held: Sequence[Array] = ()) -> Array:
        """16-bit millimetres, and 0 in a hole."""
        normal, rays = camera_M_target[:3, 2], self._canvas.rays[:-1, :-1]
        height = normal @ se3.transform(camera_M_target, self._table)
        nearness = np.maximum((rays @ normal[:2] + normal[2]) / height, 0).astype(np.float32)
        for solid, pose in zip(self._solids, (camera_M_target, *camera_M_held[:1]), strict=False):
            if solid and (box := self._canvas.box(points := se3.transform(pose, solid[0]))):
                window = slice(*box[2:]), slice(*box[:2])
                depths = cast(points, solid[1], np.ascontiguousarray(rays[window]).reshape(-1, 2))[
                    1
                ]
                part = nearness[window]
                np.maximum(part, 1 / depths.reshape(part.shape), out=part, casting="same_kind")
        return self._sensed(nearness)

    def _sensed(self, nearness: Array) -> Array:
        flaws, random = self._flaws, self._random
        # Where the second eye sees each pixel; it is hidden if one to its right is seen before it.
        seen = (
            np.arange(nearness.shape[1], dtype=np.float32)
            - flaws.baseline * self.optics.focal * nearness
        )
        is_hole = np.minimum.accumulate(seen[:, ::-1], axis=1)[:, ::-1] < seen - 0.5
        patches = self._waves()
        is_hole |= (
            patches > np.quantile(patches[::4, ::4], 1 - flaws.holes) if flaws.holes else False
        )
        waves = flaws.lasting**0.5 * self._lasting + (1 - flaws.lasting) ** 0.5 * self._waves()
        nearness = cv2.blur(nearness, (3, 3))  # which leaves flying pixels at the edges
        nearness += flaws.waves * waves + flaws.grain * random.standard_normal(
            waves.shape, np.float32
        )
        is_hole |= (nearness > 1 / flaws.nearest) | (nearness < 0.1)
        return np.where(is_hole, 0, np.round(1000 / np.maximum(nearness, 0.1))).astype(np.uint16)

    def _waves(self) -> Array:
        """A smooth random field, with a standard deviation of one."""
        size, pixels = (
            (self.optics.width, self.optics.height),
            self._flaws.wavelength * self.optics.focal,
        )
        knots = self._random.standard_normal(
            [round(n / pixels) + 2 for n in size[::-1]], np.float32
        )
        return np.asarray(1.15 * cv2.resize(knots, size, interpolation=cv2.INTER_CUBIC))


def _triangles(target: Target) -> tuple[Array, Array] | None:
    """Vertices and faces; None for a target that is only printed on the table."""
    if isinstance(target, MeshTarget):
        return target.vertices, target.faces
    if isinstance(target, Polyhedron):
        faces = target.faces
    elif isinstance(target, MarkerTarget) and target.normal is None:
        faces = np.arange(len(target.points)).reshape(-1, 4).tolist()
    else:
        return None
    return target.points, np.array([(f[0], *pair) for f in faces for pair in pairwise(f[1:])])
