"""Servoing on a detector's poses, through the real nodes: benchmarks/detectors.py [CASE...]

The arm, the camera and the detector are other programs. `apriltag` needs pupil-apriltags.
"""

import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "test"))

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.nodes.bringup.isolation import private_domain
from pbvs_ros.nodes.bringup.standalone import ensure_ros

SETTLING, HOLD = 10.0, 15.0  # seconds from the enable, and then of the hold
ON_TOPIC = "topic: /detector/pose"
SLOWEST = "detector.rate=2 detector.delay=0.5 detector.flips=0.15"
CASES = {  # the outside cell's words, and the target's fields
    "pose": ("detector=pose", ON_TOPIC),
    "covariance": ("detector=covariance detector.seed=1 tf", ON_TOPIC),
    "point": ("detector=point detector.seed=2", ON_TOPIC),
    "array": ("detector=array detector.seed=3", f"{ON_TOPIC}, class_id: part, id: 3"),
    "tf": ("detector=tf detector.seed=4", "frame: 'tag36h11:3'"),
    "slowest": (f"detector=pose detector.seed=5 {SLOWEST}", ON_TOPIC),
    "apriltag": ("tag", ON_TOPIC),
}


def run(name: str, folder: Path) -> str:
    from support.bench import Bench
    from support.cells import CELL, MOUNT, write_cell
    from support.outside_cell import GOAL

    words, fields = CASES[name]
    text = CELL.replace("dots.", "part.").replace("rate: 1000", "rate: 250")
    config = write_cell(folder, text.replace(MOUNT, "") if "tf" in words.split() else text)
    (folder / "part.target.yaml").write_text(f"{{kind: detected, {fields}}}")
    with Bench(folder) as bench:
        bench.start_outside(*words.split())
        if name == "apriltag":
            bench.start(sys.executable, ROOT / "examples/apriltag_detector.py", 0.1, 3)
        bench.up(config)
        bench.start_servoing()
        bench.pause(SETTLING + HOLD)
        states, truths = bench.states, bench.finish_outside()["truths"]
    poses = truths[:, 1:].reshape(-1, 4, 4)
    held = poses[truths[:, 0] > truths[-1, 0] - HOLD]
    turn = poses[0, :3, :3] if name == "point" else GOAL[:3, :3]  # which must not change
    errors = np.max([se3.separation(pose, se3.compose(turn, GOAL[:3, 3])) for pose in held], axis=0)
    losses = sum(state in ("lost", "fault") for state in states)
    worst = f"{1e3 * errors[0]:.2f} | {np.degrees(errors[1]):.2f}"
    return f"| {name} | {worst} | {losses} | {states[-1]} |"


if __name__ == "__main__":
    ensure_ros()
    rows = []
    for case in sys.argv[1:] or CASES:
        with private_domain(), tempfile.TemporaryDirectory() as scratch:
            rows.append(run(case, Path(scratch)))
    print("| Detector | Worst error, mm | and degrees | Times lost | State |", *rows, sep="\n")
