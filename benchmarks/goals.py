"""Goals that are out of reach, and picks from a belt: on the defaults, from rendered images.

goals.py [COUNT]
"""

import sys
from collections import Counter
from dataclasses import replace
from functools import partial
from multiprocessing import Pool

from pbvs_ros.process import configure_libraries

configure_libraries()

import numpy as np

from pbvs_ros.experiments import picks, reach
from pbvs_ros.sim.scenario import SCENARIOS

FIRST = 1000  # lower seeds were used in tuning


def report_reach(pool, robot, count):
    rests = pool.map(partial(reach.run, robot), range(FIRST, FIRST + count))
    good = [r for r in rests if r.is_still and r.distance < 0.001 and r.state != "fault"]
    print(
        f"{robot}: {len(good)} of {count} come to rest within 1 mm; the worst is "
        f"{1e3 * max(r.distance for r in rests):.2f} mm off; up to "
        f"{np.degrees(max(r.angle for r in rests)):.1f}° are left over; at rest after "
        f"{np.median([r.time for r in rests]):.1f} s in the median"
    )
    for rest in (r for r in rests if r not in good):
        print(f"  {rest}")


def report_picks(pool, name, scenario, count):
    runs = pool.map(partial(picks.pick, scenario=scenario), range(FIRST, FIRST + count))
    reached = [run for run in runs if run.result]
    good = sum(run.miss < 0.002 and run.result.was_blind for run in reached)
    misses = 1e3 * np.array([run.miss for run in reached])
    codes = dict(Counter(run.result.code.name for run in runs))
    print(
        f"Picks at 50 to 100 mm/s, the last 8 cm blind, {name}: {good} of {count} within 2 mm; "
        f"median {np.median(misses):.2f} mm, worst {misses.max():.2f} mm; "
        f"{np.median([run.duration for run in reached]):.1f} s each; {codes}",
        flush=True,
    )


def main(count=100):
    webcam = SCENARIOS["webcam"]
    optics = replace(webcam.optics, surround=48)
    late = replace(picks.SCENARIO, optics=optics, servo_lag=webcam.servo_lag)
    with Pool() as pool:
        report_picks(pool, "the ideal cell (target 98 %)", picks.SCENARIO, count)
        report_picks(pool, "a webcam 100 ms late", late, count // 4)
        for robot in ("catalyst5", "scara"):
            report_reach(pool, robot, count // 2)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
