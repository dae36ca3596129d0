"""Speed and accuracy of the mesh tracker. Run `python benchmarks/appearance.py [--overlays DIR]`.

A frame's time is its least over the repeats, which leaves out other programs' interruptions. The
mean over the frames is shown, and the first frame's search apart. Decoding images is not counted.
"""

import subprocess
import sys
import tempfile
import time
from argparse import ArgumentParser
from itertools import product
from pathlib import Path

sys.path[:0] = [str(Path(__file__).parents[1] / folder) for folder in ("", "test")]
from pbvs_ros.process import configure_libraries

configure_libraries()

import cv2
import numpy as np
import visp
from support import mesh_data, mesh_recordings, mesh_scenes
from support.mesh_data import UNITS

from pbvs_ros.geometry import se3

REPEATS = 9
VISP_MODES = {"edges": "edges", "hybrid": "edges and KLT", "depth": "edges, KLT and dense depth"}


def timed(clip, name="vvs_wls"):
    """Each frame's milliseconds, and its estimate. With one camera, it is CPU time."""
    clock = time.perf_counter if clip.cameras[1:] else time.thread_time
    estimator, times, estimates = clip.estimator(name), [], []
    for index, images in enumerate(clip.frames):
        views, start = clip.views(images, index / clip.rate), clock()
        estimates.append(estimator.correct_together(views))
        times.append(1000 * (clock() - start))
    return times, estimates


def report(label, times, errors=None):
    times = np.min(times, axis=0)
    mean = times[1:].mean()
    line = f"{label:42}{mean:6.2f} ms {1000 / mean:5.0f}/s   first {times[0]:4.0f} ms"
    if errors is not None:
        line += "   median {:.2f} mm {:.2f}°".format(*np.median(errors, axis=0))
        line += "   worst {:.2f} mm {:.2f}°".format(*errors.max(axis=0))
    print(line, flush=True)
    return mean


def measure(label, clip, name="vvs_wls"):
    times, estimates = zip(*(timed(clip, name) for _ in range(REPEATS)), strict=True)
    report(label, times, clip.errors(estimates[0]) if clip.truths else None)


def there_and_back(label, clip, overlays, name="vvs_wls"):
    estimates = clip.play(clip.estimator(name), clip.frames + clip.frames[-2::-1])
    line = f"{label}, forward and back: {estimates.count(None)} of {len(estimates)} frames lost"
    if estimates[0] and estimates[-1]:
        gap = se3.separation(estimates[0].base_M_target, estimates[-1].base_M_target)
        line += ", gap {:.2f} mm {:.2f}°".format(*np.multiply(gap, UNITS))
    print(line, flush=True)
    save_overlays(label, clip, estimates, overlays)


def save_overlays(label, clip, estimates, overlays):
    for index in range(0, len(clip.frames), 20) if overlays else ():
        if estimate := estimates[index]:
            views = clip.views(clip.frames[index], 0)
            picture = np.hstack([boxed(view, clip.target, estimate) for view in views])
            cv2.imwrite(str(overlays / f"{label.replace('/', '-')}-{index:03}.png"), picture)


def boxed(view, target, estimate):
    """The image with the target's bounding box."""
    picture = cv2.cvtColor(view.image, cv2.COLOR_GRAY2BGR)
    pose = se3.inverse(view.base_M_camera) @ estimate.base_M_target
    corners = np.rint(16 * view.camera.project(se3.transform(pose, target.points))).astype(np.int32)
    lines = [corners[[k, k | bit]] for k in range(8) for bit in (1, 2, 4)]
    return cv2.polylines(picture, lines, False, (0, 0, 255), 1, cv2.LINE_AA, 4)


def run_visp(program, kind, with_cube, clip):
    command = [program, mesh_data.CASTLE, kind, str(int(with_cube))]
    lines = subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).splitlines()
    rows = np.array([line.split()[1:] for line in lines if line.startswith("frame ")], float)
    poses = [np.vstack([row[1:].reshape(3, 4), (0, 0, 0, 1)]) for row in rows]
    errors = [se3.separation(pose, truth) for pose, truth in zip(poses, clip.truths, strict=True)]
    return rows[:, 0], np.multiply(errors, UNITS)


