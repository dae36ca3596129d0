"""How cost grows at ten times the features, cameras, recording length and running time."""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import features as bench
import numpy as np
from recording.test_bags import ros2
from support.cells import sim_cell
from support.scenes import CAMERA, OPTICS, SCATTER, SQUARE, dots, pose, view

from pbvs_ros.config.files import shipped
from pbvs_ros.config.groups.sensing import FilterSettings
from pbvs_ros.config.settings import Cell
from pbvs_ros.estimation import Setup, create_estimator
from pbvs_ros.estimation.observer import Observer
from pbvs_ros.geometry import se3
from pbvs_ros.recording.trace import Trace
from pbvs_ros.sim.loop import Loop
from pbvs_ros.sim.render import Renderer
from pbvs_ros.sim.scenario import SCENARIOS
from pbvs_ros.vision.trackers import create_tracker


def show(what, small, large, unit):
    print(f"{what}: {small:.0f} to {large:.0f} {unit}, {large / small:.1f} times", flush=True)


def grid(columns, rows):
    places = [(x - columns / 2, y - rows / 2, 0) for x in range(columns) for y in range(rows)]
    return dots(0.025 * np.array(places), 0.006)


def tracking(target):
    renderer = Renderer(OPTICS, target)
    images = [renderer.render([se3.plus(pose(z=0.5), 0.005 * k * bench.SWAY)]) for k in range(20)]

    def make():
        tracker = create_tracker(target, Cell())
        return lambda k, image: tracker.track(image, k / 30, CAMERA)

    return bench.typical(lambda: bench.timed(make, images))


def cameras(count):
    """Microseconds for one frame of every camera; and how many features a budget of 8 measures."""
    target, random = dots(SCATTER), np.random.default_rng(0)
    names = tuple(f"c{k}" for k in range(count))
    mounts = [
        pose() @ se3.inverse(pose(turn=(0.5 * np.cos(k), 0.5 * np.sin(k), 0))) for k in range(count)
    ]
    views = [
        view(target, k / 30 / count, pose(), random, 0.1, mounts[k % count], index=k % count)
        for k in range(20 * count)
    ]

    def make():
        filter_ = create_estimator("iaekf", Setup(target, Cell(cameras=names)))
        return lambda _, seen: filter_.correct(seen)

    observer = Observer(Setup(target, Cell(cameras=names, filter=FilterSettings(budget=8))))
    for seen in views:
        observer.observe(seen)
    measured = sum(len(observer.wanted(k, seen.stamp)) for k in range(count))
    return count * bench.typical(lambda: bench.timed(make, views)), measured


def replay(frames):
    """Seconds, and the most megabytes."""
    renderer = Renderer(OPTICS, dots(SQUARE, 0.01))
    images = [renderer.render([pose(0.01 * np.sin(k * np.pi / 15))]) for k in range(30)]
    script = (
        "import resource, sys; from pbvs_ros.cli.main import main; main(sys.argv[1:]); "
        "print(resource.getrusage(0).ru_maxrss)"
    )
    with tempfile.TemporaryDirectory() as folder:
        bag, config = ros2(Path(folder, "bag"), images * (frames // 30)), Path(folder, "cell.yaml")
        config.write_text(
            f"/**: {{ros__parameters: {{target: {shipped('sim/square.target.yaml')}}}}}"
        )
        start = time.perf_counter()
        output = subprocess.check_output(
            [sys.executable, "-c", script, "replay", bag, "--config", config, "--out", folder],
            stderr=subprocess.DEVNULL,
        )
    return time.perf_counter() - start, int(output.split()[-1]) / 1e3


def hour():
    """Megabytes after six simulated minutes of following a moving target, and after sixty."""
    scenario = replace(SCENARIOS["pa10"], pixel_noise=0.05, joint_rate=100)
    loop, sizes = Loop(sim_cell(arm__rate=100), scenario), []
    loop.world.target_motion = lambda t: pose(0.05 * np.sin(0.6 * t), z=0)
    loop.enable()
    for _ in range(360):
        loop.run(10.0)
        loop.trace = Trace(loop.trace.camera_M_goal)  # the benchmark's own record would grow
        sizes.append(int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6)
    assert loop.supervisor.is_enabled
    return sizes[35], sizes[-1]


def main():
    show("Following 6 and 60 dots", tracking(grid(3, 2)), tracking(grid(10, 6)), "µs")
    steps = [bench.typical(bench.filter_step(grid(*size))[0]) for size in ((3, 2), (10, 6))]
    show("An iaekf step on 6 and 60", *steps, "µs")
    times, measured = zip(cameras(2), cameras(20), strict=True)
    show("Filtering 2 and 20 cameras", *times, "µs")
    show("Features that they measure under a budget", *measured, "features")
    times, sizes = zip(replay(300), replay(3000), strict=True)
    show("Replaying 300 and 3,000 frames", *times, "s")
    show("Its memory", *sizes, "MB")
    show("Memory of the loop after 6 and 60 minutes", *hour(), "MB")


if __name__ == "__main__":
    main()
