"""The compiled particle filter against the same in vectorised NumPy.

Run from the repository's root: `python benchmarks/particles.py`.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import numpy as np

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "test")]

from support import numpy_particles

from pbvs_ros.config.epipolar import EpipolarSettings
from pbvs_ros.config.settings import Cell
from pbvs_ros.estimation.epipolar import filter as particle_filter
from pbvs_ros.estimation.epipolar.particles import advance

ROUNDS = 50


def cycle_time(run: Callable, points: int, count: int) -> float:
    """Moving, weighing, resampling and averaging the particles."""
    particles, cycle, noise = numpy_particles.example(points, count)
    times = []
    for _ in range(ROUNDS):
        fresh, start = particles.copy(), time.perf_counter()
        run(fresh, cycle, noise, 0.5)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def update_time(run: Callable, points: int, count: int) -> float:
    """The median frame, with what both forms share: the random numbers and the proposal."""
    random, twist = np.random.default_rng(0), np.array([0.03, 0, 0, 0, 0, 0])
    rays = random.uniform(-0.3, 0.3, (points, 2))
    cell = Cell(epipolar=EpipolarSettings(particles=count))
    subject = particle_filter.ParticleFilter(rays, np.array([0, 0, 2.0]), False, 600.0, cell)
    times = []
    with patch.object(particle_filter, "advance", run):
        for frame in range(ROUNDS):
            seen = rays - (0.002 * frame, 0) + random.normal(0, 0.1 / 600, rays.shape)
            start = time.perf_counter()
            assert subject.update(frame / 30, seen, twist)
            times.append(time.perf_counter() - start)
    return float(np.median(times))


def main() -> None:
    print(f"{'work':<14}{'particles':>10}{'points':>8}{'Numba µs':>10}{'NumPy µs':>10}{'ratio':>7}")
    for name, measure in (("cycle", cycle_time), ("whole update", update_time)):
        for count, points in ((1000, 4), (1000, 10), (1000, 100), (10_000, 4)):
            forms = (advance, numpy_particles.advance)  # in turns, so that both meet the same load
            turns = [[measure(run, points, count) for run in forms] for _ in range(5)]
            ours, plain = np.min(turns, axis=0)
            times = f"{1e6 * ours:>10.0f}{1e6 * plain:>10.0f}{plain / ours:>7.1f}"
            print(f"{name:<14}{count:>10}{points:>8}{times}")


if __name__ == "__main__":
    main()