def beside_visp(program, with_cube, with_depth):
    clip = (mesh_recordings.castle_with_depth if with_depth else mesh_data.castle)(with_cube)
    label = "Castle-simu" + " and its cube" * with_cube + ", with depth" * with_depth
    if program is None:
        measure(label, clip)
        return
    modes = ["depth"] if with_depth else ["edges", "hybrid"]
    rounds = [
        (timed(clip), *(run_visp(program, mode, with_cube, clip) for mode in modes))
        for _ in range(REPEATS)
    ]
    ours, *theirs = zip(*rounds, strict=True)
    mean = report(label, [times for times, _ in ours], clip.errors(ours[0][1]))
    for mode, runs in zip(modes, theirs, strict=True):
        other = report(f"  ViSP's {VISP_MODES[mode]}", [times for times, _ in runs], runs[0][1])
        print(f"    our time over that: {mean / other:.2f}")


def on_the_desk(name, overlays):
    """The scatter of an object that stands still, with and without depth and a first pose."""
    clip = mesh_recordings.desk(name)
    for label, each in (
        ("depth, no initial_pose", clip.starting(None)),
        ("colour", clip.without("depth")),
    ):
        times, estimates = timed(each)
        found = np.flatnonzero([bool(estimate) for estimate in estimates])
        line = f"visp-rbt's {name}, {label}: {len(found)} of {len(estimates)} frames"
        if len(found):
            errors = mesh_recordings.scatter(clip, estimates)
            line += (
                f", from {found[0] / clip.rate:.2f} s, {np.median(np.take(times, found)):.1f} ms"
            )
            line += "   median {:.2f} mm {:.2f}°".format(*np.median(errors, axis=0))
            line += "   worst {:.2f} mm {:.2f}°".format(*errors.max(axis=0))
        print(line, flush=True)
        save_overlays(f"{name}, {label}", clip, estimates, overlays)


def in_videos(overlays):
    for name in ("dragon", "cube"):
        estimates = (clip := mesh_recordings.video(name)).play()
        print(f"visp-videos' {name}: {sum(map(bool, estimates))} of {len(estimates)} frames")
        save_overlays(f"video of the {name}", clip, estimates, overlays)
    turns = mesh_recordings.turns_behind_the_mug(estimates)
    print(f"  behind the mug: {len(turns)} of 100 frames, worst {max(turns, default=0):.1f}°")


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--overlays", type=Path, metavar="DIR", help="save pictures of real runs")
    overlays = parser.parse_args().overlays
    if overlays:
        overlays.mkdir(parents=True, exist_ok=True)
    jack = mesh_scenes.film(mesh_scenes.part(), 40, cameras=2)
    for name in ("vvs_wls", "vvs_hybrid"):
        measure(f"simulated jack, two cameras, {name}", jack, name)
    pebble = mesh_scenes.pebble()
    measure(f"simulated {len(pebble.faces)} triangles, one camera", mesh_scenes.film(pebble, 30))
    if mesh_data.CASTLE.is_dir():
        with tempfile.TemporaryDirectory() as folder:
            program = visp.build("visp_castle", Path(folder), ["mbt"])
            for with_depth, with_cube in product((False, True), repeat=2):
                beside_visp(program, with_cube, with_depth)
        measure("mbt/cube", clip := mesh_data.cube())
        there_and_back("mbt/cube", clip, overlays)
    else:
        print("Castle-simu and mbt/cube are left out: they need Debian's visp-images-data.")
    if mesh_data.TEABOX.is_dir():
        measure("visp-teabox, two cameras", clip := mesh_data.teabox())
        there_and_back("visp-teabox", clip, overlays)
        there_and_back("visp-teabox, vvs_hybrid", clip, None, "vvs_hybrid")
        for name in ("cube", "dragon"):
            on_the_desk(name, overlays)
        in_videos(overlays)
    else:
        print("The other recordings are left out: PBVS_DATA must name their folder.")


if __name__ == "__main__":
    main()
