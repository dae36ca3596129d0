"""The compiled particle filter against the same in vectorised NumPy.

Run from the repository's root: `python benchmarks/particles.py`. The two forms take turns, so that
both meet the same load, and a frame's time is its least over the repeats.
"""

import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "test")]
from pbvs_ros.process import configure_libraries

configure_libraries()

import numpy as np
from support import numpy_particles

from pbvs_ros.config.groups.sensing import EpipolarSettings
from pbvs_ros.config.settings import Cell
from pbvs_ros.estimation.epipolar import filter as particle_filter

FRAMES, REPEATS = 50, 9


def cycle_times(points: int, count: int) -> list[float]:
    """Moving, weighing, resampling and averaging the particles."""
    particles, cycle, noise = numpy_particles.example(points, count)
    times = []
    for _ in range(FRAMES):
        fresh, start = particles.copy(), time.perf_counter()
        particle_filter.advance(fresh, cycle, noise, 0.5)
        times.append(time.perf_counter() - start)
    return times


def update_times(points: int, count: int) -> list[float]:
    """Each frame after the first, which finds the pose. A few of them also triangulate."""
    random, twist = np.random.default_rng(0), np.array([0.03, 0, 0, 0, 0, 0])
    rays = random.uniform(-0.3, 0.3, (points, 2))
    cell = Cell(epipolar=EpipolarSettings(particles=count))
    subject = particle_filter.ParticleFilter(rays, np.array([0, 0, 2.0]), False, 600.0, cell)
    times = []
    for frame in range(FRAMES):
        seen = rays - (0.002 * frame, 0) + random.normal(0, 0.1 / 600, rays.shape)
        start = time.perf_counter()
        assert subject.update(frame / 30, seen, twist)
        times.append(time.perf_counter() - start)
    return times[1:]


def compare(measure: Callable[[int, int], list[float]], points: int, count: int) -> np.ndarray:
    """Each frame's microseconds: a row for the compiled form, and one for NumPy."""

    def under(form: Callable) -> list[float]:
        with form():
            return measure(points, count)

    turns = [[under(nullcontext), under(numpy_particles.in_numpy)] for _ in range(REPEATS)]
    return 1e6 * np.min(turns, axis=0)


def main() -> None:
    print(f"{'work':<24}{'particles':>10}{'points':>8}{'Numba µs':>10}{'NumPy µs':>10}{'ratio':>7}")
    for count, points in ((1000, 4), (1000, 10), (1000, 100), (10_000, 4)):
        cycles, updates = (compare(work, points, count) for work in (cycle_times, update_times))
        rows = {
            "cycle": np.median(cycles, axis=1),
            "whole update, median": np.median(updates, axis=1),
            "whole update, mean": np.mean(updates, axis=1),
        }
        for name, (ours, plain) in rows.items():
            print(
                f"{name:<24}{count:>10}{points:>8}{ours:>10.0f}{plain:>10.0f}{plain / ours:>7.1f}"
            )


if __name__ == "__main__":
    main()
