"""The real nodes, following a circling target that another program plays, beside bare nodes."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from pbvs_ros.nodes.isolation import private_domain
from pbvs_ros.nodes.standalone import ensure_ros
from pbvs_ros.process import configure_libraries

configure_libraries()
ensure_ros()

import numpy as np
from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Float64MultiArray
from support.bench import Bench, children
from support.cells import write_cell
from support.scenes import pose

from pbvs_ros.geometry import se3
from pbvs_ros.nodes.inbox import Inbox, sensor

BARE, SPAN = Path(__file__).with_name("bare_nodes.py"), 8.0


def listen(bench, *topics):
    """When each topic's messages were sent, by the middleware's own stamps, over `SPAN`."""
    inboxes = [Inbox(bench.node, kind, topic, sensor(4000), raw=True) for kind, topic in topics]
    time.sleep(1.0)
    start, stamps = time.time(), [[] for _ in topics]
    while time.time() < start + SPAN:
        time.sleep(0.5)
        for inbox, (kind, _), own in zip(inboxes, topics, stamps, strict=True):
            while taken := inbox._subscription.handle.take_message(kind, True):
                own.append(taken[1]["source_timestamp"] * 1e-9)
    for inbox in inboxes:
        bench.node.destroy_subscription(inbox._subscription)
    return [np.array([stamp for stamp in own if stamp > start]) for own in stamps]


def latency(bench, topic):
    """Milliseconds from camera_info, which is sent just before each image, to the twist."""
    images, twists = listen(bench, (CameraInfo, "/camera/camera_info"), (TwistStamped, topic))
    twists = twists[twists > images[0]]
    return 1e3 * np.median(twists - images[np.searchsorted(images, twists) - 1])


def usage(pid):
    """Seconds of CPU, and megabytes."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"), int(
        fields[21]
    ) * 4096 / 1e6


def measure(bench):
    bench.start_outside()
    bare = [bench.start(sys.executable, BARE, word) for word in ("0", "1", "2", "loop")]
    time.sleep(3)
    theirs = latency(bench, "/bare/twist")
    for process in bare:
        process.terminate()
    time.sleep(1)
    began = time.monotonic()
    up = bench.up(write_cell(bench.folder), stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    bench.wait_for(
        lambda: bench.said("tracking") and bench.said("not enabled") and bench.enable().success
    )
    print(f"Ready after {time.monotonic() - began:.1f} s (target 5)")
    enabled = time.time()
    bench.wait_for_state("converged")
    bench.pause(1.0)
    circling = bench.fault("circle")
    time.sleep(2)
    nodes = {command.split("\0")[3]: pid for pid, command in children(bench.pid_of(up)).items()}
    before, began = [usage(pid)[0] for pid in nodes.values()], time.monotonic()
    ours = latency(bench, "/pbvs/twist")
    print(
        f"Image to twist: {ours:.2f} ms; bare nodes {theirs:.2f}; ratio {ours / theirs:.2f} "
        "(target 1.5)"
    )
    shares = (np.array([usage(pid)[0] for pid in nodes.values()]) - before) / (
        time.monotonic() - began
    )
    for (name, pid), share in zip(nodes.items(), shares, strict=True):
        print(f"  {name}: {share:.2f} cores, {usage(pid)[1]:.0f} MB")
    print(f"All four: {shares.sum():.2f} cores (target 1)")
    bench.start(sys.executable, BARE, "loop")
    time.sleep(2)
    streams = listen(
        bench,
        *(
            (Float64MultiArray, t)
            for t in ("/forward_position_controller/commands", "/bare/commands")
        ),
    )
    ours, theirs = (1e3 * np.percentile(np.abs(np.diff(stamps) - 0.001), 99) for stamps in streams)
    print(
        f"99th-percentile period error: {ours:.3f} ms; bare loop {theirs:.3f}; ratio "
        f"{ours / theirs:.2f} (target 1.5)"
    )
    log = bench.finish_outside()
    stamps, truths = log["commands"][:, 0], log["truths"]
    print(f"Command rate: {(len(stamps) - 1) / np.ptp(stamps):.1f} Hz")
    goal = se3.inverse(pose(z=0.35))
    still = truths[truths[:, 0] < circling]
    errors = np.array([se3.separation(np.linalg.inv(row[1:].reshape(4, 4)), goal) for row in still])
    settled = still[(errors > (5e-4, np.radians(0.2))).any(axis=1), 0].max() - enabled
    shifts = still[:, 1:].reshape(-1, 4, 4)[:, :3, 3] - (0, 0, 0.35)
    print(f"Overshoot: {-1e3 * (shifts @ shifts[0]).min() / np.linalg.norm(shifts[0]):.2f} mm")
    print(
        f"From 20 cm and 45°: within 0.5 mm and 0.2° after {settled:.1f} s, ending at "
        f"{1e3 * errors[-1, 0]:.2f} mm, {np.degrees(errors[-1, 1]):.3f}°"
    )
    errors = [
        se3.separation(row[1:].reshape(4, 4), pose(z=0.35))
        for row in truths
        if row[0] > circling + 3
    ]
    distance, angle = np.sqrt(np.mean(np.square(errors), axis=0))
    print(
        f"Following the circle: {1e3 * distance:.2f} mm, {np.degrees(angle):.3f}° RMS (target 1, "
        "0.3)"
    )


if __name__ == "__main__":
    with private_domain(), tempfile.TemporaryDirectory() as folder, Bench(Path(folder)) as bench:
        measure(bench)
