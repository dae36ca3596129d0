"""The likeliest mount, given error in the arm's poses as well as in the pixels.

Each view's residual is its measured pose of the target less the one that the arm implies. Its
covariance is the sum of three parts: pixel noise, and error in the tip's position and in its
orientation. Their sizes are found with the mount, by restricted maximum likelihood. Fitting pixels
alone would take the arm for exact, and bend the mount to explain the arm's errors.

That is the best fit if the errors are random. Where the residuals show that they are not, as with a
badly calibrated arm or lens, the fit is repeated with a pixel trusted no further than the whole
model fits the images: a systematic error does not average out over a board's features.
"""

from dataclasses import dataclass

import numpy as np

from pbvs_ros.calibration import closed_form, poses
from pbvs_ros.calibration.views import Views
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

SCALE, DELAY = 12, 13  # places in the vector of unknowns, after the mount and the target
_TAILS = 5.0  # degrees of freedom of the Student distribution of a view's error
_OUTLIER = 80.0  # squared error, in standard deviations, beyond which a view is left out
_HARMLESS = 0.3  # pixels of misfit that never make an outlier
_NOT_RANDOM = 37.6  # χ² with 20 degrees of freedom exceeds it once in a hundred
_FIRST_NOISE = np.array([1.0, 1e-3, 2e-3])  # pixels, metres and radians
_PRIOR = np.array([1e-3] * 12 + [0.3**-2, 0.1**-2])  # information; holds what the views leave free
_FLOOR = np.array([0.005, 1e-6, 1e-6]) ** 2  # the least variances


@dataclass(frozen=True, eq=False)
class Solution:
    """`scale` is the target's true size over its file's; `delay` is to be added to the stamps.

    `noise` holds the standard deviations of a pixel, and of the tip's position and orientation.
    `covariance` is that of the steps of the mount and the target, the scale and the delay.
    """

    parent_M_camera: Array
    holder_M_target: Array
    scale: float
    delay: float
    noise: Array
    covariance: Array
    is_outlier: Array

    def predicted(self, views: Views) -> Array:
        """`camera_M_target` in each view, from the arm's pose, in the target file's units."""
        result = se3.inverse(self.parent_M_camera) @ views.parent_M_holder @ self.holder_M_target
        result[:, :3, 3] /= self.scale
        return result


def refine(
    views: Views, parent_M_camera: Array, free_scale: bool = False, noise: Array = _FIRST_NOISE
) -> Solution:
    """The solution nearest to a first mount. Views in motion also give the delay.

    `noise` is a first guess of the solution's. A good one saves iterations.
    """
    solution = _fit(views, parent_M_camera, noise, free_scale, is_systematic=False)
    if _is_systematic(views.only(~solution.is_outlier), solution):
        return _fit(views, solution.parent_M_camera, noise, free_scale, is_systematic=True)
    return solution


def _is_systematic(views: Views, solution: Solution) -> bool:
    """Mauchly's test: whether the whitened residuals favour some directions."""
    if len(views) < 9:
        return False
    state = solution.parent_M_camera, solution.holder_M_target, solution.scale, solution.delay
    residuals, _, parts = _linearise(views, *state)
    roots = np.linalg.cholesky(np.tensordot(solution.noise**2, parts, 1))
    white = np.linalg.solve(roots, residuals[:, :, None])[:, :, 0]
    spreads = np.linalg.svd(white, compute_uv=False) ** 2 + 1e-30
    statistic = -(len(views) - 4.2) * np.log(spreads / spreads.mean()).sum()
    return bool(statistic > _NOT_RANDOM)


