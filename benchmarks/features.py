"""Tracking and filtering, beside ViSP and OpenCV on the same inputs. Times are a frame's."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from pbvs_ros.process import configure_libraries

configure_libraries()

import cv2
import numpy as np
import visp
import yaml
from support.cells import VISP_IMAGES
from support.scenes import CAMERA, OPTICS, RAISED, dots, pose, view

from pbvs_ros.config.camera_file import load_camera
from pbvs_ros.config.files import shipped
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.target_file import load_target, read_target
from pbvs_ros.estimation import Setup, View, create_estimator
from pbvs_ros.geometry import se3
from pbvs_ros.sim.render import Renderer
from pbvs_ros.vision.trackers import compile_kernels, create_tracker

SWAY, ROUNDS = np.array([0.05, 0.03, 0.05, 0.3, -0.2, 0.8]), 15


def timed(make, items):
    """Each item's time in microseconds, in one run of a new `make()`."""
    step, times = make(), np.empty(len(items))
    for index, item in enumerate(items):
        start = time.perf_counter()
        step(index, item)
        times[index] = 1e6 * (time.perf_counter() - start)
    return times


def typical(run):
    """The median over the items of each one's least time, in several runs."""
    return np.median(np.min([run() for _ in range(ROUNDS)], axis=0))


def peer(program, kind, files):
    return np.array(subprocess.check_output([program, kind, *files], text=True).split(), float)


def compare(work, ours, theirs, name, target):
    """Run the two in turns, so that both meet the same host, and take each frame's least time.

    The first frame, which finds the target, is left out of both.
    """
    rounds = [(ours(), theirs()) for _ in range(ROUNDS)]
    ours, theirs = (np.min(times, axis=0)[1:] for times in zip(*rounds, strict=True))
    print(
        f"{work}: median {np.median(ours):.0f} µs, mean {ours.mean():.0f}; {name} "
        f"{np.median(theirs):.0f}, {theirs.mean():.0f}; ratios "
        f"{np.median(ours) / np.median(theirs):.2f}, {ours.mean() / theirs.mean():.2f} (target "
        f"{target})"
    )


def mire(program):
    files = sorted((VISP_IMAGES / "mire-2").iterdir())
    target = load_target(shipped("mire-2/box.target.yaml"))
    camera = load_camera(shipped("mire-2/camera.yaml"))
    origin = np.eye(4)

    def make():
        tracker, filter_ = create_tracker(target, Cell()), create_estimator("iaekf", Setup(target))
        return lambda k, image: filter_.correct(
            View(k / 30, tracker.track(image, k / 30, camera), camera, origin)
        )

    ours = partial(timed, make, [cv2.imread(str(file), 0) for file in files])
    compare("Dots and iaekf on mire-2", ours, partial(peer, program, "dots", files), "ViSP", 1)


def filter_step(target):
    random = np.random.default_rng(0)
    views = [
        view(target, k / 30, se3.plus(pose(), np.sin(k / 30) * SWAY), random) for k in range(300)
    ]

    def make():
        filter_ = create_estimator("iaekf", Setup(target))
        return lambda _, seen: filter_.correct(seen)

    return partial(timed, make, views), views


def six_points():
    ours, views = filter_step(dots(RAISED))
    matrix = np.array([[CAMERA.fx, 0, CAMERA.cx], [0, CAMERA.fy, CAMERA.cy], [0, 0, 1]])
    lens = np.array(CAMERA.distortion)
    theirs = partial(
        timed,
        lambda: lambda _, seen: cv2.solvePnP(RAISED, seen.features.pixels, matrix, lens),
        views,
    )
    compare("An iaekf step on six points", ours, theirs, "solvePnP", 0.5)


def marker(program, folder):
    text = "{kind: markers, dictionary: APRILTAG_36h11, markers: [{id: 8, size: 0.08}]}"
    target = read_target(yaml.safe_load(text), Path())
    renderer = Renderer(OPTICS, target)
    images = [renderer.render([se3.plus(pose(), np.sin(k / 15) * SWAY)]) for k in range(60)]
    files = [f"{folder}/{k}.pgm" for k in range(60)]
    for file, image in zip(files, images, strict=True):
        cv2.imwrite(file, image)

    def make():
        tracker = create_tracker(target, Cell())
        return lambda k, image: tracker.track(image, k / 30, CAMERA)

    ours, theirs = partial(timed, make, images), partial(peer, program, "tag", files)
    compare("Following a marker", ours, theirs, "ViSP's detection", 0.25)


def main():
    compile_kernels()
    six_points()
    with tempfile.TemporaryDirectory() as folder:
        if program := visp.build("visp_features", folder, ("blob", "vision", "detection")):
            mire(program)
            marker(program, folder)


if __name__ == "__main__":
    main()
