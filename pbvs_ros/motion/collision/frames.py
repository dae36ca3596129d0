"""Where the bodies are, for kernels. `joints` is the table of `kinematics.bodies.Bodies`."""

import numpy as np

from pbvs_ros.geometry.jit import helper, kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.collision import vectors as v
from pbvs_ros.motion.collision.vectors import Pose, Vector

LINEAR, ANGULAR, OFFSET, COUPLING = 0, 3, 6, 7  # the columns of `joints`


@kernel
def place(joints: Array, q: Array) -> Array:
    """Each body's motion from home, as a row of 12 numbers for `frame`."""
    frames = np.empty((len(joints) + 1, 12))
    identity = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0), (0.0, 0.0, 0.0)
    pose = identity
    for k in range(len(frames)):
        for part in range(4):
            v.write(frames, k, 3 * part, pose[part])
        if k == len(joints):
            break
        angle = joints[k, OFFSET]
        for j in range(len(q)):
            angle += joints[k, COUPLING + j] * q[j]
        linear, axis = v.read(joints, k, LINEAR), v.read(joints, k, ANGULAR)
        step = identity[0], identity[1], identity[2], v.times(angle, linear)
        if v.dot(axis, axis) > 0.5:
            step = v.turn(axis, v.cross(axis, linear), angle)
        pose = v.compose(pose, step)
    return frames


@helper
def frame(frames: Array, body: int) -> Pose:
    x, y, z = v.read(frames, body, 0), v.read(frames, body, 3), v.read(frames, body, 6)
    return x, y, z, v.read(frames, body, 9)


@helper
def relative(frames: Array, body: int, reference: int) -> Pose:
    """The motion of `body`, as seen from `reference`."""
    return v.compose(v.invert(frame(frames, reference)), frame(frames, body))


@helper
def velocity(joints: Array, frames: Array, joint: int, point: Vector) -> Vector:
    """Of a point in the base frame, for a unit speed of one joint."""
    pose = frame(frames, joint)
    at_home = v.unrotate(pose, v.plus(point, -1.0, pose[3]))
    turning = v.cross(v.read(joints, joint, ANGULAR), at_home)
    return v.rotate(pose, v.plus(v.read(joints, joint, LINEAR), 1.0, turning))
