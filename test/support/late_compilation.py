"""Prints the kernels that take a new signature after the warm-up, as JSON.

It tracks and filters through outliers, gaps and reversals, with arrays of awkward kinds.
"""

import json
import sys
from dataclasses import replace

import cv2
import numpy as np
from numba.extending import is_jitted

from pbvs_ros.config.groups.sensing import FilterSettings
from pbvs_ros.config.settings import Cell
from pbvs_ros.estimation import Setup
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.geometry import se3
from pbvs_ros.vision.features import Features
from pbvs_ros.vision.trackers import compile_kernels, create_tracker
from support.scenes import CAMERA, RAISED, SQUARE, dots, pose, view

OPTIONS = [
    {},
    {"orientation": "quaternion", "adaptation": "printed", "pixel_noise": 1, "settled": 0},
]


def awkward(array, kind):
    """Read-only, or in column order."""
    array = np.array(array, order="CF"[kind % 2])
    array.setflags(write=kind % 2)
    return array


def signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("pbvs_ros")]
    kernels = {value for m in modules for value in vars(m).values() if is_jitted(value)}
    return {f"{kernel.__module__}.{kernel.__name__}": len(kernel.signatures) for kernel in kernels}


def track(target):
    tracker = create_tracker(target, Cell())
    for frame in range(8):
        image, truth = np.zeros((480, 640), np.uint8), pose(0.002 * frame)
        for pixel in CAMERA.project(se3.transform(truth, target.points))[frame == 3 :]:
            cv2.circle(image, pixel.astype(int), 10, 255, -1)
        tracker.wanted = np.array([0, 2], np.uint32) if frame > 5 else None
        assert tracker.track(awkward(image, frame), frame / 30, CAMERA, awkward(truth, frame))


def estimate(observer, random):
    for frame, stamp in enumerate([-1, 0, *np.arange(1, 40) / 30]):
        truth = pose(0.2 * abs(stamp - 0.5), turn=(0.3, 0, 0))
        seen = view(observer.target, stamp, truth, random, ids=[0, 1] if frame == 20 else None)
        seen.features.pixels[1] += 9 * (frame == 10)
        ids, pixels = seen.features.ids.astype(np.int32), seen.features.pixels.astype(np.float32)
        features, camera = Features(ids, awkward(pixels, frame)), awkward(np.eye(4), frame)
        observer.observe(replace(seen, features=features, base_M_camera=camera))
        if frame == 30:
            observer.estimator.restart(awkward(truth, 0))


targets = dots(SQUARE), dots(RAISED)
cells = [Cell(filter=FilterSettings(**options)) for options in OPTIONS] + [Cell(estimator="epnp")]
observers = [Observer(Setup(target, cell)) for target in targets for cell in cells]
compile_kernels(targets[0])
for observer in observers:
    observer.estimator.warm_up()
before = signatures()
for target in targets:
    track(target)
for observer in observers:
    estimate(observer, np.random.default_rng(0))
print(
    json.dumps(sorted(name for name, count in signatures().items() if count > before.get(name, 0)))
)
