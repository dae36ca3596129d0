"""An hour through the real nodes, with goals and losses: their memory, and the commands lost.

The arm takes 500 commands a second, and collision checks are on. Argument: the minutes, if not 60.
"""

import re
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

from nodes import usage  # which also prepares ROS and the path

# isort: split
import numpy as np
from support.awake import cores_awake
from support.bench import Bench, children
from support.cells import CELL, write_guarded_cell

from pbvs_ros.client import Client
from pbvs_ros.nodes.bringup.isolation import private_domain

LOSSES = "covered", "no_images", "drop", "frozen"
WARM_UP = 0.1  # share of the run in which buffers may fill


def one_goal(bench, client, random):
    """How it ends. One goal in three has the camera fail for up to 2 s, and one in six moves."""
    xyz, turn = random.uniform((-0.03, -0.03, 0.33), (0.03, 0.03, 0.45)), random.uniform(-0.2, 0.2)
    results, quaternion, draw = [], (0, 0, np.sin(turn), np.cos(turn)), random.random()
    caller = threading.Thread(
        target=lambda: results.append(client.servo_to(xyz, quaternion, timeout=20))
    )
    caller.start()
    if draw < 1 / 2:
        bench.pause(0.4)
        bench.fault(random.choice(LOSSES) if draw < 1 / 3 else "circle")
        bench.pause(random.uniform(0.1, 2.0))
        bench.fault("")
    bench.wait_for(lambda: not caller.is_alive(), 60)
    bench.pause(0.3)
    bench.forget()
    (result,) = results
    cause = "" if result else f" ({re.sub(r'[0-9.]*[0-9]', 'N', result.message)})"
    return ("with a loss: " if draw < 1 / 3 else "") + result.code.name + cause


def endure(bench, minutes):
    bench.lifetime = 60 * minutes + 300
    bench.start_outside("endless", "rate=500")
    config = write_guarded_cell(bench.folder, CELL.replace("1000", "500"))
    up = bench.up(config, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    bench.wait_for(lambda: bench.said("tracking") and bench.said("not enabled"))
    nodes = {command.split("\0")[3]: pid for pid, command in children(bench.pid_of(up)).items()}
    random, endings, samples, start = np.random.default_rng(0), Counter(), [], time.monotonic()
    with Client() as client:
        while (elapsed := (time.monotonic() - start) / 60) < minutes:
            endings[one_goal(bench, client, random)] += 1
            samples.append([elapsed, *(usage(pid)[1] for pid in nodes.values())])
            if endings.total() % 100 == 0:
                print(f"{elapsed:.0f} min: {np.round(samples[-1][1:], 1)} MB", flush=True)
    times, *memories = np.array([row for row in samples if row[0] > WARM_UP * minutes]).T
    for name, megabytes in zip(nodes, memories, strict=True):
        slope = 60 * np.polyfit(times, megabytes, 1)[0]
        print(f"{name}: {megabytes[0]:.1f} to {megabytes[-1]:.1f} MB, {slope:+.1f} MB an hour")
    print(f"{endings.total()} goals ended thus:")
    for ending, count in endings.most_common():
        print(f"{count:6} {ending}")
    log = bench.finish_outside()
    print(f"{log['lost']} commands were lost, and {log['received']} arrived")


if __name__ == "__main__":
    with (
        cores_awake(),
        private_domain(),
        tempfile.TemporaryDirectory() as folder,
        Bench(Path(folder)) as bench,
    ):
        endure(bench, float(sys.argv[1]) if sys.argv[1:] else 60.0)
