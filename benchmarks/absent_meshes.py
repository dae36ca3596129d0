"""Meshes that are not there, in real images. Run `python benchmarks/absent_meshes.py`.

Each trial says that a random shape is at a random place in a stretch of a recording. Scenes with
depth are tried with it, without it, and with no initial pose. Any frame with a pose is a failure.
"""

import sys
from argparse import ArgumentParser
from pathlib import Path

sys.path[:0] = [str(Path(__file__).parents[1] / folder) for folder in ("", "test")]
from pbvs_ros.process import configure_libraries

configure_libraries()

import numpy as np
from support import mesh_absent
from support.cells import VISP_IMAGES
from support.mesh_data import DATA, Shot


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10, help="for each scene")
    parser.add_argument("--frames", type=int, default=20, help="in each trial")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if not (DATA.is_dir() and VISP_IMAGES.is_dir()):
        sys.exit("This needs Debian's visp-images-data, and the recordings in PBVS_DATA.")
    random, total, false = np.random.default_rng(options.seed), 0, 0
    estimators = {}
    for scene in mesh_absent.SCENES:
        frames = found = 0
        for _ in range(options.trials):
            shape, clip = mesh_absent.trial(scene, random, options.frames)
            cases = [clip]
            if Shot.of(clip.frames[0][0]).depth:
                cases += [clip.without("depth"), clip.starting(None)]
            if shape not in estimators:
                estimators[shape] = clip.starting(None).estimator()
            for each in cases:
                estimators[shape].reset()
                if (start := each.target.initial_pose) is not None:
                    estimators[shape].restart(start)
                poses = sum(map(bool, each.play(estimators[shape])))
                frames, found = frames + len(each.frames), found + poses
                if poses:
                    print(f"  {shape} has a pose in {poses} frames")
        print(f"{scene:12}{found:4} of {frames:5} frames have a pose", flush=True)
        total, false = total + frames, false + found
    print(f"{'all':12}{false:4} of {total:5}")
    sys.exit(bool(false))


if __name__ == "__main__":
    main()
