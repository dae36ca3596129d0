"""The rows of the quadratic program for the pairs of pieces that are near each other."""

import math

import numpy as np

from pbvs_ros.geometry.jit import helper, kernel
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.motion.collision import vectors as v
from pbvs_ros.motion.collision.frames import COUPLING, frame, place, relative, velocity
from pbvs_ros.motion.collision.gjk import BALL, BODY, CENTRE, RADIUS, Shapes, gap, nearest
from pbvs_ros.motion.collision.vectors import Pose, Vector
from pbvs_ros.motion.constraints.rows import ROOM

# What is remembered of each pair: the last search's results, and the least distance allowed, which
# is its clearance unless it has been found inside that.
NORMAL, POINT, DISTANCE, FLOOR, CLEARANCE = 0, 3, 6, 7, 8

ALLOWANCE = 0.0005  # metres by which a pair that is found too close may get closer still
_CLOSE = 0.02  # metres of room, below which a pair is searched afresh at every step
_STALE = 0.05  # share by which a wider room may change before it is
_TILT = 0.1  # radians


def fresh_memory(clearances: Array) -> Array:
    memory = np.zeros((len(clearances), 9))
    memory[:, NORMAL + 2], memory[:, DISTANCE] = 1.0, math.inf
    memory[:, FLOOR] = memory[:, CLEARANCE] = clearances
    return memory


@kernel
def find_contacts(
    joints: Array,
    table: Array,
    points: Array,
    pairs: Array,
    memory: Array,
    q: Array,
    reach: float,
    rows: Array,
    owners: Array,
) -> int:
    """Fill in the slope and the room of each pair within `reach` of its floor, and the `owners`.

    Returns how many rows there are. If they do not all fit, the nearest are kept.
    """
    shapes, frames, count = (table, points), place(joints, q), 0
    centres = moved_centres(table, frames)
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        distance = ball_gap(table, centres, a, b)
        if distance > memory[pair, CLEARANCE] + reach:
            continue
        body, reference = int(table[a, BODY]), int(table[b, BODY])
        pose = relative(frames, body, reference)
        distance = _measure(shapes, a, b, pose, memory[pair : pair + 1], reach)
        room, normal = distance - memory[pair, FLOOR], v.read(memory, pair, NORMAL)
        if room > reach:
            continue
        outwards, closest = v.rotate(frame(frames, reference), normal), v.read(memory, pair, POINT)
        for side in range(5 if room < _CLOSE else 1):
            point = _edge(shapes, a, b, pose, normal, closest, side) if side else closest
            offset = v.plus(point, -1.0, closest)
            if side and v.length(offset) < _CLOSE / 2:
                continue
            row = count if count < len(rows) else _roomiest(rows)
            if row < count and rows[row, ROOM] < room:
                continue
            count, owners[row] = max(count, row + 1), pair
            rows[row, ROOM] = room + max(v.dot(normal, v.rotate(pose, offset)), 0.0)
            point = v.transform(frame(frames, body), point)
            for j in range(len(q)):
                rows[row, j] = 0.0
            for k in range(reference, body):
                slope = v.dot(outwards, velocity(joints, frames, k, point))
                for j in range(len(q)):
                    rows[row, j] += slope * joints[k, COUPLING + j]
    return count


@kernel
def measure_pairs(joints: Array, table: Array, points: Array, pairs: Array, q: Array) -> Array:
    """For each pair its distance, and its two nearest points in the base frame."""
    frames, results = place(joints, q), np.empty((len(pairs), 7))
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        body, reference = int(table[a, BODY]), int(table[b, BODY])
        pose = relative(frames, body, reference)
        results[pair, 0], normal, point = nearest((table, points), a, b, pose, (0.0, 0.0, 1.0))
        normal = v.rotate(frame(frames, reference), normal)
        point = v.plus(v.transform(frame(frames, body), point), -table[a, BALL], normal)
        v.write(results, pair, 1, point)
        v.write(results, pair, 4, v.plus(point, -results[pair, 0], normal))
    return results


@helper
def moved_centres(table: Array, frames: Array) -> Array:
    centres = np.empty((len(table), 3))
    for piece in range(len(table)):
        pose = frame(frames, int(table[piece, BODY]))
        v.write(centres, piece, 0, v.transform(pose, v.read(table, piece, CENTRE)))
    return centres


@helper
def ball_gap(table: Array, centres: Array, a: int, b: int) -> float:
    """Between the balls that hold two pieces."""
    x, y, z = (
        centres[a, 0] - centres[b, 0],
        centres[a, 1] - centres[b, 1],
        centres[a, 2] - centres[b, 2],
    )
    return math.sqrt(x * x + y * y + z * z) - table[a, RADIUS] - table[b, RADIUS]


@helper
def remember(memory: Array, pair: int, distance: float, normal: Vector, point: Vector) -> None:
    v.write(memory, pair, NORMAL, normal)
    v.write(memory, pair, POINT, point)
    memory[pair, DISTANCE] = distance


@helper
def _measure(shapes: Shapes, a: int, b: int, pose: Pose, memory: Array, reach: float) -> float:
    """The distance of one pair, or a little less. Its floor gives way if the pair is below it."""
    normal = v.read(memory, 0, NORMAL)
    distance = gap(shapes, a, b, pose, normal)
    room = distance - memory[0, CLEARANCE]
    if room < _CLOSE or (room < reach and abs(distance - memory[0, DISTANCE]) > _STALE * room):
        distance, normal, point = nearest(shapes, a, b, pose, normal)
        remember(memory, 0, distance, normal, point)
    if distance < memory[0, FLOOR]:
        memory[0, FLOOR] = distance - (
            min(ALLOWANCE, distance / 2) if distance > 1e-4 else ALLOWANCE
        )
    elif distance > memory[0, CLEARANCE] + _CLOSE / 4:
        memory[0, FLOOR] = memory[0, CLEARANCE]
    return distance


@helper
def _edge(
    shapes: Shapes, a: int, b: int, pose: Pose, normal: Vector, point: Vector, side: int
) -> Vector:
    """The nearest point of `a` if it is tilted to one of four sides.

    Two flat faces are nearest at one corner and then at another. With a row for only that one, the
    arm would rock between them.
    """
    axis = v.cross(normal, (0.8, 0.6, 0.0) if abs(normal[2]) > 0.6 else (0.0, 0.0, 1.0))
    axis = v.times(1 / v.length(axis), axis if side < 3 else v.cross(normal, axis))
    tilt = v.turn(axis, v.transform(pose, point), _TILT if side % 2 else -_TILT)
    x, y, z, place = v.compose(tilt, pose)
    lift = max(_CLOSE / 4 - gap(shapes, a, b, (x, y, z, place), normal), 0.0)
    return nearest(shapes, a, b, (x, y, z, v.plus(place, lift, normal)), normal)[2]


@helper
def _roomiest(rows: Array) -> int:
    best = 0
    for row in range(len(rows)):
        if rows[row, ROOM] > rows[best, ROOM]:
            best = row
    return best
