"""The measurement update of the Kalman filters, iterated or not."""

from collections.abc import Callable

import numpy as np

from pbvs_ros.config.groups.sensing import FilterSettings
from pbvs_ros.estimation.interface import Estimate
from pbvs_ros.estimation.kalman.orientation import CHARTS
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

# Residuals and their Jacobian at a `base_M_target`, each row divided by its standard deviation.
Measurement = Callable[[Array], tuple[Array, Array]]


def in_base_frame(linearise: Measurement, base_M_camera: Array) -> Measurement:
    """The measurement of `base_M_target` that a camera's one of `camera_M_target` amounts to."""
    camera_M_base = se3.inverse(base_M_camera)
    turn = se3.rotate_twice(camera_M_base[:3, :3])

    def measure(base_M_target: Array) -> tuple[Array, Array]:
        residuals, jacobian = linearise(camera_M_base @ base_M_target)
        return residuals, jacobian @ turn

    return measure


def update(
    prior: Estimate, measure: Measurement, iterations: int, settings: FilterSettings
) -> Estimate:
    """`xⁱ⁺¹ = x⁻ + K·(z − G(xⁱ) − H·(x⁻ − xⁱ))`, with a gain that needs only a 6×6 solve.

    The printed form is `xⁱ⁺¹ = xⁱ + K·(z − G(xⁱ))`. It forgets the prior as it iterates.
    """
    chart, cross = CHARTS[settings.orientation], prior.covariance[:, :6]
    step, pose, tangent = np.zeros(12), prior.base_M_target, np.eye(6)
    for _ in range(iterations):
        residuals, jacobian = measure(pose)
        jacobian = jacobian @ tangent
        information, pull = jacobian.T @ jacobian, jacobian.T @ residuals
        gain = np.linalg.solve(np.eye(6) + cross[:6] @ information, cross.T).T
        if settings.update == "printed":
            change = gain @ pull
        else:
            change = gain @ (pull + information @ step[:6]) - step
        step = step + change
        rotation, tangent[3:, 3:] = chart.move(prior.base_M_target[:3, :3], step[3:6])
        pose = se3.compose(rotation, prior.base_M_target[:3, 3] + step[:3])
        if change[:6] @ information @ change[:6] < settings.settled**2:
            break
    kept = np.eye(12)
    kept[:, :6] -= gain @ information
    covariance = kept @ prior.covariance @ kept.T + gain @ information @ gain.T  # Joseph's form
    both = np.kron(np.eye(2), tangent)
    velocity = tangent @ (prior.velocity + step[6:])
    return Estimate(prior.stamp, pose, velocity, both @ covariance @ both.T)
