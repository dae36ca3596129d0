"""Calm on cells with ordinary flaws, on the defaults and from rendered images.

    envelope.py [COUNT [FIRST_SEED]]

Seeds under 20,000 were used in tuning. The plain law has one tuning, a gain of 1.5.
"""

import sys
from dataclasses import replace
from itertools import islice
from multiprocessing import Pool

from pbvs_ros.process import configure_libraries

configure_libraries()

import numpy as np

from pbvs_ros.experiments.envelope import targets
from pbvs_ros.experiments.envelope.cells import TagCell, draw
from pbvs_ros.experiments.envelope.runs import judge, nudge, run, start
from pbvs_ros.sim.scenario import SCENARIOS

COMPARED = 10  # every tenth cell is run to the end, and with the plain law too


def trial(seed):
    cell, is_compared = draw(seed), seed % COMPARED == 0
    ours = run(cell, may_end_early=not is_compared)
    return cell, ours, run(cell, is_plain=True) if is_compared or ours.wander >= 1e-4 else None


def report_envelope(count, first):
    seeds, trials = range(first, first + count), []
    with Pool() as pool:
        for seed, (cell, ours, plain) in zip(seeds, pool.imap(trial, seeds), strict=True):
            trials.append((cell, ours, plain))
            if not (
                ours.state == "converged" and ours.rests_at_the_goal(cell) and ours.is_calm(plain)
            ):
                print(f"  seed {seed}, {cell}:\n    {ours}", flush=True)
    rests = [o.state == "converged" and o.rests_at_the_goal(c) for c, o, _ in trials]
    stopped = sum(o.state in ("fault", "lost") for _, o, _ in trials)
    print(f"{sum(rests)} of {count} cells come to rest at the goal (target 99 %); {stopped} stop")
    calm = sum(o.is_calm(plain) for _, o, plain in trials if o.state not in ("fault", "lost"))
    print(f"Wander under 0.1 mm, or 1.5 times the plain law's: {calm} of {count - stopped}")
    claims = [(o.distance, o.angle, *o.accuracy) for _, o, _ in trials if o.accuracy]
    honest = sum(d <= most_d and a <= most_a for d, a, most_d, most_a in claims)
    print(f"The true error is within the accuracy that is reported in {honest} of {len(claims)}")
    times = np.percentile([o.converged for _, o, _ in trials], (50, 95), method="lower")
    print("`converged` after {:.1f} s in the median, and {:.1f} s in 95 %".format(*times))
    compared = [t for seed, t in zip(seeds, trials, strict=True) if seed % COMPARED == 0]
    for column, name in ((1, "ours"), (2, "plain")):
        rested = sum(t[column].rests_at_the_goal(t[0]) for t in compared)
        rows = [
            (1e3 * r.wander, 1e3 * r.distance, np.degrees(r.angle))
            for r in (t[column] for t in compared)
        ]
        parts = zip(
            ("wander (mm)", "error (mm)", "angle (°)"),
            np.percentile(rows, (50, 95), axis=0).T,
            strict=True,
        )
        spreads = "; ".join(f"{what} {middle:.2f}, {most:.2f}" for what, (middle, most) in parts)
        print(f"  {name}: {rested} of {len(compared)} rest at the goal; median, 95 %: {spreads}")


def is_loose(cell):
    flaws = cell.scenario.mechanics
    return flaws.backlash > 0.006 and (flaws.mount_ringing or flaws.link_ringing)


def report_nudges(count=30, first=20_000):
    """Cells with over a third of a degree of backlash, and a structure that vibrates."""
    loose = (
        (cell, seed) for seed in range(first, first + 100 * count) if is_loose(cell := draw(seed))
    )
    with Pool() as pool:
        results = pool.starmap(nudge, cases := list(islice(loose, count)), chunksize=1)
    is_stopped = [result.state in ("fault", "lost") for result in results]
    sways = [
        result.wander > 5e-4 and not stop for result, stop in zip(results, is_stopped, strict=True)
    ]
    for (cell, seed), result, *flags in zip(cases, results, is_stopped, sways, strict=True):
        if any(flags):
            print(f"  seed {seed}, {cell}:\n    {result}")
    print(f"After a nudge, of {count} loose cells {sum(sways)} sway on and {sum(is_stopped)} stop")


def report_targets():
    late = max(targets.overshoot(0.1, share) for share in (0.1, 0.25, 0.5, 1.0))
    print(f"Overshoot with stamps 100 ms late, worst of four moves: {1e3 * late:.1f} mm (3)")
    for name, is_plain in (("ours", False), ("plain", True)):
        stray = max(targets.stray(seed, is_plain) for seed in range(5))
        print(
            f"A 3 cm tag at 0.8 m, {name}: strays {1e3 * stray:.1f} mm at worst in five runs (10)"
        )
    print(f"The ideal cell settles from 21 cm and 45° in {targets.settling():.2f} s (2)")
    print(f"  and follows the 30 mm/s circle within {1e3 * targets.circle_error():.2f} mm (1)")
    for name, is_plain in (("ours", False), ("plain", True)):
        times, errors = targets.belt_errors(is_plain)
        caught = times[errors > 0.002].max()
        print(
            f"A belt through a webcam, {name}: {1e3 * errors.max():.0f} mm as it starts; last over "
            f"2 mm after {caught:.1f} s; at most {1e3 * errors[times > 2].max():.1f} mm from 2 s on"
        )
    webcam = TagCell(
        replace(SCENARIOS["webcam"], optics=replace(SCENARIOS["webcam"].optics, surround=48))
    )
    (loop := start(webcam)).run(10.0)
    print(f"The demo's webcam cell: {judge(loop, webcam.true_goal)}", flush=True)


def main(count=500, first=20_000):
    report_targets()
    report_nudges(first=first)
    report_envelope(count, first)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
