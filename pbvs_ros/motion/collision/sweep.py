"""Whether every pair keeps its distance during the whole of a stop, between its samples too.

Take two moments at which a pair is `d₀` and `d₁` apart along the normals `n₀` and `n₁`. Along a
normal that goes evenly from one to the other, the gap between any two of their points has a second
derivative of at most `2 |n₁ − n₀| s + b`, where `s` and `b` bound a point's speed and acceleration.
So in between, the pair is at least

    min(d₀, d₁) − (2 |n₁ − n₀| s + b) / 8

apart. A piece that passes through a thin wall turns the normal round, and fails this test.
"""

import numpy as np

from pbvs_ros.geometry.jit import helper, kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.collision import vectors as v
from pbvs_ros.motion.collision.contacts import FLOOR, NORMAL, ball_gap, moved_centres
from pbvs_ros.motion.collision.frames import ANGULAR, COUPLING, place, relative, velocity
from pbvs_ros.motion.collision.gjk import BODY, RADIUS, gap, nearest


@kernel
def is_clear(
    joints: Array,
    table: Array,
    points: Array,
    pairs: Array,
    memory: Array,
    positions: Array,
    speeds: Array,
    accelerations: Array,
) -> bool:
    """The last three are those of a `Stop`."""
    shapes, start, last = (table, points), place(joints, positions[0]), len(positions) - 1
    centres = moved_centres(table, start)
    bounds = _motion_bounds(joints, table, start, centres, speeds, accelerations, last)
    for pair in range(len(pairs)):
        a, b, floor = pairs[pair, 0], pairs[pair, 1], memory[pair, FLOOR]
        body, reference = int(table[a, BODY]), int(table[b, BODY])
        speed, bend = bounds[a, reference, 0], bounds[a, reference, 1]
        if ball_gap(table, centres, a, b) - speed * last > floor:
            continue
        pose, normal = relative(start, body, reference), v.read(memory, pair, NORMAL)
        if gap(shapes, a, b, pose, normal) - speed * last > floor:
            continue
        distance, normal, _ = nearest(shapes, a, b, pose, normal)
        done, stride = 0, last
        while done < last and not distance - speed * (last - done) > floor:
            stride = min(stride, last - done)
            pose = relative(place(joints, positions[done + stride]), body, reference)
            later, turned, _ = nearest(shapes, a, b, pose, normal)
            dip = stride * (2 * v.length(v.plus(turned, -1.0, normal)) * speed + stride * bend) / 8
            if min(distance, later) - dip >= floor:
                done, stride, distance, normal = done + stride, 2 * stride, later, turned
            elif stride > 1 and later >= floor:
                stride //= 2
            else:
                return False
    return True


@helper
def _motion_bounds(
    joints: Array,
    table: Array,
    frames: Array,
    centres: Array,
    speeds: Array,
    accelerations: Array,
    intervals: int,
) -> Array:
    """For each piece, as seen from each body before its own: `s` and `b` over one interval."""
    bounds = np.empty((len(table), len(joints), 2))
    for piece in range(len(table)):
        speed = bend = 0.0
        for k in range(int(table[piece, BODY]) - 1, -1, -1):
            rate = change = 0.0
            for j in range(len(speeds)):
                rate += abs(joints[k, COUPLING + j]) * speeds[j]
                change += abs(joints[k, COUPLING + j]) * accelerations[j]
            lever = v.length(velocity(joints, frames, k, v.read(centres, piece, 0)))
            if v.length(v.read(joints, k, ANGULAR)) > 0.5:
                lever += table[piece, RADIUS] + speed * intervals
                bend += rate * (rate * lever + 2 * speed)  # centripetal and Coriolis
            speed, bend = speed + rate * lever, bend + change * lever
            bounds[piece, k, 0], bounds[piece, k, 1] = speed, bend
    return bounds
