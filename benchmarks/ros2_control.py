"""What reaches the hardware interface through the real controller manager, cycle by cycle.

It needs ros2_control on AMENT_PREFIX_PATH. Arguments choose rows by words of their names. The
forward outputs run with `arm.priority`, which needs the right to real-time scheduling.
"""

import os
import signal
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from pbvs_ros.nodes.bringup.isolation import private_domain
from pbvs_ros.nodes.bringup.standalone import ensure_ros
from pbvs_ros.process import configure_libraries

configure_libraries()
ensure_ros()

import numpy as np
from support.bench import Bench
from support.busy_host import ticks
from support.limits import OUTSIDE_LIMITS
from support.ros2_control import PROGRAM, RealManager, servo_through

STALLS = (0.02, 0.05, 0.25)
ROWS = [  # output, our rate, the controller's, and stalls of the generator
    ("joint_trajectory", 250, 250, ()),
    ("joint_trajectory", 1000, 1000, ()),
    ("joint_trajectory", 250, 1000, ()),
    ("joint_trajectory", 100, 1000, ()),
    ("joint_trajectory", 1000, 100, ()),
    ("joint_trajectory", 500, 500, STALLS),
    ("joint_trajectory", 250, 1000, STALLS),
    *(
        (output, rate, rate, ())
        for output in ("joint_position", "joint_velocity")
        for rate in (125, 500, 1000)
    ),
]


def stall_at_random(bench, up, stalls):
    pid = bench.pid_of(up, "trajectory_generator")
    for seconds in stalls:
        bench.wait_for_motion(0.05)
        time.sleep(np.random.default_rng().uniform(0, 0.01))
        os.kill(pid, signal.SIGSTOP)
        time.sleep(seconds)
        os.kill(pid, signal.SIGCONT)


def shares(manager, output):
    """Of the velocity and of the acceleration limit, for each cycle in which the arm moves."""
    if output == "joint_trajectory":
        motion = manager.hardware()
        velocities, accelerations = motion.derivative(1)[1:], motion.derivative(2)
    else:  # by the nominal period, over cycles whose joint states were all received
        times, positions, velocities = manager.joint_states()
        is_next = np.diff(times) < 1.5 / manager.rate
        velocities = (
            np.diff(positions, axis=0) * manager.rate
            if output == "joint_position"
            else velocities[1:]
        )
        is_whole = is_next[1:] & is_next[:-1]
        velocities, accelerations = (
            velocities[1:][is_whole],
            (np.diff(velocities, axis=0) * manager.rate)[is_whole],
        )
    speeds = np.abs(velocities / OUTSIDE_LIMITS.velocity).max(axis=1)
    moving = slice(*np.flatnonzero(speeds > 0.025)[[0, -1]])
    return speeds[moving], np.abs(accelerations / OUTSIDE_LIMITS.acceleration).max(axis=1)[moving]


def measure(output, ours, theirs, stalls):
    with private_domain(), tempfile.TemporaryDirectory() as folder, Bench(Path(folder)) as bench:
        manager, counts = RealManager(bench, theirs, output), []

        def meanwhile(up):
            counts.append(ticks())
            stall_at_random(bench, up, stalls)

        settings = "    arm.priority: 40\n" * (output != "joint_trajectory")
        error = servo_through(bench, output, ours, settings, meanwhile)
        stolen, total = np.subtract(ticks(), counts[0])
        speeds, accelerations = shares(manager, output)
        return (
            f"{manager.distribution if output == 'joint_trajectory' else 'forward'}: "
            f"velocity {speeds.max():.2f}, acceleration {accelerations.max():.2f} of the limits; "
            f"{(accelerations > 1.25).sum()} of {len(speeds)} cycles over 1.25; "
            f"ends {1e3 * error:.2f} mm off; {stolen / total:.1%} of the CPU stolen"
        )


if __name__ == "__main__":
    if PROGRAM is None:
        sys.exit("ros2_control is not on AMENT_PREFIX_PATH.")
    for row in ROWS:
        name = "{} {} Hz into {} Hz".format(*row) + (", stalled" if row[3] else "")
        if all(word in name for word in sys.argv[1:]):
            print(f"{name}, {measure(*row)}", flush=True)
