"""Position by triangulation, orientation by the weighted cost: (9) to (14) of Nammoto et al."""

import numpy as np

from pbvs_ros.estimation.appearance.align import Fit, Term
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_MAX_AGE = 0.07  # seconds for which a ray waits for another camera's
_LEAST_ANGLE = np.radians(3)  # rays that are closer to parallel fix no depth


class Triangulator:
    """Each camera shifts the object across its own line of sight, which gives a ray to the centre.

    The rays are intersected by least squares, since (14) fails for parallel cameras.
    """

    def __init__(self) -> None:
        self._rays: dict[int, tuple[float, Array, Array]] = {}

    def forget(self) -> None:
        self._rays.clear()

    def step(self, fit: Fit, terms: list[Term], stamp: float, velocity: Array) -> Array:
        """From the fit to the hybrid pose; zero unless two cameras' rays meet.

        `terms` are of the cameras that see the object, and `velocity` is its centre's.
        """
        for term in terms:
            self._rays[term.look.camera_index] = (stamp, *_ray(term, fit.pose))
        matrix, vector = np.zeros((3, 3)), np.zeros(3)
        for then, point, direction in self._rays.values():
            if abs(stamp - then) <= _MAX_AGE:
                across = np.eye(3) - np.outer(direction, direction)
                matrix += across
                vector += across @ (point + velocity * (stamp - then) - fit.pose[:3, 3])
        if np.linalg.eigvalsh(matrix)[0] < 1 - np.cos(_LEAST_ANGLE):
            return np.zeros(6)
        shift = np.linalg.solve(matrix, vector) @ fit.pose[:3, :3]
        covariance = fit.covariance  # the orientation of least cost, given this position
        return np.append(shift, covariance[3:, :3] @ np.linalg.solve(covariance[:3, :3], shift))


def _ray(term: Term, base_M_body: Array) -> tuple[Array, Array]:
    """A point on this camera's ray to the centre, and its direction, in the base frame."""
    eye = se3.inverse(term.look.camera_M_base @ base_M_body)[:3, 3]
    across = np.linalg.svd(eye[None])[2][1:]
    information = across @ term.system[:3, :3] @ across.T
    information += (1e-3 * np.trace(information) + 1e-9) * np.eye(2)
    point = np.linalg.solve(information, across @ term.system[:3, 6]) @ across
    direction = base_M_body[:3, :3] @ (point - eye)
    return se3.transform(base_M_body, point), direction / np.linalg.norm(direction)
