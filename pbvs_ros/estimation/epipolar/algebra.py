"""Small poses and matrices, on which NumPy's calls would cost more than the arithmetic.

An offset is a pose as six numbers: a translation, and twice the vector part of the quaternion
scaled to w = 1, which has no sign to spoil a mean.
"""

import math

import numpy as np

from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.kernels import eliminate
from pbvs_ros.geometry.se3 import Array


@kernel
def displace(a_M_b: Array, offset: Array) -> Array:
    """`a_M_c`, where the first six numbers of `offset` are c's from b."""
    x, y, z = offset[3], offset[4], offset[5]
    k = 1 / (1 + (x * x + y * y + z * z) / 4)
    a_M_c = a_M_b.copy()
    for i in range(3):
        a, b, c = a_M_b[i, 0], a_M_b[i, 1], a_M_b[i, 2]
        d, e, f = b * z - c * y, c * x - a * z, a * y - b * x
        a_M_c[i, 0] += k * (d + (e * z - f * y) / 2)
        a_M_c[i, 1] += k * (e + (f * x - d * z) / 2)
        a_M_c[i, 2] += k * (f + (d * y - e * x) / 2)
        a_M_c[i, 3] += a * offset[0] + b * offset[1] + c * offset[2]
    return a_M_c


@kernel
def offset_between(a_M_b: Array, a_M_c: Array) -> Array:
    """The offset of c from b, which must not be a half turn."""
    offset = np.zeros(6)
    trace = 0.0
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        for m in range(3):
            offset[i] += a_M_b[m, i] * (a_M_c[m, 3] - a_M_b[m, 3])
            offset[3 + i] += a_M_b[m, k] * a_M_c[m, j] - a_M_b[m, j] * a_M_c[m, k]
            trace += a_M_b[m, i] * a_M_c[m, i]
    for i in range(3, 6):
        offset[i] *= 2 / max(1 + trace, 1e-18)
    return offset


@kernel
def invert(matrix: Array) -> Array:
    """`np.linalg.inv`."""
    size = len(matrix)
    rows, inverse = np.zeros((size, 2 * size)), matrix.copy()
    for i in range(size):
        rows[i, size + i] = 1.0
        for j in range(size):
            rows[i, j] = matrix[i, j]
    if not eliminate(rows) > 0:
        raise np.linalg.LinAlgError
    for i in range(size):
        for j in range(size):
            inverse[i, j] = rows[i, size + j]
    return inverse


@kernel
def cholesky(matrix: Array) -> Array:
    """`np.linalg.cholesky`."""
    root = np.zeros((len(matrix), len(matrix)))
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = math.sqrt(rest) if i == j else rest / root[j, j]
        if not root[i, i] > 0:
            raise np.linalg.LinAlgError
    return root
