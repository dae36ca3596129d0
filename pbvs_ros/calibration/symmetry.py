"""Giving every view of a symmetric target the same one of its look-alike orientations."""

import numpy as np

from pbvs_ros.calibration.poses import angles_between
from pbvs_ros.calibration.views import Observation
from pbvs_ros.config.targets.boards import CharucoTarget
from pbvs_ros.config.targets.markers import MarkerTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_REFERENCES = 30  # the most views with which each is compared


def symmetries(target: Target) -> list[Array]:
    """The turns about its normal that leave a flat target's features in place; identity first."""
    turns = [np.eye(4)]
    if target.normal is None or isinstance(target, (MarkerTarget, CharucoTarget)):
        return turns
    centre, size = se3.pose(target.centre), np.ptp(target.points, axis=0).max()
    for degrees in range(6, 360, 6):
        turn = se3.compose(se3.exp_rotation(np.radians(degrees) * target.normal), np.zeros(3))
        turn = centre @ turn @ se3.inverse(centre)
        gaps = np.linalg.norm(se3.transform(turn, target.points)[:, None] - target.points, axis=2)
        if gaps.min(axis=1).max() < 1e-3 * size:
            turns.append(turn)
    return turns


def align(
    observations: list[Observation], base_M_tip: Array, turns: list[Array]
) -> list[Observation]:
    """The observations, each relabelled by whichever of the symmetries `turns` suits the others.

    Between any two views the target turns as far as the tip does, whatever the mount.
    """
    if len(turns) == 1:
        return observations
    options = np.array([observation.camera_M_target for observation in observations])[
        :, None
    ] @ np.array(turns)
    choices = np.zeros(len(observations), int)
    for sweep in range(2):  # by the earlier views, and then by all
        for index in range(1 - sweep, len(observations)):
            known = np.linspace(
                0, len(observations) - 1 if sweep else index - 1, _REFERENCES
            ).astype(int)
            known = np.setdiff1d(known, [index])
            arm = angles_between(base_M_tip[index], base_M_tip[known])
            seen = angles_between(options[index, :, None], options[known, choices[known]])
            choices[index] = np.minimum(np.abs(seen - arm), 0.3).sum(axis=1).argmin()
    return [
        observation.relabelled(turns[k])
        for observation, k in zip(observations, choices, strict=True)
    ]
