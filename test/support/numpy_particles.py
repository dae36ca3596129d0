"""The particle filter's compiled parts in plain vectorised NumPy: their reference."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

from pbvs_ros.estimation.epipolar import filter as particle_filter
from pbvs_ros.estimation.epipolar import mode, scene, triangulation
from pbvs_ros.estimation.epipolar.mode import Mode
from pbvs_ros.estimation.epipolar.particles import SLIP_GAIN, Cycle
from pbvs_ros.estimation.epipolar.two_view import LEAST_POINTS
from pbvs_ros.geometry import se3


@contextmanager
def in_numpy():
    """While this lasts, a `ParticleFilter` runs these functions, and no kernel of its own."""
    twins = {
        "advance": advance,
        "breadth": breadth,
        "cholesky": np.linalg.cholesky,
        "displace": displace,
        "find_mode": find_mode,
        "invert": np.linalg.inv,
        "offset_between": offset_between,
        "tabulate": tabulate,
        "transfer": transfer,
    }
    with ExitStack() as stack:
        for module in (particle_filter, mode, scene, triangulation):
            for name in twins.keys() & vars(module).keys():
                stack.enter_context(patch.object(module, name, twins[name]))
        yield


def displace(pose, offset):
    return pose @ se3.pose(offset[:3], (*offset[3:6], 2.0))


def offset_between(start, end):
    pose = se3.inverse(start) @ end
    q = se3.quaternion(pose)
    return np.concatenate([pose[:3, 3], 2 * q[:3] / max(q[3], 1e-9)])


def breadth(seen):
    rays = seen[np.isfinite(seen[:, 0])]
    if len(rays) < LEAST_POINTS:
        return 0.0
    offsets = rays - rays.mean(axis=0)
    return np.linalg.eigvalsh(offsets.T @ offsets)[0] / (len(rays) - 1)


def tabulate(pose, rays, rho, seen, inliers, excuses):
    back = se3.inverse(pose)
    points = np.column_stack([rays[inliers], rho[inliers]]) @ back.T
    return np.column_stack([points, seen[inliers], excuses]), back[:3, 3]


def transfer(poses, rays, inverse_depths):
    rotations = poses[:, :3, :3]
    baselines = poses[:, None, :3, 3] @ rotations
    points = rays @ rotations - inverse_depths[:, None] * baselines
    near = 1 / np.maximum(points[..., 2:], 1e-3)
    seen = points[..., :2] * near
    x, y, rho = seen[..., 0], seen[..., 1], inverse_depths * near[..., 0]
    by_pose = np.zeros((*seen.shape, 6))
    by_pose[..., 0, 0] = by_pose[..., 1, 1] = -rho
    by_pose[..., 2] = seen * rho[..., None]
    by_pose[..., 0, 3], by_pose[..., 0, 4], by_pose[..., 0, 5] = x * y, -1 - x * x, y
    by_pose[..., 1, 3], by_pose[..., 1, 4], by_pose[..., 1, 5] = 1 + y * y, -x * y, -x
    return seen, by_pose, (seen * baselines[..., 2:] - baselines[..., :2]) * near


def find_mode(start, rays, depths, seen, variance, tether=None):
    index, pose = np.flatnonzero(np.isfinite(seen[:, 0])), start
    rays, seen, rho, doubt = rays[index], seen[index], depths[0][index], depths[1][index]
    stiffness, pull = np.eye(6) if tether is None else tether, np.zeros(6)
    for iteration in range(30):
        (expected,), (jacobian,), (lines,) = transfer(pose[None], rays, rho)
        resolution = resolve(pose, jacobian, variance)
        reality = max(0.0, 1 - mode._REAL / (pose[:3, 3] @ resolution @ pose[:3, 3] + 1e-9))
        lengths = (lines**2).sum(axis=1)
        excuses = 1 - variance / (variance + reality * doubt * lengths)
        excuses = np.minimum(excuses, 1 - (mode._FEW / len(index)) ** 2)
        shrink = (1 - np.sqrt(1 - excuses)) / (lengths + 1e-30)
        whiten = np.eye(2) - shrink[:, None, None] * lines[:, :, None] * lines[:, None, :]
        residuals, jacobian = whiten @ (seen - expected)[:, :, None], whiten @ jacobian
        squares = (residuals**2).sum(axis=(1, 2))
        typical = float(np.sort(squares)[max(len(index) // 2, LEAST_POINTS - 1)]) / mode._MEDIAN
        kept = squares < mode._GATE**2 * max(variance, typical)
        rows = jacobian[kept].reshape(-1, 6)
        information = rows.T @ rows / variance
        gradient = rows.T @ residuals[kept].ravel() / variance
        step = np.linalg.solve(information + stiffness, gradient + pull)
        step *= min(1.0, 0.7 ** (iteration - 10))  # the weights move too, and can keep it circling
        if step @ information @ step < 0.3:
            freedom = 2 * kept.sum() - 6
            misfit = typical if freedom > 20 else float(squares[kept].sum() / freedom)
            return Mode(pose, gradient, information, index[kept], excuses[kept], misfit, resolution)
        pose = displace(pose, step / max(1.0, 3 * np.abs(step[3:]).max()))
        if tether is not None:
            pull = tether @ offset_between(pose, start)
    return None


def resolve(pose, jacobian, variance):
    rows = jacobian.reshape(-1, 6)
    normal = rows.T @ rows / variance
    own = normal[:3, :3] - normal[:3, 3:] @ np.linalg.solve(normal[3:, 3:], normal[3:, :3])
    return pose[:3, :3] @ own @ pose[:3, :3].T


def cross(a, b):
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def rotate(turn, v):
    a = cross(turn, v)
    return v + (a + cross(turn, a) / 2) / (1 + (turn * turn).sum(axis=0) / 4)


def chain(a, b):
    return (a + b + cross(a, b) / 2) / (1 - (a * b).sum(axis=0) / 4)


def advance(particles, cycle, noise, start):
    bridge, count = cycle.bridge[:, None], particles.shape[1]
    steps = cycle.step[:, None] + cycle.interval * particles[6:]
    places = bridge[:3] + rotate(bridge[3:], particles[:3] + rotate(particles[3:6], steps[:3]))
    moved = np.vstack([places, chain(bridge[3:], chain(particles[3:6], steps[3:]))])
    poses = cycle.gain @ moved + cycle.bias[:, None] + cycle.root @ noise
    jumps = poses - moved
    costs = (jumps * (cycle.precision @ jumps) - noise * noise).sum(axis=0)

    back = -poses[3:]
    axes = np.array([rotate(back, axis[:, None]) for axis in np.eye(3)])
    shifts = rotate(back, -poses[:3])
    projections = np.concatenate([axes, shifts[None]]).reshape(4, -1)
    x, y, z = (cycle.points[:, :4] @ projections).reshape(-1, 3, count).transpose(1, 0, 2)
    u, v, epipole = x / z, y / z, rotate(back, cycle.epipole[:, None] - poses[:3])
    line_u, line_v = epipole[0] - u * epipole[2], epipole[1] - v * epipole[2]
    du, dv = cycle.points[:, 4:5] - u, cycle.points[:, 5:6] - v
    along = (du * line_u + dv * line_v) ** 2 / (line_u**2 + line_v**2 + 1e-30)
    costs += cycle.sharpness * ((du**2 + dv**2).sum(axis=0) - cycle.points[:, 6] @ along)

    drawn = np.vstack([poses, particles[6:] + SLIP_GAIN / max(cycle.interval, 0.02) * jumps])
    weights = np.exp((costs.min() - costs) / 2)
    weights /= weights.sum()
    teeth = (np.arange(count) + start) / count
    particles[:] = drawn.take(np.searchsorted(weights.cumsum()[:-1], teeth, "right"), axis=1)
    mean = drawn @ weights
    offsets = poses - mean[:6, None]
    return mean, offsets * weights @ offsets.T


def example(points, count, seed=0):
    """Particles, a cycle and its noise, with weights that differ but do not collapse."""
    random = np.random.default_rng(seed)
    epipole, rho = np.array([0.1, -0.05, 0.03]), random.uniform(2, 3, points)
    rays = random.uniform(-0.4, 0.4, (points, 2))
    seen = rays + random.normal(0, 2e-4, rays.shape)
    table = np.column_stack([rays, np.ones(points), rho, seen, random.uniform(0, 1, points)])
    step = np.array([0.004, -0.002, 0.003, 0.01, 0.02, -0.015])
    bridge = offset_between(se3.plus(np.eye(4), step), np.eye(4))
    gain, root = random.normal(0, 0.01, (6, 6)), random.normal(0, 1e-5, (6, 6))
    precision = 1e6 * (np.eye(6) + 0.1)
    bias = random.normal(0, 1e-5, 6)
    cycle = Cycle(bridge, step, 0.033, gain, bias, root, precision, table, epipole, 2.5e7)
    return random.normal(0, 3e-4, (12, count)), cycle, random.standard_normal((6, count))
