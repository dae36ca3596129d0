"""The controller's and the generator's kernels: what they compute, and when they compile."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from numba.extending import is_jitted
from support.detector_loop import DetectorLoop
from support.loops import PA10, enabled
from support.scenes import pose

from pbvs_ros.control.history import TARGET, History
from pbvs_ros.control.warm_up import compile_kernels
from pbvs_ros.motion import generator


def signatures():
    return {
        (name, member): len(value.signatures)
        for name, module in list(sys.modules.items())
        if name.startswith(("pbvs_ros.control.", "pbvs_ros.motion."))
        for member, value in vars(module).items()
        if is_jitted(value) and value.__module__ == name
    }


def test_nothing_is_compiled_while_the_arm_moves():
    compile_kernels()
    generator.compile_kernels()
    before = signatures()
    box = {"guard__workspace_min": [-2, -2, -2], "guard__workspace_max": [2, 2, 2]}
    noisy = enabled(replace(PA10, pixel_noise=1.5), arm__output="twist", **box)
    noisy.world.target_motion = lambda time: pose(0.05 * time, z=0)
    noisy.run(2.0)
    (detected := DetectorLoop()).run(1.5)
    detected.enable()
    detected.run(1.0)
    assert signatures() == before
    assert {name for (_, name), count in before.items() if not count} <= {
        "minimise"
    }  # only kernels call it


def test_the_historys_statistics_are_numpys():
    random, history = np.random.default_rng(0), History()
    for stamp in 1e9 + np.cumsum(random.uniform(0.02, 0.05, 900)):
        camera = pose(*random.normal(size=3), random.normal(0, 0.1, 3))
        history.add(stamp, stamp, random.normal(size=(2, 3)), camera, np.zeros((2, 3)))
    span, axes = history.last(1.0), np.linalg.qr(random.normal(size=(2, 3, 3)))[0].copy()
    parts = np.einsum("nhi,hik->nhk", span.target, axes).reshape(-1, 6)
    times = span.stamps - span.stamps[0]
    slope, offset = np.polyfit(times, parts, 1)
    scatter = (parts - offset - np.outer(times, slope)).std(axis=0)
    assert 0.95 < span.duration <= 1.0
    assert np.allclose(
        np.reshape(span.moments(TARGET, axes), (2, 6)), [parts.mean(0), parts.std(0)]
    )
    assert np.allclose(np.reshape(span.trend(TARGET, axes), (2, 6)), [slope, scatter])
    assert span.camera_range() == pytest.approx(np.linalg.norm(np.ptp(span.camera, axis=0), axis=1))
