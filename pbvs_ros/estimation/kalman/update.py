"""The measurement update of the Kalman filters, iterated or not.

It is in information form. With `Λ = HᵀR⁻¹H`, the gain is `K = G HᵀR⁻¹`, where `G = P (I + Λ P)⁻¹`.
Features depend on the pose alone, so that takes one 6×6 solve however many of them there are.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pbvs_ros.geometry import kernels
from pbvs_ros.geometry.jit import helper, short_kernel
from pbvs_ros.geometry.se3 import Array

# The most iterations, the χ² of a change at which they end, and whether to use the printed form.
Iteration = tuple[int, float, bool]


@helper
def iterate(
    measure: Callable[[Any, Array], Array], view: Any, covariance: Array, how: Iteration
) -> tuple[Array, Array]:
    """The step `x⁺ − x⁻`, and P⁺. It runs compiled if `measure` is, and as Python otherwise.

    `xⁱ⁺¹ = x⁻ + K·(z − h(xⁱ) − H·(x⁻ − xⁱ))`. The printed form is `xⁱ⁺¹ = xⁱ + K·(z − h(xⁱ))`,
    which forgets the prior as it iterates. `measure(view, step)` gives the 6×7 `[Λ | HᵀR⁻¹r]`.
    """
    (iterations, settled, is_printed), step = how, np.zeros(12)
    system = measure(view, step)
    while _improve(step, covariance, system, is_printed) >= settled and iterations > 1:
        system, iterations = measure(view, step), iterations - 1
    return step, _joseph(covariance, system)


@short_kernel
def _improve(step: Array, covariance: Array, system: Array, is_printed: bool) -> float:
    """Improve `step`, which is `xⁱ − x⁻`, in place. Returns the χ² by which the pose changed."""
    work, change = np.empty((6, 7)), np.empty(12)
    for i in range(6):
        work[i, 6] = system[i, 6]
        for j in range(6):
            work[i, j] = _coupling(covariance, system, i, j)
            work[i, 6] += 0.0 if is_printed else system[i, j] * step[j]
    kernels.eliminate(work)
    for i in range(12):
        total = 0.0 if is_printed else -step[i]
        for j in range(6):
            total += covariance[i, j] * work[j, 6]
        change[i] = total
        step[i] += total
    chi2 = 0.0
    for i in range(6):
        for j in range(6):
            chi2 += change[i] * system[i, j] * change[j]
    return chi2


@short_kernel
def _joseph(covariance: Array, system: Array) -> Array:
    """`(I − KH) P (I − KH)ᵀ + K R Kᵀ`, which stays positive whatever the rounding of the gain."""
    work = np.empty((6, 18))
    for i in range(6):
        for j in range(6):
            work[i, j] = _coupling(covariance, system, j, i)
        for j in range(12):
            work[i, 6 + j] = covariance[i, j]
    kernels.eliminate(work)  # its last twelve columns are now Gᵀ
    weighted, kept = np.empty((12, 6)), np.empty((12, 12))  # K H = G Λ, and (I − KH) P
    for i in range(12):
        for j in range(6):
            total = 0.0
            for k in range(6):
                total += work[k, 6 + i] * system[k, j]
            weighted[i, j] = total
        for j in range(12):
            total = covariance[i, j]
            for k in range(6):
                total -= weighted[i, k] * covariance[k, j]
            kept[i, j] = total
    updated = np.empty((12, 12))
    for i in range(12):
        for j in range(i + 1):
            total = kept[i, j]
            for k in range(6):
                total += (work[k, 6 + i] - kept[i, k]) * weighted[j, k]
            updated[i, j] = updated[j, i] = total
    return updated


@helper
def _coupling(covariance: Array, system: Array, i: int, j: int) -> float:
    """An entry of the 6×6 `I + Λ P`."""
    total = 1.0 if i == j else 0.0
    for k in range(6):
        total += system[i, k] * covariance[k, j]
    return total


def compile_kernels() -> None:
    """Compile, or load from the cache, what `iterate` calls when it runs as Python."""
    iterate(lambda *_: np.zeros((6, 7)), None, np.eye(12), (1, 0.0, False))
