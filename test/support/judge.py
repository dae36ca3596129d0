"""Distances between the full collision shapes, by Pinocchio and Coal. The guard uses neither."""

from itertools import combinations

import numpy as np
import pinocchio

try:
    import coal
except ImportError:  # its name before version 3
    import hppfcl as coal


class Judge:
    """Every pair of a URDF's shapes but neighbours in the chain, and all that is added."""

    def __init__(self, urdf, packages=(), srdf=None):
        self.model = pinocchio.buildModelFromUrdf(str(urdf))
        self.shapes = pinocchio.buildGeomFromUrdf(
            self.model, str(urdf), pinocchio.COLLISION, package_dirs=[str(p) for p in packages]
        )
        joints = [shape.parentJoint for shape in self.shapes.geometryObjects]
        for a, b in combinations(range(len(joints)), 2):
            if abs(joints[a] - joints[b]) > (1 if srdf else 2):
                self.shapes.addCollisionPair(pinocchio.CollisionPair(a, b))
        if srdf:
            pinocchio.removeCollisionPairs(self.model, self.shapes, str(srdf))
        self._data, self._results = self.model.createData(), pinocchio.GeometryData(self.shapes)
        self._rest = np.clip(pinocchio.neutral(self.model), None, self.model.upperPositionLimit)

    def add(self, name, entry, pose, link=None, last_joint=None):
        """A shape as in an obstacle file. One on a `link` meets the links up to `last_joint`."""
        frame = self.model.frames[self.model.getFrameId(link) if link else 0]
        shape = pinocchio.GeometryObject(
            name, frame.parentJoint, frame.placement * pinocchio.SE3(pose), geometry(entry)
        )
        index = self.shapes.addGeometryObject(shape)
        for other, known in enumerate(list(self.shapes.geometryObjects)[:index]):
            if known.parentJoint <= last_joint if link else known.parentJoint > 0:
                self.shapes.addCollisionPair(pinocchio.CollisionPair(other, index))
        self._results = pinocchio.GeometryData(self.shapes)

    def remove(self, name):
        self.shapes.removeGeometryObject(name)
        self._results = pinocchio.GeometryData(self.shapes)

    def distance(self, q):
        """The least, which is zero or less in contact."""
        index = pinocchio.computeDistances(*self._arguments(q))
        return self._results.distanceResults[index].min_distance

    def first_within(self, positions, margin):
        """The index of the first at which some pair is within `margin`, or None."""
        for request in self._results.collisionRequests:
            request.security_margin = margin
        near = (pinocchio.computeCollisions(*self._arguments(q), True) for q in positions)
        return next((index for index, is_near in enumerate(near) if is_near), None)

    def _arguments(self, q):
        full = np.concatenate([q, self._rest[len(q) :]])
        return self.model, self._data, self.shapes, self._results, full


def geometry(entry):
    if "box" in entry:
        return coal.Box(*entry["box"])
    if "sphere" in entry:
        return coal.Sphere(entry["sphere"])
    if "cylinder" in entry:
        return coal.Cylinder(*entry["cylinder"])
    return coal.MeshLoader().load(entry["mesh"])


def distance(first, first_pose, second, second_pose):
    """Between two shapes, each given as in an obstacle file."""
    frame = getattr(coal, "Transform3s", None) or coal.Transform3f
    a, b = (frame(pose[:3, :3], pose[:3, 3]) for pose in (first_pose, second_pose))
    request = coal.DistanceRequest()
    return coal.distance(geometry(first), a, geometry(second), b, request, coal.DistanceResult())
