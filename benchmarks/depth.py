"""A small tag, head-on and behind a webcam's flaws, servoed with and without depth."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from pbvs_ros.process import configure_libraries

configure_libraries()

from dataclasses import replace

import numpy as np

from pbvs_ros.experiments.envelope import runs
from pbvs_ros.experiments.envelope.cells import TagCell
from pbvs_ros.geometry import se3

SECONDS = 6.0
CELL = TagCell(size=0.03, distance=0.5).with_optics(noise=3.0, gamma=2.2, jpeg=75)
STARTS = {"far": CELL.start, "near": (0.0, 0.0, 0.0, 0.05, -0.05, 0.0)}  # 11 cm and 19°; and 4°


def run(start: str, seed: int, depth_topic: str) -> tuple[float, float, float]:
    """The tag's angle from its goal; and the camera's distance from its own, and its wander."""
    cell = replace(CELL, start=STARTS[start], scenario=replace(CELL.scenario, seed=seed))
    loop = runs.start(cell, **{"camera.wrist.depth_topic": depth_topic})
    loop.run(SECONDS)
    result = runs.judge(loop, cell.true_goal)
    distance, _ = se3.separation(se3.inverse(loop.world.truth()), se3.inverse(cell.true_goal))
    return np.degrees(result.angle), 1e3 * distance, 1e3 * result.wander


if __name__ == "__main__":
    for start in sys.argv[1:] or STARTS:
        for name, topic in (("without", ""), ("with", "/camera/depth")):
            angle, distance, wander = np.mean(
                [run(start, seed, topic) for seed in range(3)], axis=0
            )
            errors = f"{angle:.2f}° and {distance:.1f} mm off, wander {wander:.2f} mm"
            print(f"From {start}, {name} depth: {errors}", flush=True)
