"""`pbvs calibrate auto` from random mounts, on rendered images with stamps 60 ms late.

calibration.py [COUNT [FIRST_SEED]]

Every other run also finds the lens. Half have the slow speeds that `pbvs init` writes, and a
quarter have a fixed camera.
"""

import sys
from dataclasses import astuple

from pbvs_ros.process import configure_libraries

configure_libraries()

import numpy as np

from pbvs_ros.errors import JobError
from pbvs_ros.experiments.auto_calibration import run

FIRST = 112  # lower seeds were used in tuning
SLOW = {"control.max_linear_speed": 0.03, "control.max_angular_speed": 0.15}


def main(count=16, first=FIRST):
    groups = {}
    for seed in range(first, first + count):
        fits_lens, is_fixed = seed % 2 == 1, seed % 16 >= 12
        name = "Fixed camera" if is_fixed else "Camera on the arm"
        name += ", --intrinsics" if fits_lens else ", lens known"
        try:
            errors = astuple(run(seed, fits_lens, is_fixed, **(SLOW if seed % 4 > 1 else {})))
        except JobError as error:
            print(f"Seed {seed} was refused: {error}")
            errors = (np.inf,) * 5
        groups.setdefault(name, []).append(errors)
        print(seed, name, np.round(errors, 5), file=sys.stderr, flush=True)
    for name, rows in groups.items():
        distance, angle, offset, focal, duration = np.max(rows, axis=0)
        print(
            f"{name}, the worst of {len(rows)}: {1e3 * distance:.2f} mm (1), "
            f"{np.degrees(angle):.3f}° (0.1), {1e3 * offset:.1f} ms, {focal:.1f} px of focal "
            f"length; the arm moves for {duration:.0f} s (90)"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
