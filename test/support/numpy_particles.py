"""The particle filter's cycle in plain vectorised NumPy: the reference for the compiled one."""

import numpy as np

from pbvs_ros.estimation.epipolar.particles import SLIP_GAIN, Cycle, offset_of
from pbvs_ros.geometry import se3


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
    bridge = offset_of(se3.inverse(se3.plus(np.eye(4), step)))
    gain, root = random.normal(0, 0.01, (6, 6)), random.normal(0, 1e-5, (6, 6))
    precision = 1e6 * (np.eye(6) + 0.1)
    bias = random.normal(0, 1e-5, 6)
    cycle = Cycle(bridge, step, 0.033, gain, bias, root, precision, table, epipole, 2.5e7)
    return random.normal(0, 3e-4, (12, count)), cycle, random.standard_normal((6, count))
