"""`pbvs calibrate auto` from random mounts, on rendered images with stamps 60 ms late.

calibration.py [COUNT]

Every other run also finds the lens. Every other pair has the slow speeds that `pbvs init` writes.
"""

import sys
from dataclasses import astuple
from multiprocessing import Pool

from pbvs_ros.process import configure_libraries

configure_libraries()

import numpy as np

from pbvs_ros.experiments.auto_calibration import run

FIRST = 100  # lower seeds were used in tuning
SLOW = {"control.max_linear_speed": 0.03, "control.max_angular_speed": 0.15}


def trial(seed):
    return astuple(run(seed, fits_lens=bool(seed % 2), **(SLOW if seed % 4 > 1 else {})))


def main(count=16):
    with Pool() as pool:
        errors = np.array(pool.map(trial, range(FIRST, FIRST + count), 1))
    for name, rows in (("With the lens known", errors[::2]), ("With --intrinsics", errors[1::2])):
        distance, angle, offset, focal, duration = rows.max(axis=0)
        print(
            f"{name}, the worst of {len(rows)}: {1e3 * distance:.2f} mm (1), "
            f"{np.degrees(angle):.3f}° (0.1), {1e3 * offset:.1f} ms, {focal:.1f} px of focal "
            f"length; the arm moves for {duration:.0f} s (90)"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
