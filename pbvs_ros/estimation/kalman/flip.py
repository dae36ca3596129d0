"""Noticing that a filter follows the wrong one of a flat target's two poses."""

import math

import numpy as np

from pbvs_ros.config.targets.target import Target
from pbvs_ros.estimation.kalman.gating import AMBIGUOUS
from pbvs_ros.geometry import kernels, pnp
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.pnp import Fit, Sighting
from pbvs_ros.geometry.se3 import Array

CONVINCING = 2 * AMBIGUOUS
EVIDENCE, FRAMES, ALLOWANCE = 0, 1, 8  # places in `FlipWatch.state`
_EVERY = 4  # frames between looks at the mirror image, while nothing speaks for it
_SAME_POSE = 0.05  # radians within which the mirror image has fallen back to the pose itself


class FlipWatch:
    """Sums, over frames, the evidence for the mirror image of the pose that is being followed.

    One noisy frame that favours the mirror image changes nothing; a run of them does. `state` is
    the evidence, the count of frames, the target's centre and normal, and the cost that the
    features' `bias` may explain. That is the same in every frame, so it must not add up.
    """

    def __init__(self, target: Target, bias: float) -> None:
        normal = pnp.plane_normal(target.points, pnp.NEARLY_FLAT)
        normal = np.zeros(3) if normal is None else normal
        self.state = np.concatenate([(0, 0), target.centre, normal, [2 * bias**2]])

    def better_pose(self, sighting: Sighting, fit: Fit, variance: float) -> Fit | None:
        """The mirror image of `fit`, once it is clearly the true pose."""
        table = np.hstack([sighting.points, sighting.rays, sighting.scales.reshape(-1, 4)])
        pose = fit.camera_M_target
        evidence, mirror = weigh(self.state, table, np.eye(4), pose, fit.cost, variance)
        self.state[EVIDENCE] = evidence if evidence < CONVINCING else 0.0
        self.state[FRAMES] += 1
        return Fit(mirror, *sighting.linearise(mirror)) if evidence >= CONVINCING else None


@kernel
def weigh(
    state: Array, table: Array, camera: Array, pose: Array, cost: float, variance: float
) -> tuple[float, Array]:
    """The evidence after this frame, and the mirror image's best pose."""
    nx, ny, nz = kernels.place(pose, state[5], state[6], state[7], 0.0)
    if len(table) < 4 or nx == ny == nz == 0 or (state[EVIDENCE] == 0 and state[FRAMES] % _EVERY):
        return state[EVIDENCE], pose
    # Turn about the centre, by twice the tilt from the line of sight.
    cx, cy, cz = kernels.place(pose, state[2], state[3], state[4], 1.0)
    sx, sy, sz = cx - camera[0, 3], cy - camera[1, 3], cz - camera[2, 3]
    step = np.zeros(6)
    step[3], step[4], step[5] = ny * sz - nz * sy, nz * sx - nx * sz, nx * sy - ny * sx
    sine = math.sqrt(step[3] ** 2 + step[4] ** 2 + step[5] ** 2) + 1e-30
    mirror = kernels.plus(pose, step, 2 * math.atan2(sine, nx * sx + ny * sy + nz * sz) / sine)
    mx, my, mz = kernels.place(mirror, state[2], state[3], state[4], 1.0)
    mirror[0, 3] += cx - mx
    mirror[1, 3] += cy - my
    mirror[2, 3] += cz - mz
    mirror, _, mirror_cost, _ = kernels.refine(table, camera, mirror)
    apart = kernels.minus(mirror, pose)
    if apart[3] ** 2 + apart[4] ** 2 + apart[5] ** 2 < _SAME_POSE**2:
        return 0.0, pose
    return max(0.0, state[EVIDENCE] + (cost - mirror_cost - state[ALLOWANCE]) / variance), mirror
