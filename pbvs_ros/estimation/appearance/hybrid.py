"""Position by triangulation, orientation by the weighted cost: (9) to (14) of Nammoto et al."""

import numpy as np

from pbvs_ros.estimation.appearance.align import Fit, Term
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_LEAST_ANGLE = np.radians(3)  # rays that are closer to parallel fix no depth


def triangulate(fit: Fit, terms: list[Term]) -> Array:
    """The step from the fit to the hybrid pose; zero unless two of these cameras' rays meet.

    Each camera shifts the object across its own line of sight, which gives a ray to the centre.
    The rays are intersected by least squares, since (14) fails for parallel cameras.
    """
    matrix, vector = np.zeros((3, 3)), np.zeros(3)
    for term in terms:
        point, direction = _ray(term, fit.pose)
        across = np.eye(3) - np.outer(direction, direction)
        matrix += across
        vector += across @ point
    if np.linalg.eigvalsh(matrix)[0] < 1 - np.cos(_LEAST_ANGLE):
        return np.zeros(6)
    shift = np.linalg.solve(matrix, vector)
    covariance = fit.covariance
    # The turn of least cost at that position is the fit's mean, conditioned on the shift.
    turn = covariance[3:, :3] @ np.linalg.solve(covariance[:3, :3], shift)
    return np.append(shift, turn)


def _ray(term: Term, base_M_body: Array) -> tuple[Array, Array]:
    """A point on this camera's ray to the centre, and its direction, in the body frame."""
    eye = se3.inverse(term.roi.camera_M_base @ base_M_body)[:3, 3]
    across = np.linalg.svd(eye[None])[2][1:]
    information = across @ term.system[:3, :3] @ across.T
    information += (1e-3 * np.trace(information) + 1e-9) * np.eye(2)
    point = np.linalg.solve(information, across @ term.system[:3, 6]) @ across
    return point, (point - eye) / np.linalg.norm(point - eye)
