"""Whether every pair keeps its distance during the whole of a stop, between its samples too.

Take two moments at which a pair is `d₀` and `d₁` apart along the normals `n₀` and `n₁`. Along a
normal that goes evenly from one to the other, the gap between any two of their points has a second
derivative of at most `2 |n₁ − n₀| s + b`, where `s` and `b` bound a point's speed and acceleration.
So in between, the pair is at least

    min(d₀, d₁) − (2 |n₁ − n₀| s + b) / 8

apart. A piece that passes through a thin wall turns the normal round, and fails this test.
"""

import math

import numpy as np

from pbvs_ros.geometry.jit import helper, kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.collision import vectors as v
from pbvs_ros.motion.collision.contacts import (
    DISTANCE,
    FLOOR,
    NORMAL,
    ball_gap,
    moved_centres,
    remember,
)
from pbvs_ros.motion.collision.frames import ANGULAR, COUPLING, place, relative, velocity
from pbvs_ros.motion.collision.gjk import BODY, RADIUS, gap, nearest

_STALE = 0.3  # share of its room by which a gap may have changed since its normal was found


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
    shapes, last = (table, points), len(positions) - 1
    frames = [place(joints, positions[0])]  # the rest only if some pair needs them
    centres = moved_centres(table, frames[0])
    bounds = _motion_bounds(joints, table, frames[0], centres, positions, speeds, accelerations)
    for pair in range(len(pairs)):
        a, b, floor = pairs[pair, 0], pairs[pair, 1], memory[pair, FLOOR]
        body, reference = int(table[a, BODY]), int(table[b, BODY])
        travel, speed, bend = v.read(bounds[a], reference, 0)
        if ball_gap(table, centres, a, b) - travel > floor:
            continue
        pose, normal = relative(frames[0], body, reference), v.read(memory, pair, NORMAL)
        distance = gap(shapes, a, b, pose, normal)
        if distance - travel > floor:
            continue
        if not abs(distance - memory[pair, DISTANCE]) < _STALE * (distance - floor):
            distance, normal, point = nearest(shapes, a, b, pose, normal)
            remember(memory, pair, distance, normal, point)
        done, stride = 0, last
        while done < last and not distance - speed * (last - done) > floor:
            affordable = math.sqrt(6 * max(distance - floor, 0.0) / (bend + 1e-30))
            stride = max(int(min(stride, last - done, affordable)), 1)
            while len(frames) <= done + stride:
                frames.append(place(joints, positions[len(frames)]))
            pose, turned = relative(frames[done + stride], body, reference), normal
            later, dip = gap(shapes, a, b, pose, normal), stride * stride * bend / 8
            if later - dip < floor + (distance - floor) / 4:  # the old normal will not do
                later, turned, _ = nearest(shapes, a, b, pose, normal)
                dip += stride * v.length(v.plus(turned, -1.0, normal)) * speed / 4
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
    positions: Array,
    speeds: Array,
    accelerations: Array,
) -> Array:
    """For each piece, as seen from each body before its own: how far it goes, `s` and `b`."""
    motions = np.zeros((len(joints), 3))  # the same of each joint
    for j in range(len(speeds)):
        way = 0.0
        for k in range(len(positions)):
            way = max(way, abs(positions[k, j] - positions[0, j]) + accelerations[j] / 8)
        own = way, speeds[j], accelerations[j]
        for k in range(len(joints)):
            v.write(motions, k, 0, v.plus(v.read(motions, k, 0), abs(joints[k, COUPLING + j]), own))
    bounds = np.empty((len(table), len(joints), 3))
    for piece in range(len(table)):
        travel = speed = bend = 0.0
        for k in range(int(table[piece, BODY]) - 1, -1, -1):
            way, rate, change = v.read(motions, k, 0)
            lever = v.length(velocity(joints, frames, k, v.read(centres, piece, 0)))
            if v.length(v.read(joints, k, ANGULAR)) > 0.5:
                lever += table[piece, RADIUS] + travel
                bend += rate * (rate * lever + 2 * speed)  # centripetal and Coriolis
            travel, speed, bend = v.plus((travel, speed, bend), lever, (way, rate, change))
            v.write(bounds[piece], k, 0, (travel, speed, bend))
    return bounds