def _fit(
    views: Views, parent_M_camera: Array, noise: Array, free_scale: bool, is_systematic: bool
) -> Solution:
    """Reweighted Gauss-Newton, with the variances updated at each step."""
    mount, scale, delay = parent_M_camera, 1.0, 0.0
    target = poses.mean(closed_form.target_poses(views, mount))
    free = np.array([True] * 12 + [free_scale, views.rates is not None])
    variances, covariance = noise**2, np.zeros((14, 14))
    for iteration in range(200):
        residuals, jacobians, parts = _linearise(views, mount, target, scale, delay)
        jacobians = jacobians[:, :, free]
        information = np.linalg.inv(np.tensordot(variances, parts, 1))
        pulls = (information @ residuals[:, :, None])[:, :, 0]
        squares = (residuals * pulls).sum(axis=1)
        typical = max(np.median(squares) / 5.35, 1.0)  # the median of χ² with 6 degrees of freedom
        misfits = views.in_pixels(residuals)
        is_outlier = (squares > _OUTLIER * typical) & (misfits > _HARMLESS)
        weights = np.where(is_outlier, 0.0, (_TAILS + 6) / (_TAILS + squares / typical))
        weighted = weights[:, None, None] * information @ jacobians
        normal = np.tensordot(jacobians, weighted, ((0, 1), (0, 1)))
        spread = np.linalg.inv(normal + np.diag(_PRIOR[free]))
        step, drift = np.zeros(14), _PRIOR * np.append(np.zeros(12), [scale - 1, delay])
        step[free] = spread @ (np.einsum("nij,ni->j", weighted, residuals) - drift[free])
        mount, target = se3.plus(mount, step[:6]), se3.plus(target, step[6:12])
        scale, delay = max(scale + step[SCALE], scale / 2), delay + step[DELAY]
        # Each part's variance grows by what it is seen to explain over what it should.
        left = information - weighted @ spread @ (information @ jacobians).transpose(0, 2, 1)
        seen = np.einsum("n,ni,knij,nj->k", weights, pulls, parts, pulls)
        due = np.einsum("nij,knji->k", left[~is_outlier], parts[:, ~is_outlier])
        before = variances
        if iteration:
            growth = np.clip(seen / np.maximum(due, 1e-9), 0.1, 10)
            variances = np.maximum(variances * growth, _FLOOR)
        if is_systematic:
            variances[0] = max(variances[0], np.median(misfits) ** 2)
        is_still = step[free] @ normal @ step[free] < 1e-2
        if iteration > 3 and is_still and due @ np.abs(variances - before) < 0.003 * due @ before:
            break
    covariance[np.ix_(free, free)] = spread * (_TAILS + 8) / (_TAILS + 6)
    return Solution(mount, target, scale, delay, np.sqrt(variances), covariance, is_outlier)


def _linearise(
    views: Views, mount: Array, target: Array, scale: float, delay: float
) -> tuple[Array, Array, Array]:
    """Residuals n×6, the prediction's Jacobians n×6×14, and the covariance's parts 3×n×6×6."""
    base_M_tip, camera_M_parent = views.base_M_tip, se3.inverse(mount)
    if views.rates is not None:
        base_M_tip = poses.plus(base_M_tip, delay * views.rates)
    parent_M_holder = base_M_tip if views.is_fixed else poses.inverse(base_M_tip)
    camera_M_holder = camera_M_parent @ parent_M_holder
    predicted, measured = camera_M_holder @ target, views.camera_M_target.copy()
    places = predicted[:, :3, 3].copy()
    # The images measure in the file's units, and the noise is theirs.
    predicted[:, :3, 3] /= scale

    def effect(rotations: Array, pivots: Array) -> Array:
        """On the target, of a step in axes with these rotations, which turns about `pivots`."""
        blocks = np.zeros((len(views), 6, 6))
        blocks[:, :3, :3], blocks[:, 3:, 3:] = rotations / scale, rotations
        blocks[:, :3, 3:] = -poses.skews(places - pivots) @ rotations / scale
        return blocks

    if views.is_fixed:
        tip = effect(camera_M_parent[:3, :3], camera_M_holder[:, :3, 3])
    else:
        tip = -effect(camera_M_holder[:, :3, :3], camera_M_parent[:3, 3])
    jacobians = np.zeros((len(views), 6, 14))
    jacobians[:, :, :6] = -effect(camera_M_parent[:3, :3], np.zeros(3))
    jacobians[:, :, 6:12] = effect(camera_M_holder[:, :3, :3], places)
    jacobians[:, :3, SCALE] = -places / scale**2
    if views.rates is not None:
        jacobians[:, :, DELAY] = (tip @ views.rates[:, :, None])[:, :, 0]
    shifts, turns = (half @ half.transpose(0, 2, 1) for half in (tip[:, :, :3], tip[:, :, 3:]))
    return poses.minus(measured, predicted), jacobians, np.array([views.covariances, shifts, turns])
