"""What `pbvs up --record` costs with each compression, and how much JPEG changes the poses."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path[:0] = [str(ROOT := Path(__file__).parents[1]), str(ROOT / "test")]

from pbvs_ros.process import configure_libraries

configure_libraries()

import cv2
import numpy as np
from support.bags import STORE, header, message
from support.cells import VISP_IMAGES

from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.files import shipped
from pbvs_ros.config.target_file import cell_target
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.messages import seconds
from pbvs_ros.nodes.bringup.isolation import private_domain
from pbvs_ros.recording.bags.reader import BagReader
from pbvs_ros.recording.bags.writer import BagWriter, Compression
from pbvs_ros.recording.replay import open_source, replay

PBVS, SECONDS = (sys.executable, "-m", "pbvs_ros.cli"), 14.0
IMAGE, FEATURES = "sensor_msgs/msg/Image", "/pbvs/wrist/features"


def cpu_seconds(pid):
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / 100


def live(bag, compression):
    """The simulated PA-10 through the real nodes, with one grey 640×480 camera at 30 Hz."""
    command = [*PBVS, "up", "--config", shipped("sim/pa10.yaml"), "--record", bag]
    command += ["--compress", compression.value, "--only=generator,controller,estimation,simulator"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with private_domain(), subprocess.Popen(command, **quiet) as up:
        try:
            tries = (subprocess.run([*PBVS, "call", "enable"], **quiet) for _ in range(30))
            assert any(each.returncode == 0 for each in tries), "the cell did not start"
            time.sleep(2)
            start, used = time.time(), cpu_seconds(up.pid)
            time.sleep(SECONDS)
            used = cpu_seconds(up.pid) - used
        finally:
            up.terminate()
    reader = BagReader(bag)
    (images,) = reader.topics(["Image"])
    stamps = {images: set(), FEATURES: set()}
    for topic, _, item in reader.messages(stamps):
        if start < (stamp := seconds(item.header.stamp)) < start + SECONDS - 0.5:
            stamps[topic].add(stamp)
    size = megabytes(bag) * 30 * SECONDS / reader.counts[images]
    print(
        f"{compression.value:5} {size:4.0f} MB in {SECONDS:g} s, {used / SECONDS:.2f} cores; of "
        f"{len(stamps[images] | stamps[FEATURES])} images, the loop missed "
        f"{len(stamps[images] - stamps[FEATURES])} and the bag "
        f"{len(stamps[FEATURES] - stamps[images])}"
    )


def real_poses(bag, compression):
    """Of mire-2, a real recording of four dots on a hand-held box."""
    with BagWriter(bag, compression) as writer:
        writer.add_camera("/camera/image_raw", IMAGE)
        for index, file in enumerate(sorted((VISP_IMAGES / "mire-2").iterdir())):
            height, width = (pixels := cv2.imread(str(file), 0)).shape
            fields = {"height": height, "width": width, "step": width, "encoding": "mono8"}
            image = message(IMAGE, header=header(stamp := 1 + index / 30), data=pixels, **fields)
            writer.write("/camera/image_raw", stamp, bytes(STORE.serialize_cdr(image, IMAGE)))
    cell = load_cell([shipped("mire-2/cell.yaml")])
    return [
        each.camera_M_target for each in replay(open_source(bag, cell), cell, cell_target(cell))
    ]


def real(folder):
    poses = {kind: real_poses(folder / f"real_{kind.value}", kind) for kind in Compression}
    for kind, own in poses.items():
        pairs = zip(own, poses[Compression.NONE], strict=True)
        gaps = [se3.separation(a, b) for a, b in pairs if a is not None and b is not None]
        (metres, radians), most = np.median(gaps, axis=0), np.max(gaps, axis=0)
        print(
            f"mire-2, {kind.value:5} {megabytes(folder / f'real_{kind.value}'):4.1f} MB; "
            f"{len(gaps)} poses differ by a median of {1e3 * metres:.3f} mm, "
            f"{np.degrees(radians):.3f}°, and at most {1e3 * most[0]:.3f} mm, "
            f"{np.degrees(most[1]):.3f}°"
        )


def megabytes(bag):
    return next(bag.glob("*.mcap")).stat().st_size / 1e6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="pbvs_") as name:
        parts = sys.argv[1:] or ["real", "live"]
        if "real" in parts and VISP_IMAGES.is_dir():
            real(Path(name))
        for kind in Compression if "live" in parts else ():
            live(Path(name, kind.value), kind)
