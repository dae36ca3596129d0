"""The real nodes, following a circling target that another program plays, beside bare nodes.

Collision checks are on. Arguments: `grey` (640×480 at 30 Hz) or `colour` (1280×720 at 60 Hz).
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from pbvs_ros.nodes.bringup.isolation import private_domain
from pbvs_ros.nodes.bringup.standalone import ensure_ros
from pbvs_ros.process import configure_libraries

configure_libraries()
ensure_ros()

import numpy as np
from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Float64MultiArray
from support.awake import cores_awake
from support.bench import Bench, children
from support.cells import write_guarded_cell
from support.scenes import pose

from pbvs_ros.config.files import shipped
from pbvs_ros.geometry import se3
from pbvs_ros.nodes.bringup.context import DISCOVERY
from pbvs_ros.nodes.messaging.inbox import Inbox, sensor

BARE, SPAN = Path(__file__).with_name("bare_nodes.py"), 8.0


def listen(bench, *topics):
    """When each topic's messages were sent, by the middleware's own stamps, over `SPAN`."""
    inboxes = [Inbox(bench.node, kind, topic, sensor(4000), raw=True) for kind, topic in topics]
    time.sleep(1.0)
    start, stamps = time.time(), [[] for _ in topics]
    while time.time() < start + SPAN:
        time.sleep(0.5)
        for inbox, own in zip(inboxes, stamps, strict=True):
            while taken := inbox.queue.take():
                own.append(taken[1]["source_timestamp"] * 1e-9)
    for inbox in inboxes:
        inbox.close()
    return [np.array([stamp for stamp in own if stamp > start]) for own in stamps]


def latency(bench, topic):
    """Median milliseconds from an image to its twist; and the images, and those without a twist.

    An image counts from its camera_info, which is sent just before it.
    """
    images, twists = listen(bench, (CameraInfo, "/camera/camera_info"), (TwistStamped, topic))
    twists = twists[twists > images[0]]
    delay = 1e3 * np.median(twists - images[np.searchsorted(images, twists) - 1])
    counted = images[: np.searchsorted(images, twists[-1])]
    return delay, len(counted), max(len(counted) - len(twists), 0)


def usage(pid):
    """Seconds of CPU, and megabytes."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    ticks, pages = int(fields[11]) + int(fields[12]), int(fields[21])
    return ticks / os.sysconf("SC_CLK_TCK"), pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def bare_latency(bench):
    bare = [bench.start(sys.executable, BARE, word) for word in ("0", "1", "2", "loop")]
    time.sleep(DISCOVERY + 1)
    result = latency(bench, "/bare/twist")[0]
    for process in bare:
        process.terminate()
    time.sleep(1)
    return result


def start(bench):
    """`pbvs up`, enabled, and how long that took."""
    began = time.monotonic()
    up = bench.up(
        write_guarded_cell(bench.folder), stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL
    )
    bench.wait_for(lambda: bench.said("tracking") and bench.said("not enabled"))
    bench.wait_for(lambda: bench.enable().success)
    return up, time.monotonic() - began


def report_cost(bench, up):
    """Also returns the latency."""
    nodes = {command.split("\0")[3]: pid for pid, command in children(bench.pid_of(up)).items()}
    before, began = {pid: usage(pid)[0] for pid in nodes.values()}, time.monotonic()
    (ours, images, dropped), total = latency(bench, "/pbvs/twist"), 0.0
    print(f"{dropped} of {images} images gave no twist")
    for name, pid in nodes.items():
        seconds, megabytes = usage(pid)
        total += (share := (seconds - before[pid]) / (time.monotonic() - began))
        print(f"{name}: {share:.2f} cores, {megabytes:.0f} MB")
    print(f"All four: {total:.2f} cores (target 0.5, at 30 Hz)")
    return ours


def report_period(bench):
    bare = bench.start(sys.executable, BARE, "loop")
    time.sleep(DISCOVERY)
    topics = "/forward_position_controller/commands", "/bare/commands"
    streams = listen(bench, *((Float64MultiArray, topic) for topic in topics))
    bare.terminate()
    ours, theirs = (1e3 * np.percentile(np.abs(np.diff(stamps) - 0.001), 99) for stamps in streams)
    print(f"99th-percentile period error: {ours:.3f} ms; bare loop {theirs:.3f}")
    print(f"  ratio {ours / theirs:.2f} (target 1.5)")


def report_motion(log, circling, ended):
    stamps, times = log["commands"][:, 0], log["truths"][:, 0]
    truths, goal = log["truths"][:, 1:].reshape(-1, 4, 4), pose(z=0.35)
    print(f"Command rate: {(len(stamps) - 1) / np.ptp(stamps):.1f} Hz")
    still = truths[times < circling]
    errors = np.array([se3.separation(se3.inverse(truth), se3.inverse(goal)) for truth in still])
    settled = times[np.flatnonzero((errors > (5e-4, np.radians(0.2))).any(axis=1))[-1]] - stamps[0]
    shifts = still[:, :3, 3] - goal[:3, 3]
    overshoot = -(shifts @ shifts[0]).min() / np.linalg.norm(shifts[0])
    print(f"From 20 cm and 45°: within 0.5 mm and 0.2° after {settled:.1f} s")
    print(f"  ending at {1e3 * errors[-1, 0]:.2f} mm, {np.degrees(errors[-1, 1]):.3f}°")
    print(f"  overshoot {1e3 * overshoot:.2f} mm")
    errors = [
        se3.separation(truth, goal) for truth in truths[(circling + 3 < times) & (times < ended)]
    ]
    distance, angle = np.sqrt(np.mean(np.square(errors), axis=0)) * (1e3, 180 / np.pi)
    print(f"Following the circle: {distance:.2f} mm, {angle:.3f}° RMS (target 1, 0.3)")


def measure(bench, is_colour):
    """The bare nodes run before and after ours, since the host's speed drifts."""
    words = "realsense" * is_colour
    with patch.dict(os.environ, FASTDDS_DEFAULT_PROFILES_FILE=str(shipped("fastdds.xml"))):
        bench.start_outside(words)
    bench.fault(words)
    theirs = [bare_latency(bench)]
    up, seconds = start(bench)
    print(f"Ready after {seconds:.1f} s (target 5)")
    bench.wait_for_state("converged")
    bench.pause(1.0)
    circling = bench.fault(f"{words} circle")
    time.sleep(2)
    ours = report_cost(bench, up)
    if not is_colour:
        report_period(bench)
    ended = bench.fault(words)
    up.terminate()
    up.wait()
    theirs.append(bare_latency(bench))
    print(f"Image to twist: {ours:.2f} ms; bare nodes {theirs[0]:.2f} and {theirs[1]:.2f}")
    print(f"  ratio {ours / np.mean(theirs):.2f} (target {1.5 if is_colour else 1.25})")
    report_motion(bench.finish_outside(), circling, ended)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("grey", "colour"):
        print(f"-- {name}", flush=True)
        with (
            cores_awake(),
            private_domain(),
            tempfile.TemporaryDirectory() as folder,
            Bench(Path(folder)) as own,
        ):
            measure(own, name == "colour")
