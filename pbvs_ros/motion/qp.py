"""A small dense quadratic program, by the dual active-set method of Goldfarb and Idnani.

With 7 joints and 28 rows it takes 4 µs, and the same problem through SciPy's `nnls` takes 76 µs.
A tick solves three or four, from inside one kernel, so no library that Python calls would do.
"""

import math

import numpy as np

from pbvs_ros.geometry.jit import helper, kernel
from pbvs_ros.geometry.se3 import Array

_TOLERANCE = 1e-7  # by which a constraint may be broken
_ROUNDING = 1e-4  # the same in a corner where more constraints meet than there are variables
_MOST_STEPS = 100


@kernel
def minimise(
    task: Array, wanted: Array, weights: Array, rows: Array, bounds: Array, x: Array, forces: Array
) -> bool:
    """Minimise `Σ weights [task x − wanted, x − x₀]²` subject to `rows x ≤ bounds`.

    `x` holds `x₀`, and takes the result. `forces` takes the constraints' multipliers. False means
    that the constraints contradict each other.
    """
    n = len(x)
    factor = _factorise(task, weights)  # in the variables `factorᵀ x` the cost is a distance
    for j in range(n):
        x[j] *= weights[len(task) + j]
        for i in range(len(task)):
            x[j] += weights[i] * task[i, j] * wanted[i]
    _solve_lower(factor, x)
    _solve_upper(factor, x, n)
    forces[:] = 0.0
    new = _most_broken(rows, bounds, x)
    if new < 0:
        return True
    active, count = np.zeros(n + 1, np.int64), 0
    basis, triangle, shift = np.zeros((n + 1, n)), np.zeros((n + 1, n + 1)), np.zeros(n + 1)
    for _ in range(_MOST_STEPS):
        active[count] = new
        for k in range(count + 1):
            _orthogonalise(factor, rows[active[k]], basis, triangle, k)
        for k in range(count):  # what the active multipliers lose as the new one grows
            shift[k] = triangle[count, k]
        _solve_upper(triangle, shift, count)
        length, step, dropped = triangle[count, count], math.inf, -1
        if length > 0:
            step = (_dot(rows[new], x) - bounds[new]) / length**2
        for k in range(count):
            if shift[k] > 0 and forces[active[k]] / shift[k] < step:
                step, dropped = forces[active[k]] / shift[k], k
        if step == math.inf:
            return _dot(rows[new], x) - bounds[new] < _ROUNDING
        _solve_upper(factor, basis[count], n)
        for j in range(n):
            x[j] -= step * length * basis[count, j]
        for k in range(count):
            forces[active[k]] -= step * shift[k]
        forces[new] += step
        if dropped >= 0:
            count -= 1
            forces[active[dropped]], active[dropped] = 0.0, active[count]
            continue
        new, count = _most_broken(rows, bounds, x), count + 1
        if new < 0:
            return True
    return False


@helper
def _factorise(task: Array, weights: Array) -> Array:
    """The lower Cholesky factor of the cost's Hessian."""
    n = task.shape[1]
    factor = np.zeros((n, n))
    for i in range(n):
        for j in range(i + 1):
            total = weights[len(task) + i] if i == j else 0.0
            for k in range(len(task)):
                total += weights[k] * task[k, i] * task[k, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(total) if i == j else total / factor[j, j]
    return factor


@helper
def _orthogonalise(factor: Array, row: Array, basis: Array, triangle: Array, k: int) -> None:
    """Gram-Schmidt: `factor⁻¹ row` is `triangle[k] @ basis`. A dependent row adds no length."""
    vector = basis[k]
    for j in range(len(row)):
        vector[j] = row[j]
    _solve_lower(factor, vector)
    whole = math.sqrt(_dot(vector, vector))
    for i in range(k):
        triangle[k, i] = _dot(basis[i], vector)
        for j in range(len(row)):
            vector[j] -= triangle[k, i] * basis[i, j]
    length = math.sqrt(_dot(vector, vector))
    triangle[k, k] = length if length > 1e-9 * whole and k < len(row) else 0.0
    for j in range(len(row)):
        vector[j] /= max(length, 1e-300)


@helper
def _most_broken(rows: Array, bounds: Array, x: Array) -> int:
    worst, most = -1, _TOLERANCE
    for i in range(len(rows)):
        excess = -bounds[i]
        for j in range(len(x)):
            excess += rows[i, j] * x[j]
        if excess > most:
            worst, most = i, excess
    return worst


@helper
def _solve_lower(lower: Array, x: Array) -> None:
    """`x ← lower⁻¹ x`."""
    for i in range(len(x)):
        for j in range(i):
            x[i] -= lower[i, j] * x[j]
        x[i] /= lower[i, i]


@helper
def _solve_upper(lower: Array, x: Array, n: int) -> None:
    """`x ← lower⁻ᵀ x`, in the first `n` of each."""
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            x[i] -= lower[j, i] * x[j]
        x[i] /= lower[i, i]


@helper
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
